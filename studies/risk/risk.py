"""How the advice fares when we are wrong: catch options, a robust plan, and managers in a closed loop."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from fishopt.errors import InputError
from fishopt.formulations.plan import continuous_rate
from fishopt.scenarios.loading import DataLike, ScenarioLike, Settings, load
from fishopt.studies.first_fit import fitted_first
from fishopt.studies.futures.draws import Sampler, unfit_for_quotas
from fishopt.studies.futures.interim import after_interim
from fishopt.studies.futures.operating_model import OperatingModel, Past, Policy, fixed
from fishopt.studies.futures.scores import fans, scores
from fishopt.studies.harvest_rules.policies import Managers
from fishopt.studies.harvest_rules.rivals import rivals
from fishopt.studies.harvest_rules.search import tuned_rule
from fishopt.studies.plan.check import checked_plan
from fishopt.studies.plan.goal import PlanningProblem, planning_problem, present_landings, require_plan
from fishopt.studies.plan.plan_result import Plan
from fishopt.studies.progress import announce
from fishopt.studies.ranges import Vary, ranges_of
from fishopt.studies.risk.risk_result import Risk
from fishopt.studies.risk.robust import Planner, RobustPlan
from fishopt.studies.second_core import meanwhile
from fishopt.studies.workers import IN_THIS_PROCESS, Workers

_OPTIONS = (0.0, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0)  # times the advised quota
_LOOP_ROBUST_DRAWS = 40


def risk(
    scenario: ScenarioLike = None,
    *,
    data: DataLike = None,
    settings: Settings = None,
    vary: Vary = None,
    workers: int = 1,
    scheduler: str | None = None,
) -> Risk:
    """Try quotas and managers on futures drawn from the fit's uncertainty, with yearly noise.

    Args:
        scenario: A bundled name, a path, a dict or a loaded scenario. By default anchovy-bonito.
        data: A path or a DataFrame, or a list of them, in place of the scenario's table.
        settings: Changes to the scenario's keys, as in {"plan.discount": 0.1}.
        vary: Ranges of inputs, as in {"F": (0.1, 0.5)} or "F=0.1:0.5". Each is drawn uniformly.
        workers: The number of local processes.
        scheduler: The address of a Dask scheduler, to use its cluster instead.

    Returns:
        Catch `options`, a robust plan's `quotas`, and the managers' scores in a `closed_loop`.
    """
    loaded, pool = load(scenario, data=data, settings=settings), Workers(workers, scheduler)
    require_plan(loaded)
    if obstacle := unfit_for_quotas(loaded):
        raise InputError(f"risk sets quotas. {obstacle}")
    ranges = ranges_of(loaded, vary, loaded.spec.risk.vary)
    fitted, steps = fitted_first(loaded)
    references = steps[0].references if steps else None
    fitted = after_interim(fitted, references)
    planning, chosen = planning_problem(fitted), fitted.spec.risk
    planning.system.require_rates("risk")
    if not planning.advised_years:
        raise InputError("plan.horizon: risk needs at least one whole year of quotas.")
    designing, testing, looping, _ = np.random.default_rng(chosen.seed).spawn(4)
    sampler = Sampler(planning, references, ranges)
    if not chosen.loop_draws:
        return replace(_open_loop(sampler, designing, testing)[0], steps=steps)
    futures = sampler.futures(chosen.loop_draws, chosen.years, looping)
    managers = Managers(planning, sampler.limits, pool)
    with meanwhile(
        partial(managers.reoptimised, futures, chosen.years, sampler.past), pool == IN_THIS_PROCESS
    ) as later:
        result, planner = _open_loop(sampler, designing, testing)
        tuned, (replanned, failed) = tuned_rule(sampler), later()
    blurred = sampler.futures(min(chosen.robust_draws, _LOOP_ROBUST_DRAWS), planner.years, designing)
    robust = managers.robust(
        replace(planner, futures=blurred), 1 / blurred.errors[0][blurred.seen_with], replanned.biomass
    )
    policies: dict[str, Policy] = {"tuned rule": tuned, "robust plan": robust, **rivals(sampler, planner.futures)}
    records = {"re-optimised plan": replanned}
    records |= {name: futures.under(policy, chosen.years, sampler.past) for name, policy in policies.items()}
    cautions = list(result.cautions)
    if failed:
        cautions.append(
            f"{failed} of {futures.count * chosen.years} re-optimisations found no plan; "
            "the manager then cut the quotas as far as allowed."
        )
    if managers.failed_states:
        cautions.append(f"The robust plan failed from {managers.failed_states} states, which its policy leaves out.")
    loop, percentiles = scores(sampler, futures, records), fans(sampler, records)
    return replace(result, steps=steps, cautions=tuple(cautions), closed_loop=loop, fans=percentiles)


def _open_loop(sampler: Sampler, designing: np.random.Generator, testing: np.random.Generator) -> tuple[Risk, Planner]:
    """The catch options and the robust plan, whose quotas are fixed in advance."""
    planning, chosen = sampler.planning, sampler.chosen
    plan, years = checked_plan(planning)[0], min(chosen.robust_years, planning.advised_years)
    fresh = sampler.futures(chosen.draws, years, testing)
    advised = plan.quotas["quota"].to_numpy(float).reshape(-1, len(sampler.labels)).clip(min=0)
    present = np.array(list(present_landings(planning.system).values()))

    announce("Trying catch options")
    options = _options(plan, fresh, np.where(advised[0] > 1e-3 * present, advised[0], present), advised[0])
    announce("Solving the robust plan")
    planner = Planner(plan, sampler.futures(chosen.robust_draws, years, designing), years, chosen.level)
    robust = planner.solved()
    tried = {
        "robust plan": robust.quotas,
        "robust plan without its limit": robust.neutral_quotas,
        "best-estimate plan": advised,
    }
    records = {name: fresh.under(fixed(quotas), years, sampler.past) for name, quotas in tried.items()}
    factors = np.exp(-continuous_rate(planning.goal.discount, planning.system.model.discrete) * np.arange(years))
    safe, neutral = (
        factors @ record.value + robust.terminal.worth(record.final, fresh.starts)
        for record in list(records.values())[:2]
    )
    given_up = planning.goal.sense * (safe - neutral) / (abs(plan.objective) or 1.0)
    plans = scores(sampler, fresh, records)
    cautions = [*plan.cautions, *sampler.notes(), *_beyond_the_limit(planning, robust, plans)]
    labels = sampler.labels
    quotas = [
        (planning.system.start_year + year, label, quota)
        for year, row in enumerate(robust.quotas)
        for label, quota in zip(labels, row)
    ]
    result = Risk(
        scenario=planning.scenario,
        cautions=tuple(cautions),
        assumed=(*planning.assumptions, *sampler.assumptions()),
        aim=planning.aim,
        limits=dict(zip(labels, np.median(fresh.limits, axis=1).tolist())),
        options=options,
        quotas=pd.DataFrame(quotas, columns=["year", "stock", "quota"]),
        plans=plans,
        cost_of_safety=round(float(given_up.mean()), 6) + 0.0,
        cost_of_safety_error=float(given_up.std() / np.sqrt(len(given_up))),
        closed_loop=pd.DataFrame(),
        fans=pd.DataFrame(),
    )
    return result, planner


def _beyond_the_limit(planning: PlanningProblem, robust: RobustPlan, plans: pd.DataFrame) -> list[str]:
    unsafe = map(planning.scenario.label, robust.unsafe)
    surely_over = plans["risk"] - 2 * plans["risk_error"] > planning.scenario.spec.risk.level
    over = plans[surely_over & (plans["policy"] == "robust plan")].itertuples()
    return [
        *(f"No quotas that the plan allows bring the risk to {stock} within its limit." for stock in unsafe),
        *(f"On fresh draws the robust plan's risk to {row.stock} is {row.risk:.1%}, above its limit." for row in over),
    ]


def _options(plan: Plan, futures: OperatingModel, usual: np.ndarray, advised: np.ndarray) -> pd.DataFrame:
    """One stock's quota moves at a time; the others keep the advised ones."""
    labels = [plan.scenario.label(stock) for stock in futures.system.model.landings]
    rows = []
    for row, label in enumerate(labels):
        for factor in _OPTIONS:
            quotas = np.where(np.arange(len(labels)) == row, factor * usual, advised)
            record = futures.under(fixed(quotas[None]), 1, Past(advised))
            risks = {
                f"risk to {name}": share
                for name, share in zip(labels, (record.biomass[0] < futures.limits).mean(axis=1))
            }
            short = 1 - record.landings[0, row].mean() / quotas[row] if quotas[row] else 0.0
            rows.append(
                {
                    "stock": label,
                    "option": f"{factor:g} x {'advice' if usual[row] == advised[row] else 'present'}",
                    "quota": quotas[row],
                    **risks,
                    "shortfall": round(max(short, 0.0), 4),
                }
            )
    return pd.DataFrame(rows)
