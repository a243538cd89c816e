"""The verbs `simulate` and `sensitivity`: projections at given rates, and the inputs that drive them."""
