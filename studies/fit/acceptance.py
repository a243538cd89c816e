"""Whether a fit may serve for advice, and how far off such fits have been on real stocks."""

from collections.abc import Mapping

import numpy as np

from fishopt.formulations.fit import Design, Observed, biomass_name, fitted_name
from fishopt.scenarios.scenario import Scenario
from fishopt.studies.fit.uncertainty import Interval, Uncertainty
from fishopt.studies.fit.verdict import on_bounds
from fishopt.studies.names import name_of, names_of

_OPEN_FACTOR = 10.0  # as in SPiCT's guidelines: an order of magnitude
_CLOSE_RIVAL = 2.0  # in the negative log-likelihood: the data favour the best by less than about 7 to 1
_OTHER_STATUS = 1.5  # a factor in B/Bmsy that spans the class from 0.8 to 1.2
_FEWEST_YEARS = 5  # of an index: as many as its trend needs
_CONTRAST = 1.5  # the least factor between a series' highs and lows that tells a level from noise
_COLLAPSED = 1 / 3  # of the peak landings

# How far the full assessments' B/Bmsy lay below and above ours, beyond our own interval, as logarithms: with an index
# and without. benchmarks/plausible.py finds these on the RAM Legacy Stock Assessment Database (Ricard and others 2012).
MODEL_ERROR = {True: (2.24, 0.63), False: (1.12, 1.48)}


def reasons_against(scenario: Scenario, uncertainty: Uncertainty, intervals: Mapping[str, Interval]) -> list[str]:
    """None, if the fit is accepted."""
    estimation, design = uncertainty.estimation, uncertainty.estimation.design
    found = []
    pinned = [name for name in on_bounds(estimation) if not design.estimated[name].is_sd]
    if pinned := [name for name in pinned if design.estimated[name].variable.size == 1]:
        found.append(f"An estimate ended on its bound: {names_of(scenario, pinned)}.")
    status = {name: ends for name, ends in intervals.items() if name.partition(".")[0] in ("B/Bmsy", "F/Fmsy")}
    if wide := [name for name, (low, high) in status.items() if not 0 < low <= high <= _OPEN_FACTOR * low]:
        found.append(f"The data leave {names_of(scenario, wide)} open by more than a factor of ten.")
    if design.system.model.landings and not status:
        found.append("The stock has no status against MSY.")
    for series in (each for each in design.observed if each not in design.compared):
        if (short := np.flatnonzero(estimation.outputs[fitted_name(series)] < 0.95 * series.values)).size:
            found.append(f"The fitted stock cannot supply {series.name} in {design.system.start_year + short[0]}.")
    return (
        found + _rival_status(scenario, uncertainty) + (_lack_of_contrast(design) or _unexplained_collapse(uncertainty))
    )


def _rival_status(scenario: Scenario, uncertainty: Uncertainty) -> list[str]:
    best = uncertainty.references.measure() if uncertainty.references else {}
    for rival in (each for each in uncertainty.estimation.rivals if best and each.rise < _CLOSE_RIVAL):
        other = uncertainty.values(rival.coordinates)
        for name in (name for name in best if name.partition(".")[0] == "B/Bmsy"):
            if abs(np.log(other[name] / best[name])) > np.log(_OTHER_STATUS):
                return [
                    f"Another fit is almost as good, and puts {name_of(scenario, name)} at {other[name]:.2g} "
                    f"in place of {best[name]:.2g}."
                ]
    return []


def _lack_of_contrast(design: Design) -> list[str]:
    """A flat index tells a stock's size only if the landings changed beside it, and had not collapsed before it."""
    indices = [each for each in design.observed if each.kind == "index"]
    if not indices:
        return ["There is no index of abundance, and landings alone cannot tell a full stock from an empty one."]
    years = np.unique(np.concatenate([design.counted(each) for each in indices]))
    if len(years) < _FEWEST_YEARS:
        return [f"The index has only {len(years)} years, too few to tell a trend from noise."]
    for landings in (each for each in design.observed if each.kind == "landings"):
        own = [each for each in indices if each.stock == landings.stock]
        if not own or any(map(_has_moved, own)):
            continue
        first, smooth = min(design.counted(each)[0] for each in own), _running_mean(np.nan_to_num(landings.values))
        since = smooth[min(first, len(smooth) - 1) :]
        if since.mean() < _COLLAPSED * smooth[: first + 1].max():
            return [
                "The index began after the landings had collapsed, and has been flat since. "
                "The data cannot tell a full stock from an empty one."
            ]
        if smooth.max() < _CONTRAST * smooth.min():
            return ["Neither the landings nor the index have changed much, so the data cannot tell the stock's size."]
    return []


def _unexplained_collapse(uncertainty: Uncertainty) -> list[str]:
    """If chance moves the fitted stock more than fishing ever did, the data have not shown its size."""
    estimation, design = uncertainty.estimation, uncertainty.estimation.design
    measures = uncertainty.references.measure() if uncertainty.references else {}
    for landings in (each for each in design.observed if each.kind == "landings" and "Bmsy" in measures):
        smooth, sizes = _running_mean(np.nan_to_num(landings.values)), estimation.outputs[biomass_name(landings.stock)]
        taken = _running_mean(np.nan_to_num(landings.values) / sizes[:-1])
        was_never_overfished = taken.max() < 1.2 * measures["msy"] / measures["Bmsy"]
        is_chance = np.median(taken) < estimation.process_sd.get(landings.stock, 0.0)
        if smooth[-1] < _COLLAPSED * smooth.max() and was_never_overfished and is_chance:
            return [
                "The landings have collapsed, yet the fit puts the stock's changes down to chance and not to fishing. "
                "The data cannot tell a full stock from an empty one."
            ]
    return []


def _has_moved(index: Observed) -> bool:
    """Whether it has changed by more than its own scatter from year to year would explain."""
    logs = np.log(index.values[index.values > 0])
    if len(logs) < _FEWEST_YEARS:
        return False
    is_persistent = np.mean(np.diff(logs) ** 2) < 2 * logs.var(ddof=1) * (1 - 2 / np.sqrt(len(logs) + 2))
    return bool(is_persistent and np.ptp(_running_mean(logs)) > np.log(_CONTRAST))


def _running_mean(values: np.ndarray) -> np.ndarray:
    return np.convolve(values, np.ones(3) / 3, mode="valid")


def plausible_range(estimate: float, interval: Interval, errors: tuple[float, float]) -> tuple[float, float]:
    """A 90% interval for B/Bmsy, with the model's own error added to each side in quadrature."""
    own = np.abs(np.log(np.clip(np.array(interval) / estimate, 1 / _OPEN_FACTOR, _OPEN_FACTOR)))
    below, above = np.hypot(own, errors)
    return float(estimate * np.exp(-below)), float(estimate * np.exp(above))
