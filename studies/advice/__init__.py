"""The verb `run`: from a table to next year's quota."""
