"""Reading users' tables, and the bundled figures."""
