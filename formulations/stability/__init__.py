"""Stability as inequalities of a fit: the Routh-Hurwitz, Jury, Lyapunov and Floquet conditions."""
