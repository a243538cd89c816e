"""How the advice fares when we are wrong: catch options, a robust plan, and managers in a closed loop."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fishopt.errors import InputError
from fishopt.formulations.plan import continuous_rate
from fishopt.scenarios.loading import DataLike, ScenarioLike, Settings, load
from fishopt.studies.fit.fit import fitted_first
from fishopt.studies.futures.draws import Sampler, observation_errors
from fishopt.studies.futures.operating_model import OperatingModel, Record, fixed
from fishopt.studies.harvest_rules.policies import Managers
from fishopt.studies.plan.check import checked_plan
from fishopt.studies.plan.goal import PlanningProblem, planning_problem, present_landings, require_plan
from fishopt.studies.plan.plan import Plan
from fishopt.studies.progress import announce
from fishopt.studies.projection.noise import noise_of
from fishopt.studies.ranges import Vary, ranges_of
from fishopt.studies.risk.risk_result import Risk
from fishopt.studies.risk.robust import Planner, RobustPlan
from fishopt.studies.stocks.fisheries import reference_points
from fishopt.studies.stocks.running import quantiles
from fishopt.studies.workers import Workers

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
    controls = [loaded.model.controls_of(stock) for stock in loaded.model.landings]
    if not controls or any(len(each) != 1 for each in controls) or len(set(controls)) < len(controls):
        raise InputError("risk sets quotas, so each stock under model.landings needs one control of its own.")
    ranges = ranges_of(loaded, vary, loaded.spec.risk.vary)
    fitted, steps = fitted_first(loaded)
    planning, chosen = planning_problem(fitted), fitted.spec.risk
    planning.system.require_rates("risk")
    if not planning.advised_years:
        raise InputError("plan.horizon: risk needs at least one whole year of quotas.")
    plan, references = checked_plan(planning)[0], reference_points(fitted, planning.system)
    noise = noise_of(fitted, chosen.noise, "risk.noise")
    years = min(chosen.robust_years, planning.advised_years)
    designing, testing, looping, observing = np.random.default_rng(chosen.seed).spawn(4)
    sampler = Sampler(
        planning, references, ranges, noise, plan.stocks.groupby("stock", sort=False)["rate"].max().to_numpy(float)
    )
    fresh = sampler.futures(chosen.draws, years, testing)
    advised = plan.quotas["quota"].to_numpy(float).reshape(-1, len(controls)).clip(min=0)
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
    records = {name: fresh.under(fixed(quotas), years, present) for name, quotas in tried.items()}
    factors = np.exp(-continuous_rate(planning.goal.discount, planning.system.model.discrete) * np.arange(years))
    safe, neutral = (
        factors @ record.value + robust.terminal.worth(record.final, fresh.starts)
        for record in list(records.values())[:2]
    )
    given_up = planning.goal.sense * (safe - neutral) / (abs(plan.objective) or 1.0)
    plans = _scores(planning, fresh, records)
    cautions = [*plan.cautions, *sampler.notes(), *_beyond_the_limit(planning, robust, plans)]

    loop, fans = pd.DataFrame(), pd.DataFrame()
    if chosen.loop_draws:
        futures = sampler.futures(chosen.loop_draws, chosen.years, looping)
        errors = observation_errors(planning, chosen.years, chosen.loop_draws, observing)
        managers = Managers(planning, futures, errors, chosen.observation_sd, pool)
        records = {"re-optimised plan": futures.under(managers.reoptimised(), chosen.years, present)}
        count = min(chosen.robust_draws, _LOOP_ROBUST_DRAWS)
        policies = {
            "robust plan": managers.robust(
                replace(planner, futures=sampler.futures(count, years, designing)),
                observation_errors(planning, 1, count, designing)[0],
                records["re-optimised plan"].biomass,
            ),
            "present F": managers.present_rates(),
            "constant catch": fixed(present[None]),
            "ICES rule": managers.ices_rule(sampler.at_msy("Fmsy"), sampler.at_msy("Bmsy")),
        }
        records |= {name: futures.under(policy, chosen.years, present) for name, policy in policies.items()}
        loop, fans = _scores(planning, futures, records), _fans(planning, records)
        if managers.failed_plans:
            cautions.append(
                f"{managers.failed_plans} of {chosen.loop_draws * chosen.years} re-optimisations found no plan; "
                "the manager then cut the quotas as far as allowed."
            )
        if managers.failed_states:
            cautions.append(
                f"The robust plan failed from {managers.failed_states} states, which its policy leaves out."
            )
    labels = [fitted.label(stock) for stock in fitted.model.landings]
    quotas = [
        (planning.system.start_year + year, label, quota)
        for year, row in enumerate(robust.quotas)
        for label, quota in zip(labels, row)
    ]
    return Risk(
        scenario=fitted,
        steps=steps,
        cautions=tuple(cautions),
        aim=planning.aim,
        limits=dict(zip(labels, np.median(fresh.limits, axis=1).tolist())),
        options=options,
        quotas=pd.DataFrame(quotas, columns=["year", "stock", "quota"]),
        plans=plans,
        cost_of_safety=round(float(given_up.mean()), 6) + 0.0,
        cost_of_safety_error=float(given_up.std() / np.sqrt(len(given_up))),
        closed_loop=loop,
        fans=fans,
    )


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
            record = futures.under(fixed(quotas[None]), 1, advised)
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


def _scores(planning: PlanningProblem, futures: OperatingModel, records: dict[str, Record]) -> pd.DataFrame:
    """Variability is the mean change in landings over their mean; shortfall the share of quota not landed."""
    rows = []
    for policy, record in records.items():
        for row, stock in enumerate(planning.system.model.landings):
            landed, asked = record.landings[:, row], record.quotas[:, row]
            change = np.abs(np.diff(landed, axis=0)).sum(axis=0) / max(len(landed) - 1, 1)
            by_draw = {
                "yield": landed.mean(axis=0),
                **({"total_profit": record.value.mean(axis=0)} if planning.aim != "yield" else {}),
                "risk": (record.biomass[:, row] < futures.limits[row]).any(axis=0),
                "variability": change / np.maximum(landed.mean(axis=0), 1e-300),
                "shortfall": np.maximum(asked - landed, 0).sum(axis=0) / np.maximum(asked.sum(axis=0), 1e-300),
            }
            by_draw |= {name: by_draw[name].round(4) for name in ("variability", "shortfall")}
            scores = {
                key: float(value)
                for name, each in by_draw.items()
                for key, value in ((name, each.mean()), (f"{name}_error", each.std() / np.sqrt(max(len(each) - 1, 1))))
            }
            rows.append({"policy": policy, "stock": planning.scenario.label(stock), **scores})
    return pd.DataFrame(rows)


def _fans(planning: PlanningProblem, records: dict[str, Record]) -> pd.DataFrame:
    frames = [
        pd.DataFrame(
            {
                "policy": policy,
                "stock": planning.scenario.label(stock),
                "quantity": quantity,
                "year": planning.system.start_year + (quantity == "biomass") + np.arange(len(values)),
                **quantiles(values[:, row]),
            }
        )
        for policy, record in records.items()
        for quantity, values in (("biomass", record.biomass), ("landings", record.landings))
        for row, stock in enumerate(planning.system.model.landings)
    ]
    return pd.concat(frames, ignore_index=True)
