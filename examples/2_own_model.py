"""A model as equations: how fast can a depleted stock be rebuilt, and what does keeping a fleet at work cost?"""

import fishopt

scenario = {
    "model": {"ode": {"B": "r*B*(1 - B/K) - F*B"}, "landings": {"B": "F*B"}},
    "parameters": {"r": 0.4, "K": 10_000},
    "initial": {"B": 1500},
    "controls": {"F": {"min": 0, "max": 1}},
    "plan": {"horizon": {"min": 1, "max": 30}, "minimize": "1", "at_end": ["B >= K/2"]},
}

for landings in (0, 1000, 2000):
    plan = fishopt.plan(scenario, settings={"plan.in_total": [f"F*B >= {landings}"]})
    print(f"Landing {landings} t on the way, the stock is rebuilt in {plan.horizon:.2f} years.")
