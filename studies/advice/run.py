"""The main job: from landings to advice."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from fishopt.errors import InputError, SolveError
from fishopt.scenarios.loading import DataLike, ScenarioLike, Settings, load
from fishopt.scenarios.observations import with_named_series
from fishopt.scenarios.scenario import Scenario
from fishopt.studies.advice.advice import Advice, Basis
from fishopt.studies.advice.basis import basis_of
from fishopt.studies.advice.constants import Constant, best_constants
from fishopt.studies.advice.from_data import advice_from_data
from fishopt.studies.advice.from_rule import advice_from_rule
from fishopt.studies.advice.run_result import Run
from fishopt.studies.fit.fit import fit
from fishopt.studies.fit.fit_result import Fit
from fishopt.studies.futures.draws import Sampler, starts_in_the_past, unfit_for_quotas
from fishopt.studies.futures.interim import after_interim, interim_landings
from fishopt.studies.harvest_rules.rule_result import Rule
from fishopt.studies.plan.check import Check, checked_plan
from fishopt.studies.plan.goal import planning_problem, require_plan
from fishopt.studies.plan.plan_result import Plan
from fishopt.studies.progress import announce
from fishopt.studies.ranges import ranges_of
from fishopt.studies.second_core import meanwhile
from fishopt.studies.steady.reference import status_only
from fishopt.studies.steady.stability import stability_of

Optimum = tuple[Plan, Plan, Check, list[Constant]]  # by the direct and the indirect method


def run(
    scenario: ScenarioLike = None,
    *,
    data: DataLike = None,
    settings: Settings = None,
    stock: str | None = None,
    resilience: str | None = None,
    model: str | None = None,
    full: bool = False,
) -> Run:
    """Fit the stocks and advise next year's quotas. Beside them, find the optimum and check it by a second method.

    Args:
        scenario: A bundled name, a path, a dict or a loaded scenario. By default anchovy-bonito.
        data: A path or a DataFrame, or a list of them. Without a scenario, one stock is assessed with defaults.
        settings: Changes to the scenario's keys, as in {"risk.level": 0.1}.
        stock: With data and no scenario, which stock of the table.
        resilience: With data and no scenario, the prior on growth: "high", "medium", "low" or "very-low".
        model: With data and no scenario: "schaefer", "fox", "pella-tomlinson" or "spict".
        full: Whether the result shows every step when it is printed, and not the advice alone.

    Returns:
        The `advice`, with its `basis`, `quotas` and catch `options`; and the `fit`, `rule` and `plan` behind it. Its
        own `quotas` are the plan's: the optimum if the estimates were exact, which is not the advice.
    """
    loaded = load(scenario, data=data, settings=settings, stock=stock, resilience=resilience, model=model)
    require_plan(loaded)
    found = _assessed(loaded)
    if (fitted := found.fitted) is None:
        return Run(scenario=loaded, advice=found.advice, rule=None, fit=None, cautions=found.cautions, full=full)
    with meanwhile(partial(_optimum, found.later or fitted)) as optimum:
        found = _with_rule(found)
        result = Run(
            scenario=loaded, advice=found.advice, rule=found.rule, fit=found.fit, cautions=found.cautions, full=full
        )
        result = _with_optimum(_with_status(result, fitted), optimum)
    steps = (result.rule, result.plan, result.reference, result.fit, result.stability)
    return replace(result, steps=tuple(step for step in steps if step is not None))


@dataclass(frozen=True)
class Advised:
    """The advice and the steps that it needs, without the optimum."""

    advice: Advice | None
    fit: Fit | None
    fitted: Scenario | None  # at the end of the data; None if the fit failed
    later: Scenario | None = None  # at the start of the advised year
    rule: Rule | None = None
    cautions: tuple[str, ...] = ()
    to_tune: tuple[Sampler, Basis] | None = None


def advised(scenario: Scenario) -> Advised:
    return _with_rule(_assessed(scenario))


def _assessed(scenario: Scenario) -> Advised:
    """The fit, and either the advice from the data or what a rule is to be tuned on."""
    interim_landings(scenario)
    ranges = ranges_of(scenario, None, scenario.spec.risk.vary)
    try:
        found = fit(scenario) if scenario.needs_fit else None
    except SolveError as error:
        if not scenario.spec.advice.needs_index:
            raise
        named = with_named_series(scenario)
        return Advised(
            advice_from_data(named, basis_of(named, None)), None, None, cautions=(f"The fit failed. {error}",)
        )
    fitted, named = (found.scenario, found.original) if found else (scenario, scenario)
    if not scenario.model.landings:
        return Advised(None, found, fitted)
    if not (basis := basis_of(named, found)).has_a_rule:
        return Advised(advice_from_data(named, basis), found, fitted)
    if obstacle := unfit_for_quotas(fitted):
        return Advised(None, found, fitted, cautions=(f"There is no advice. {obstacle}",))
    if starts_in_the_past(planning_problem(fitted)):
        return Advised(None, found, fitted, cautions=("There is no advice, because plan.start is in the past.",))
    references = found.references if found else None
    later = after_interim(fitted, references)
    try:
        sampler = Sampler(planning_problem(later), references, ranges)
    except SolveError as error:  # without an MSY there is no limit to keep
        return Advised(None, found, fitted, later, cautions=(f"There is no advice. {error}",))
    return Advised(None, found, fitted, later, to_tune=(sampler, basis))


def _with_rule(found: Advised) -> Advised:
    if found.to_tune is None:
        return found
    advice, rule = advice_from_rule(*found.to_tune)
    return replace(found, advice=advice, rule=rule, to_tune=None)


def _with_status(result: Run, fitted: Scenario) -> Run:
    """Stability and status at present rates. A pure control problem has neither."""
    if set(fitted.model.controls) - fitted.entries.keys():
        return result
    result = replace(result, stability=stability_of(fitted, {}))
    if not fitted.model.landings:
        return result
    try:
        reference = status_only(fitted, result.fit.references if result.fit else None)
    except (InputError, SolveError) as error:
        return replace(result, cautions=(*result.cautions, f"There is no status against MSY. {error}"))
    is_trusted = not result.advice or result.advice.basis.has_a_rule
    return replace(result, reference=reference if is_trusted else reference.without_classes())


def _optimum(fitted: Scenario) -> Optimum:
    direct, indirect, check = checked_plan(planning_problem(fitted))
    return direct, indirect, check, best_constants(direct)


def _with_optimum(result: Run, optimum: Callable[[], Optimum]) -> Run:
    """A plan that the second method does not confirm puts the model in doubt, and any advice that rests on it."""
    announce("Planning, and checking the plan")
    try:
        direct, indirect, check, constants = optimum()
    except SolveError as error:
        if not result.advice or result.advice.basis.has_a_rule:
            raise
        return replace(result, cautions=(*result.cautions, f"The fit gives no optimal plan. {error}"))
    return replace(result, plan=direct, indirect=indirect, check=check, constants=constants)
