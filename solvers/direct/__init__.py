"""The direct method: collocation in CasADi or in Pyomo, solved by IPOPT, and the curvature at its solution."""
