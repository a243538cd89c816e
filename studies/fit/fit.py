"""What the data say: the fit of a model to landings and indices."""

from typing import Any

import numpy as np
import pandas as pd

from fishopt.errors import InputError, SolveError
from fishopt.formulations.fit import biomass_name, fitted_name, stocks_of
from fishopt.formulations.system import initial_name
from fishopt.scenarios import schema
from fishopt.scenarios.equations import unused_parameters
from fishopt.scenarios.loading import DataLike, ScenarioLike, Settings, load
from fishopt.scenarios.observations import roles_table, with_named_series
from fishopt.scenarios.scenario import Scenario
from fishopt.solvers.search.methods import Options
from fishopt.solvers.steady.equilibria import Equilibrium
from fishopt.studies.fit import diagnostics, verdict
from fishopt.studies.fit.design import design_of
from fishopt.studies.fit.estimation import Estimation, continued, estimate
from fishopt.studies.fit.fit_result import Fit
from fishopt.studies.fit.fitted import as_fitted
from fishopt.studies.fit.recruitment import fit_recruitment
from fishopt.studies.fit.uncertainty import Interval, Uncertainty
from fishopt.studies.progress import announce
from fishopt.studies.stocks.fisheries import ReferencePoints, reference_points
from fishopt.studies.stocks.ledger import flow_ledger
from fishopt.studies.stocks.present import coexistence, system_of
from fishopt.studies.workers import Workers


def fit(
    scenario: ScenarioLike = None,
    *,
    data: DataLike = None,
    settings: Settings = None,
    stock: str | None = None,
    resilience: str | None = None,
    backend: str = "casadi",
    solver: str = "bundled",
    profile: bool = False,
    workers: int = 1,
    scheduler: str | None = None,
) -> Fit:
    """Estimate what the scenario leaves open.

    Args:
        scenario: A bundled name, a path, a dict or a loaded scenario. By default anchovy-bonito.
        data: A path or a DataFrame, or a list of them, in place of the scenario's table.
        settings: Changes to the scenario's keys, as in {"plan.discount": 0.1}.
        stock: With data and no scenario, which stock of the table.
        resilience: With data and no scenario, the prior on growth: "high", "medium", "low" or "very-low".
        backend: Who transcribes the NLP: "casadi" or "pyomo".
        solver: The route to IPOPT: "bundled", "cyipopt" or, with Pyomo, "executable".
        profile: Whether intervals come from the profile likelihood.
        workers: The number of local processes.
        scheduler: The address of a Dask scheduler, to use its cluster instead.

    Returns:
        The estimates, intervals and diagnostics. Its `scenario` holds the estimates, ready for other verbs.
    """
    options, pool = Options(backend=backend, solver=solver), Workers(workers, scheduler)
    original = load(scenario, data=data, settings=settings, stock=stock, resilience=resilience)
    if not original.needs_fit:
        raise InputError(
            "There is nothing to estimate. Give a parameter a range, as in r = { min = 0.1, max = 2 }, and data."
        )
    if original.spec.data.recruits:
        return fit_recruitment(original)
    if profile and original.spec.fit.bootstrap:
        raise InputError("Intervals come from the profile or from fit.bootstrap, not both. Choose one.")
    original = with_named_series(original)
    second_stage, constants = _after_constant_rates(original, options, pool)
    prepared, chosen = design_of(second_stage), original.spec.fit
    estimation = estimate(prepared.design, chosen, options, pool)

    announce("Measuring uncertainty")
    fitted = _fitted_scenario(second_stage, estimation)
    system = system_of(fitted, prepared.design.system.start_year + prepared.design.years)
    equilibrium, (references, no_msy) = coexistence(system), _references(fitted, system)
    uncertainty = Uncertainty(estimation, references, chosen.level)
    intervals, method, failures = _intervals(uncertainty, chosen, profile, pool)
    open_names = verdict.undetermined(uncertainty, intervals)
    by_prior = verdict.set_by_prior(uncertainty)
    past = _retrospective(second_stage, estimation, options) if chosen.retrospective else None

    estimates = {name: float(values[-1]) for name, values in _estimates(estimation).items()}
    derived = {
        name: value for name, value in (references.measure() if references else {}).items() if name not in estimates
    }
    series = _series(estimation)
    tests = diagnostics.residual_tests(series)
    cautions = [
        *prepared.warnings,
        *verdict.cautions(estimation, open_names, by_prior),
        *_persistence(equilibrium, chosen),
        *no_msy,
        *failures,
    ]
    if constants:
        cautions.append("The intervals hold the first stage's estimates fixed, so they are too narrow.")
    return Fit(
        scenario=as_fitted(fitted, tuple(cautions), uncertainty.spread),
        original=original,
        understood=prepared.understood,
        columns=roles_table(second_stage, prepared.observations),
        estimates=constants | estimates,
        constant_estimates=constants,
        derived=derived,
        objective=estimation.solution.objective,
        misfit=float(estimation.solution.outputs["misfit"][0]),
        aic=_aic(estimation),
        intervals={
            name: (low if low > -np.inf else None, high if high < np.inf else None)
            for name, (low, high) in intervals.items()
        },
        interval_method=method,
        standard_errors={name: _standard_error(uncertainty, name, (derived | estimates)[name]) for name in intervals},
        undetermined=open_names,
        set_by_prior=by_prior,
        stable=bool(equilibrium and equilibrium.stable),
        binding=verdict.stability_binds(estimation),
        multiplier=float(np.abs(equilibrium.eigenvalues).max()) if equilibrium and equilibrium.discrete else None,
        starts=estimation.starts,
        agreeing=estimation.agreeing,
        backend=backend,
        solver=estimation.solution.convergence.solver,
        series=series,
        stocks=_stocks(fitted, uncertainty),
        flows=flow_ledger(fitted, prepared.design.system, estimation.accuracy.replays[0].yearly, prepared.design.years),
        residual_tests=tests,
        retrospective=past,
        references=references if fitted.start_year == system.start_year else None,
        checklist=diagnostics.checklist(
            tests,
            intervals,
            uncertainty.flat(),
            references.shapes() if references else [],
            past,
            estimation.agreeing,
            estimation.starts,
        ),
    )


def fitted_first(scenario: Scenario) -> tuple[Scenario, tuple[Fit, ...]]:
    """The scenario with nothing left to estimate, and the fit that this took, if any."""
    if not scenario.needs_fit:
        return scenario, ()
    found = fit(scenario)
    return found.scenario, (found,)


def _after_constant_rates(scenario: Scenario, options: Options, workers: Workers) -> tuple[Scenario, dict[str, float]]:
    """With fit.constant_first, a fit at constant rates settles everything but the yearly rates."""
    if not scenario.spec.fit.constant_first:
        return scenario, {}
    if scenario.spec.fit.harvest == "constant":
        raise InputError(
            'fit.constant_first comes before a fit of yearly rates. Set fit.harvest = "yearly", or remove it.'
        )
    first = fit(
        scenario,
        settings={
            "fit.harvest": "constant",
            "fit.constant_first": False,
            "fit.smoothing": None,
            "fit.bootstrap": 0,
            "fit.retrospective": 0,
        },
        backend=options.backend,
        solver=options.solver,
        workers=workers.count or 1,
        scheduler=workers.scheduler,
    )
    held = {
        scenario.key_of(name): value
        for name, value in first.estimates.items()
        if name in scenario.entries and name not in scenario.model.controls
    }
    # One year's rate says nothing about persistence, which the first stage has already required.
    second = scenario.with_settings({**held, "fit.stable": False, "fit.max_multiplier": None})
    remarks = tuple(f"At constant rates: {text}" for text in first.scenario.remarks)
    return as_fitted(second, remarks), first.estimates


def _estimates(estimation: Estimation) -> dict[str, np.ndarray]:
    """With zero for a yearly rate in the years that its fishery was closed."""
    unknowns = estimation.solution.unknowns
    return {name: np.where(each.active, unknowns[name], 0.0) for name, each in estimation.design.estimated.items()}


def _fitted_scenario(scenario: Scenario, estimation: Estimation) -> Scenario:
    design, first = estimation.design, estimation.design.system.start_year
    start = first + design.years if scenario.spec.plan.start is None else scenario.spec.plan.start
    if not first <= start <= first + design.years:
        raise InputError(
            f"plan.start: the fitted states run from {first} to {first + design.years}. Choose a year in that span."
        )

    def written(values: np.ndarray) -> Any:
        return float(values[0]) if len(values) == 1 else {"first_year": first, "values": values}

    named = {*scenario.entries, *scenario.model.controls}
    settings = {
        scenario.key_of(name): written(values) for name, values in _estimates(estimation).items() if name in named
    }
    path = estimation.solution.paths[0].course().states_at(np.arange(design.years + 1.0))
    settings |= {initial_name(state): written(values) for state, values in zip(design.system.model.states, path)}
    settings |= {
        "fit": {"process_sd": dict(design.process_sd)},
        "plan.start": start,
        "model.first_year": first - int(design.system.clock),
    }
    fitted = scenario.with_settings(settings)
    spent = set(unused_parameters(fitted.spec, fitted.model)) - set(unused_parameters(scenario.spec, scenario.model))
    return fitted.with_settings({f"parameters.{name}": None for name in spent}) if spent else fitted


def _references(scenario: Scenario, system: Any) -> tuple[ReferencePoints | None, list[str]]:
    if not scenario.model.landings:
        return None, []
    try:
        return reference_points(scenario, system), []
    except (InputError, SolveError) as error:
        return None, [f"There is no status against MSY. {error}"]


def _intervals(
    uncertainty: Uncertainty, chosen: schema.Fit, profile: bool, workers: Workers
) -> tuple[dict[str, Interval], str, list[str]]:
    if not chosen.bootstrap:
        return (
            verdict.opened(uncertainty, uncertainty.by_profile() if profile else uncertainty.by_hessian()),
            "profile" if profile else "hessian",
            [],
        )
    intervals, failed = uncertainty.by_bootstrap(chosen.bootstrap, chosen.seed, workers)
    return (
        verdict.opened(uncertainty, intervals),
        "bootstrap",
        [f"{failed} of {chosen.bootstrap} bootstrap fits failed, and are left out."] if failed else [],
    )


def _standard_error(uncertainty: Uncertainty, name: str, value: float) -> float:
    unknown = uncertainty.estimation.solution.problem.named_unknowns.get(name)
    return uncertainty.standard_error(name) * (unknown.scale if unknown and not unknown.logarithmic else abs(value))


def _persistence(equilibrium: Equilibrium | None, chosen: schema.Fit) -> list[str]:
    if equilibrium is None:
        return ["At the last fitted rates there is no state with every stock positive: some stock would be lost."]
    if equilibrium.stable:
        return []
    remedy = ""
    if chosen.stable and equilibrium.discrete:
        remedy = " The inequalities average the seasons; fit.max_multiplier constrains the orbit itself."
    return [
        f"At the last fitted rates the state with every stock positive is not stable: it is {equilibrium.kind}.{remedy}"
    ]


def _retrospective(scenario: Scenario, whole: Estimation, options: Options) -> diagnostics.Retrospective:
    chosen = scenario.spec.fit

    def refit(last: int) -> Estimation:
        # A prior on a later year is knowledge from that year too.
        later = {
            f'fit.priors."{text}"': None
            for text, prior in chosen.priors.items()
            if prior.year is not None and prior.year > last + 1
        }
        design = design_of(
            scenario.with_settings({"data.years": [whole.design.system.start_year, last], **later})
        ).design
        return estimate(design, chosen.model_copy(update={"starts": 3}), options, also_from=[continued(design, whole)])

    if chosen.retrospective > whole.design.years - 4:
        raise InputError(
            f"fit.retrospective: {whole.design.years} years of data cannot lose {chosen.retrospective}. Lower it."
        )
    return diagnostics.retrospective(whole, chosen.retrospective, refit, scenario.label)


def _aic(estimation: Estimation) -> float | None:
    """From the data's likelihood alone. Process deviations and least squares have no count of parameters to give it."""
    design = estimation.design
    if design.errors != "log" or design.process_sd or not design.compared:
        return None
    fixed = sum(len(design.counted(each)) for each in design.observed if each not in design.compared)
    idle = sum(int((~each.active).sum()) for each in design.estimated.values())
    count = (
        sum(int((each.variable.lower < each.variable.upper).sum()) for each in design.estimated.values()) - fixed - idle
    )
    return 2 * (estimation.solution.objective - float(estimation.solution.outputs["penalty"][0]) + count)


def _series(estimation: Estimation) -> pd.DataFrame:
    design = estimation.design
    outputs = estimation.solution.outputs
    frames = []
    for series in design.observed:
        fitted, residual = outputs[fitted_name(series)], np.full(len(series.values), np.nan)
        if series in design.compared:
            years = design.counted(series)
            seen = series.values[years]
            residual[years] = (
                np.log(seen / fitted[years])
                if design.errors == "log"
                else (seen - fitted[years]) / np.sqrt(np.mean(seen**2))
            )
        year = design.system.start_year + np.arange(len(fitted))
        frames.append(
            pd.DataFrame(
                {
                    "year": year,
                    "series": series.name,
                    "kind": series.kind,
                    "observed": series.values,
                    "fitted": fitted,
                    "residual": residual,
                }
            )
        )
    return pd.concat(frames, ignore_index=True)


def _stocks(scenario: Scenario, uncertainty: Uncertainty) -> pd.DataFrame:
    """Biomass at each new year, in a band from the Hessian that ignores the bounds; and each stock's rate."""
    estimation = uncertainty.estimation
    design = uncertainty.estimation.design
    frames = []
    values, years = {**design.system.values, **_estimates(estimation)}, np.arange(design.years + 1)
    for stock in stocks_of(design):
        level = estimation.solution.outputs[biomass_name(stock)]
        error = np.linalg.norm(estimation.curvature.outputs[biomass_name(stock)], axis=1) / np.maximum(
            np.abs(level), 1e-300
        )
        factor = np.exp(np.minimum(uncertainty.radius * error, 30))
        controls = design.system.model.controls_of(stock) if stock in design.system.model.landings else ()
        rate = next((values[name][np.minimum(years, len(values[name]) - 1)] for name in controls), np.nan)
        columns = {"biomass": level, "low": level / factor, "high": level * factor, "rate": rate}
        frames.append(
            pd.DataFrame({"year": design.system.start_year + years, "stock": scenario.label(stock), **columns})
        )
    return pd.concat(frames, ignore_index=True)
