"""The plan as a Pyomo model, with what a scenario cannot say: each rate holds for two years, and changes cost."""

import pyomo.environ as pyo

import fishopt

scenario = {
    "model": {"name": "schaefer"},
    "parameters": {"r": 0.8, "K": 1000},
    "initial": {"B": 250},
    "controls": {"F": {"min": 0, "max": 1, "hold": "year"}},
    "plan": {"horizon": 10, "discount": 0.05, "maximize": "F*B", "at_end": ["B >= 500"]},
}

model = fishopt.to_pyomo(scenario)
free = pyo.value(model.objective)
model.two_years = pyo.Constraint(range(0, 10, 2), rule=lambda model, year: model.F[year] == model.F[year + 1])
model.objective.expr -= 200 * sum((model.F[year + 1] - model.F[year]) ** 2 for year in range(9))
held = fishopt.solve_pyomo(model)
print(f"The objective falls from {free:.1f} to {held:.1f}.")
print("The rates are", [round(pyo.value(model.F[year]), 3) for year in range(10)])
