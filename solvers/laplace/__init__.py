"""Hidden Markov chains: Laplace's approximation to their likelihood, a Kalman filter, and importance sampling."""
