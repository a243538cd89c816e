"""What every method needs around it: first guesses, scaling, several starts, mesh refinement, and diagnosis."""
