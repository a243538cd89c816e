"""Two methods on Clark's fishery, and the costate as the shadow price of the stock."""

import numpy as np

import fishopt

scenario = {
    "model": {"ode": {"x": "0.71*x*(1 - x/80.5) - E*x"}},
    "initial": {"x": 20},
    "controls": {"E": {"min": 0, "max": 1}},
    "plan": {"horizon": 20, "discount": 0.1, "maximize": "(x - 17.5)*E", "at_end": ["x == 30"]},
}

for method in ("direct", "indirect"):
    plan = fishopt.plan(scenario, method=method)
    stock, price = (np.interp(10, plan.time, path["x"]) for path in (plan.states, plan.costates))
    # On the singular arc, a fish in the sea is worth just what landing it would earn.
    print(f"{method}: {plan.objective:.5f}; the costate is {price:.5f}, and the margin {1 - 17.5 / stock:.5f}")
