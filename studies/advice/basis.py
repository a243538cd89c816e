"""Which of the four bases the advice may rest on."""

import pandas as pd

from fishopt.scenarios.observations import observations_of
from fishopt.scenarios.scenario import Scenario
from fishopt.studies.advice.advice import Basis
from fishopt.studies.fit.fit_result import Fit
from fishopt.studies.stocks.recent import past_landings

TREND_YEARS = 5  # two values of an index, over the three before
_RECENT_YEARS = 3  # an index with no value in these last years of landings says nothing about the stock now


def basis_of(scenario: Scenario, fit: Fit | None) -> Basis:
    """`fit` is None if there was nothing to estimate, or if the fit failed."""
    data = scenario.spec.data
    if not (scenario.needs_fit and (data.indices or data.effort)):
        return Basis.RECENT_CATCH if scenario.needs_fit and scenario.spec.advice.needs_index else Basis.MODEL
    recent = recent_indices(scenario)
    if fit and fit.accepted and (recent or not scenario.spec.advice.needs_index):
        return Basis.ASSESSMENT
    has_trend = any(len(values) >= TREND_YEARS for _, values in recent.values())
    return Basis.INDEX_TREND if has_trend else Basis.RECENT_CATCH


def recent_indices(scenario: Scenario) -> dict[str, tuple[str, pd.Series]]:
    """By name: each one's stock, and its positive values by year."""
    years = scenario.spec.data.years or (None, None)
    landed = past_landings(scenario.with_settings({"advice.interim": None}))
    found = {}
    for name, (stock, index) in observations_of(scenario).indices.items():
        values = index.series.values.loc[slice(*years)]
        values = values[values > 0]
        last = landed[stock].index[-1] if stock in landed else values.index.max()
        if len(values) and values.index[-1] > last - _RECENT_YEARS:
            found[name] = (stock, values)
    return found
