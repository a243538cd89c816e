"""What is solved: models, and the fit and the plan as problems. Nothing here calls a solver."""
