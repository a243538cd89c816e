"""Solving the robust plan, with its limit on risk and without."""

from dataclasses import dataclass

import numpy as np

from fishopt.errors import SolveError
from fishopt.formulations.robust import RISK_PRICE, Fishery, Legacy, excess_name, quota_name, robust_problem
from fishopt.solvers.collocation import CasadiCollocation
from fishopt.solvers.mesh import even_mesh
from fishopt.solvers.rules import collocation_rule
from fishopt.solvers.solution import Course, Guess
from fishopt.studies.plan import Plan
from fishopt.studies.present import biomass
from fishopt.studies.worlds import Worlds


@dataclass(frozen=True)
class RobustPlan:
    quotas: np.ndarray  # (years, stocks)
    neutral_quotas: np.ndarray  # those that ignore the risk
    legacy: Legacy
    unsafe: list[str]  # stocks whose risk no quotas bring within the limit


def robust_plan(plan: Plan, worlds: Worlds, years: int, level: float) -> RobustPlan:
    """The states left after `years` are worth their costates under `plan`, so that nothing is cashed in."""
    system, solution = plan.brief.system, plan.outcome.solution
    stocks, path = list(system.model.landings), solution.paths[0]
    first = biomass(system, system.first_state()[:, None]).ravel()
    last, prices = (
        np.array([np.interp(years, path.mesh.times, row) for row in rows]) for rows in (path.nodes, path.node_costates)
    )
    legacy = Legacy(path.nodes[:, 0], last, prices, plan.brief.goal.sense)
    fisheries = {}
    for k, stock in enumerate(stocks):
        books = plan.stocks[plan.stocks["stock"] == plan.scenario.label(stock)]
        fisheries[stock] = Fishery(
            worlds.controls[k],
            worlds.caps[k],
            rate=float(np.clip(books["rate"].mean(), 0.02 * worlds.caps[k], 0.5 * worlds.caps[k])),
            quota=max(float(books["landings"].mean()), 1e-3 * first[k]),
            limits=np.maximum(worlds.limits[k], 1e-9 * first[k]),
            floor=plan.brief.goal.floors.get(stock),
        )
    problem = robust_problem(
        worlds.system,
        plan.brief.goal,
        years,
        worlds.samples,
        worlds.starts,
        fisheries,
        level,
        solution.problem.scale * min(years / plan.brief.goal.horizon * 2, 1),
        legacy,
    )
    meshes = [even_mesh(trajectory) for trajectory in problem.trajectories]
    transcription = CasadiCollocation(problem, meshes, collocation_rule("radau", 2 if system.model.seasons else 3))
    courses = tuple(
        Course(np.zeros(1), start[:, None], np.array([0.0, 1.0]), np.empty((0, 1))) for start in worlds.starts.T
    )
    guess = Guess({each.name: each.guess for each in problem.unknowns}, courses)
    safe = transcription.solve(problem, guess)
    neutral = transcription.solve(problem.with_inputs({RISK_PRICE: 0.0}), safe, "near")
    neutral = neutral if neutral.effort.converged else transcription.solve(neutral.problem, guess)
    for each in (safe, neutral):
        if not each.effort.converged:
            raise SolveError(
                f"The robust plan did not converge ({each.effort.status}). "
                "Narrow the ranges, or lower risk.robust_years.",
                each,
            )
    quotas = [np.maximum([each.unknowns[quota_name(stock)] for stock in stocks], 0.0).T for each in (safe, neutral)]
    return RobustPlan(
        quotas[0], quotas[1], legacy, [stock for stock in stocks if safe.unknowns[excess_name(stock)][0] > 1e-4]
    )
