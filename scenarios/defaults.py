"""The scenario for a table that comes without one: a single Schaefer stock, with defaults scaled from its data."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from fishopt.data.notation import without_unit
from fishopt.data.recognition import recognise
from fishopt.errors import InputError, suggestion
from fishopt.scenarios.observations import with_roles
from fishopt.scenarios.scenario import Scenario
from fishopt.scenarios.settings import assigned
from fishopt.scenarios.sources import Sources

# Ranges of r by resilience, from CMSY (Froese and others 2017). Each is read as a prior's 95% interval.
RESILIENCE = {"high": (0.6, 1.5), "medium": (0.2, 0.8), "low": (0.05, 0.5), "very-low": (0.015, 0.1)}
FEWEST_YEARS = 5
_SKELETON = {
    "model": {"name": "schaefer"},
    "parameters": {"r": 1.0, "K": 1.0},
    "controls": {"F": {"min": 0.0, "max": 3.0, "hold": "year"}},
}


def bare_scenario(data: Any, settings: Mapping[str, Any]) -> Scenario:
    """Just enough of a scenario to read the data."""
    reading = {key: value for key, value in settings.items() if _about_data(key)}
    return Scenario("batch", assigned(_SKELETON, reading), Sources(Path())).with_data(data)


def _about_data(key: str) -> bool:
    return key.partition(".")[0] == "data"


def single_stock(data: Any, settings: Mapping[str, Any], stock: str | None, resilience: str | None) -> Scenario:
    kind = (resilience or "medium").lower().replace(" ", "-").replace("_", "-")
    if kind not in RESILIENCE:
        raise InputError(f"Unknown resilience {resilience!r}; {suggestion(kind, RESILIENCE)}")
    bare = bare_scenario(data, settings)
    given = bare.spec.data
    found = recognise(bare.tables, given, "B", stock)
    bare = with_roles(bare, "B", found)
    given = bare.spec.data
    series = bare.series(found.landings)
    landings = series.values.loc[slice(*given.years) if given.years else slice(None)].dropna()
    if (landings > 0).sum() < FEWEST_YEARS:
        raise InputError(
            f"{found.landings} is above zero in only {(landings > 0).sum()} years. "
            f"An assessment needs at least {FEWEST_YEARS}."
        )

    label = stock or next(
        (str(each) for each in given.select.values() if not isinstance(each, list)), without_unit(found.landings)[0]
    )
    indexed = bool(given.indices or given.effort)
    defaults, notes = _assumptions(landings, kind, indexed)
    notes[0] += "" if resilience else " Choose another with --resilience."
    notes += found.notes
    unit = series.unit or "data units"
    described = {"title": f"Assessment of {label}", "notes": notes, "model.unit": unit, "model.labels": {"B": label}}
    name = stock or next((Path(file).stem for file in given.files if file != "-"), "stock")
    return replace(
        bare,
        name=name,
        written=assigned(
            bare.written,
            {**described, **defaults, **{key: value for key, value in settings.items() if not _about_data(key)}},
        ),
    )


def _assumptions(landings: pd.Series, resilience: str, indexed: bool) -> tuple[dict[str, Any], list[str]]:
    low, high = RESILIENCE[resilience]
    smooth = landings.rolling(3, min_periods=1).mean()
    peak, largest = float(smooth.max()), float(landings.max())
    r, msy = math.sqrt(low * high), 0.75 * peak
    # As in CMSY: a fishery that starts small starts on a full stock, and one that has shrunk has a depleted stock.
    first = 0.8 if landings.iloc[:3].mean() < 0.3 * peak else 0.55
    last = 0.2 + 0.35 * float(smooth.iloc[-1]) / peak
    priors: dict[str, Any] = {"r*K/4": {"prior": msy, "log_sd": 0.7 if indexed else 0.4}}
    notes = [
        f"Assumed: a Schaefer stock of {resilience} resilience, so r is likely within {low:g} to {high:g}.",
        f"Assumed: the landings are exact, MSY is near {msy:,.4g} (three quarters of their peak), and the stock "
        f"began near {first:.0%} of K.",
        "Assumed for the plan: ten years of advice, F at most Fmsy, quota changes within 20%, and a discount of 3%.",
    ]
    if indexed:
        notes.append("Assumed: growth varies from year to year, with an sd of 0.1.")
    else:
        priors["B/K"] = {"prior": last, "log_sd": 0.4, "year": int(landings.index[-1]) + 1}
        notes.append(
            f"Assumed, for want of an index: the stock is now near {last:.0%} of K. "
            "Its status follows from this guess. "
            "Such methods give the wrong status class 57% of the time (Ovando and others 2021)."
        )
    return {
        "parameters.r": {"min": low / 5, "max": 3 * high, "prior": r, "log_sd": math.log(high / low) / 4},
        "parameters.K": {"min": largest / 2, "max": 400 * largest / r, "guess": 2 * 4 * msy / r},
        "parameters.depletion": {"min": 0.01, "max": 2.0, "prior": first, "log_sd": 0.4},
        "initial.B": "depletion*K",
        "fit": {"harvest": "exact", "stable": False, "priors": priors, **({"process_sd": 0.1} if indexed else {})},
        "plan": {"horizon": 10, "discount": 0.03, "max_change": 0.2, "always": ["F <= r/2"]},
    }, notes
