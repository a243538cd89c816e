"""Steady states: equilibria and yearly orbits, their stability and thresholds, and the best of them."""
