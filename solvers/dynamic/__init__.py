"""Dynamic programming on a grid, for one or two states."""
