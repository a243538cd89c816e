"""The operating model: possible futures of an uncertain stock, and what quotas do in them."""
