"""The main job: from landings to checked quotas."""

from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar

import pandas as pd

from fishopt.errors import InputError, SolveError
from fishopt.formulations.plan import plan_problem
from fishopt.scenarios.loading import DataLike, ScenarioLike, Settings, load
from fishopt.scenarios.scenario import Scenario
from fishopt.solvers.search.methods import solve
from fishopt.studies.fit.fit import fitted_first
from fishopt.studies.fit.fit_result import Fit
from fishopt.studies.plan.check import Check, checked_plan
from fishopt.studies.plan.goal import planning_problem, require_plan
from fishopt.studies.plan.plan import Plan
from fishopt.studies.result import Result, Table, readable
from fishopt.studies.steady.reference import status_only
from fishopt.studies.steady.reference_result import Reference
from fishopt.studies.steady.stability import Stability, stability_of


@dataclass(frozen=True)
class Constant:
    """The best plan that never changes its controls."""

    controls: dict[str, float]
    objective: float
    gain: float  # of the plan over it, relative
    within_max_change: bool


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Advice(Result):
    verb: ClassVar[str] = "run"
    fit: Fit | None
    stability: Stability | None
    reference: Reference | None
    plan: Plan
    indirect: Plan
    check: Check
    constants: list[Constant]  # of a single stock: within the plan's limits, and free of max_change if that differs

    @property
    def quotas(self) -> pd.DataFrame:
        return self.plan.quotas

    def sections(self) -> dict[str, Any]:
        return {"check": asdict(self.check), "constants": [asdict(each) for each in self.constants]}

    def sentences(self) -> list[str]:
        first = self.quotas.groupby("stock", sort=False).first()
        quotas = " and ".join(f"{readable(row.quota)} {self.units.mass} of {stock}" for stock, row in first.iterrows())
        found = (
            [f"Advice for {self.units.period} {first['year'].iloc[0]}: {quotas}."]
            if quotas
            else self.plan.sentences()[:1]
        )
        found += [self.check.sentence(), *([self.fit.verdict] if self.fit else [])]
        for constant in self.constants:
            levels = ", ".join(f"{name} = {readable(level)}" for name, level in constant.controls.items())
            levels += "" if constant.within_max_change else ", free of max_change"
            found.append(f"Over the best constant rate ({levels}) the plan gains {round(constant.gain, 4) + 0.0:.2%}.")
        return found

    def tables(self) -> list[Table]:
        return []

    def _repr_html_(self) -> str:
        return self._as_html(self.plan.shown_tables())

    def headline(self) -> dict[str, Any]:
        return {
            name: value
            for step in self.steps
            for name, value in step.headline().items()
            if step is not self.fit or name != "objective"
        }


def run(
    scenario: ScenarioLike = None,
    *,
    data: DataLike = None,
    settings: Settings = None,
    stock: str | None = None,
    resilience: str | None = None,
    model: str | None = None,
) -> Advice:
    """Fit the stocks, plan their harvest, and check the plan by a second method.

    With `data` and no scenario it assesses one stock with defaults; `stock` and `resilience` are as for `load`.
    """
    loaded = load(scenario, data=data, settings=settings, stock=stock, resilience=resilience, model=model)
    require_plan(loaded)
    fitted, fits = fitted_first(loaded)
    planning = planning_problem(fitted)
    direct, indirect, check = checked_plan(planning)
    stability, reference, cautions = _context(fitted, next(iter(fits), None))
    return Advice(
        scenario=loaded,
        steps=tuple(step for step in (direct, reference, *fits, stability) if step is not None),
        cautions=cautions,
        fit=next(iter(fits), None),
        stability=stability,
        reference=reference,
        plan=direct,
        indirect=indirect,
        check=check,
        constants=_best_constants(direct),
    )


def _context(scenario: Scenario, fit: Fit | None) -> tuple[Stability | None, Reference | None, tuple[str, ...]]:
    """Stability and status at present rates. A pure control problem has neither."""
    if set(scenario.model.controls) - scenario.entries.keys():
        return None, None, ()
    stability = stability_of(scenario, {})
    try:
        return (
            stability,
            status_only(scenario, fit.references if fit else None) if scenario.model.landings else None,
            (),
        )
    except (InputError, SolveError) as error:
        return stability, None, (f"There is no status against MSY. {error}",)


def _best_constants(plan: Plan) -> list[Constant]:
    planning, goal = plan.planning, plan.planning.goal
    if (
        plan.stocks.empty
        or len(goal.controls) > 1
        or any(bounds.hold != "year" or len(bounds.upper) > 1 for bounds in goal.controls.values())
    ):
        return []
    constant = replace(
        goal, controls={name: replace(bounds, hold="always") for name, bounds in goal.controls.items()}, reports={}
    )
    found: list[Constant] = []
    for limit in dict.fromkeys([goal.max_change, None]):
        try:
            best = solve(
                plan_problem(planning.system, replace(constant, max_change=limit)),
                replace(planning.options(), starts=1),
            ).solution
        except SolveError:  # no constant rate meets the conditions
            continue
        gain = goal.sense * (best.objective - plan.objective) / (abs(best.objective) or 1.0)
        if not found or abs(gain - found[0].gain) > 1e-5:
            found.append(
                Constant(
                    {name: float(levels[0]) for name, levels in best.unknowns.items()},
                    best.objective,
                    gain,
                    limit == goal.max_change,
                )
            )
    return found
