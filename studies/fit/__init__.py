"""The verb `fit`: estimates from landings and indices, their uncertainty, and whether to trust them."""
