"""Whether a fit deserves trust: tests of its residuals, a retrospective and hindcast, and SPiCT's checklist."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from fishopt.errors import InputError, SolveError
from fishopt.formulations.expressions import symbol
from fishopt.formulations.fit import Design, biomass_name, catchability_name, stocks_of
from fishopt.solvers.integration.stepping import Stepper, evaluate_formulas
from fishopt.studies.fit.estimation import Estimation
from fishopt.studies.progress import counted
from fishopt.studies.stocks.running import values_in

_FEWEST_RESIDUALS = 6
_STEADY_RHO = 0.2  # the usual limit on Mohn's rho (Hurtado-Ferro and others 2015)


@dataclass(frozen=True)
class Retrospective:
    paths: pd.DataFrame  # last_year, year, stock, biomass
    rho: dict[str, float]  # Mohn's, of each stock's biomass
    mase: dict[str, float]  # each series' error in forecasting a year ahead, over that of "no change"
    failed: int


def residual_tests(series: pd.DataFrame) -> pd.DataFrame:
    """Each series' p-values: a t-test for bias, Ljung and Box's for autocorrelation, and Shapiro and Wilk's."""
    rows = []
    for name, group in series.groupby("series", sort=False):
        residuals = group.set_index("year")["residual"].dropna()
        if len(residuals) >= _FEWEST_RESIDUALS and residuals.std() > 1e-7:
            tests = (stats.ttest_1samp(residuals, 0.0).pvalue, _ljung_box(residuals), stats.shapiro(residuals).pvalue)
            rows.append((name, len(residuals), *map(float, tests)))
    return pd.DataFrame(rows, columns=["series", "observations", "bias", "autocorrelation", "normality"])


def _ljung_box(residuals: pd.Series) -> float:
    """Lags count years, so a gap pairs nothing across it."""
    centred, statistic, lags = residuals - residuals.mean(), 0.0, 0
    for lag in range(1, min(4, len(residuals) // 4) + 1):
        products = (centred * centred.set_axis(centred.index + lag)).dropna()
        if len(products):
            statistic += (products.sum() / (centred**2).sum()) ** 2 * len(centred) * (len(centred) + 2) / len(products)
            lags += 1
    return float(stats.chi2.sf(statistic, lags)) if lags else np.nan


def retrospective(
    whole: Estimation, peels: int, refit: Callable[[int], Estimation], label: Callable[[str], str]
) -> Retrospective:
    """`refit` gives the fit to the data up to a year."""
    design, first = whole.design, whole.design.system.start_year
    fits, failed = [whole], 0
    for peel in counted("Retrospective", range(1, peels + 1), peels):
        try:
            fits.append(refit(first + design.years - 1 - peel))
        except (SolveError, InputError):
            failed += 1
    paths = [
        (first + each.design.years - 1, first + year, label(stock), level)
        for each in fits
        for stock in stocks_of(design)
        for year, level in enumerate(each.solution.outputs[biomass_name(stock)])
    ]
    rho, errors = {}, {series.name: [] for series in design.compared}  # type: ignore[var-annotated]
    for stock in stocks_of(design) if fits[1:] else ():
        final = whole.solution.outputs[biomass_name(stock)]
        rho[label(stock)] = float(
            np.mean(
                [each.solution.outputs[biomass_name(stock)][-1] / final[each.design.years] - 1 for each in fits[1:]]
            )
        )
    for each in fits[1:]:
        year, forecasts = each.design.years, _forecasts(each, design)
        for series in design.compared:
            earlier = series.values[:year][series.values[:year] > 0]
            if series.values[year] > 0 and len(earlier) and forecasts[series.name] > 0:
                errors[series.name].append(
                    np.abs(np.log(np.array([forecasts[series.name], earlier[-1]]) / series.values[year]))
                )
    mase = {
        name: float(np.divide(*np.mean(pairs, axis=0)))
        for name, pairs in errors.items()
        if pairs and np.mean(pairs, axis=0)[1] > 0
    }
    return Retrospective(pd.DataFrame(paths, columns=["last_year", "year", "stock", "biomass"]), rho, mase, failed)


def _forecasts(estimation: Estimation, whole: Design) -> dict[str, float]:
    """Each series in the year after the fit, at its last rates."""
    design, unknowns = estimation.design, estimation.solution.unknowns
    model, state = design.system.model, estimation.solution.paths[0].nodes[:, -1:]
    values = values_in(design.system, design.years) | {name: float(unknowns[name][-1]) for name in design.estimated}
    stepper = Stepper(model, model.landings)
    found = {}
    times = {series.name: series.times[design.years] - design.years for series in whole.compared}
    for series in design.compared:
        if series.kind == "landings":
            found[series.name] = stepper.advance(state, values)[1][list(model.landings).index(series.stock), 0]
        else:
            then = stepper.advance(state, values, times[series.name])[0] if times[series.name] else state
            level = evaluate_formulas(model, [symbol(series.stock)], values | dict(zip(model.states, then))).item()
            found[series.name] = level * (series.catchability or values[catchability_name(series)])
    return found


def checklist(
    tests: pd.DataFrame,
    intervals: Mapping[str, tuple[float, float]],
    flat: list[str],
    shapes: list[float],
    past: Retrospective | None,
    agreeing: int,
    starts: int,
) -> pd.DataFrame:
    """SPiCT's conditions for accepting a fit. `shapes` are Bmsy over unfished biomass. None means not tested."""
    status = {name: ends for name, ends in intervals.items() if name.startswith(("B/Bmsy", "F/Fmsy"))}
    wide = [name for name, (low, high) in status.items() if not 0 < low <= high <= 10 * low]
    rows: list[tuple[str, bool | None, str]] = [
        ("converged", True, ""),
        ("standard errors are finite", not flat, ", ".join(flat)),
    ]
    for column, claim in {"bias": "unbiased", "autocorrelation": "not autocorrelated", "normality": "normal"}.items():
        failing = tests["series"][tests[column] < 0.05].tolist()
        rows.append((f"residuals are {claim}", not failing if len(tests) else None, ", ".join(failing)))
    steady = None if past is None else not past.failed and all(abs(rho) <= _STEADY_RHO for rho in past.rho.values())
    rows += [
        (
            "the retrospective is steady",
            steady,
            ", ".join(f"rho of {name} {rho:.2f}" for name, rho in past.rho.items())
            if past
            else "set fit.retrospective",
        ),
        (
            "Bmsy/K is within 0.1 to 0.9",
            all(0.1 <= shape <= 0.9 for shape in shapes) if shapes else None,
            ", ".join(f"{shape:.2f}" for shape in shapes),
        ),
        ("status is known within a factor of ten", not wide if status else None, ", ".join(wide)),
        ("restarts agree", agreeing >= max(2, starts / 4) if starts > 1 else None, f"{agreeing} of {starts}"),
    ]
    return pd.DataFrame(rows, columns=["condition", "met", "detail"], dtype=object)
