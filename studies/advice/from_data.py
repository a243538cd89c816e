"""Advice without an accepted model, as ICES has given it for stocks with few data. It has no stated risk."""

import numpy as np
import pandas as pd

from fishopt.errors import SolveError
from fishopt.scenarios.scenario import Scenario
from fishopt.studies.advice.advice import Advice, Basis
from fishopt.studies.advice.basis import TREND_YEARS, recent_indices
from fishopt.studies.harvest_rules import ices
from fishopt.studies.stocks.recent import past_landings, recent_catch


def advice_from_data(scenario: Scenario, basis: Basis) -> Advice:
    """The mean landings of three years, times the indices' trend if there is one, less a buffer."""
    chosen, landed = scenario.spec.advice, past_landings(scenario)
    if missing := [scenario.label(stock) for stock in scenario.model.landings if stock not in landed]:
        raise SolveError(f"The fit is not accepted, and there are no landings of {', '.join(missing)} to advise from.")
    indices = recent_indices(scenario) if basis is Basis.INDEX_TREND else {}
    quotas, options, trends = [], [], []
    for stock, landings in landed.items():
        label, mean, recent = scenario.label(stock), float(landings.iloc[-3:].mean()), recent_catch(landings)
        trend = _trend([values for own, values in indices.values() if own == stock])
        wanted = mean * _within(trend, chosen.trend_limit) * (1 - chosen.buffer)
        quota = _within_limits_on_change(scenario, stock, wanted, recent)
        if quota != wanted:
            limited_by = "the limit on rises" if quota < wanted else "the limit on cuts"
        elif _within(trend, chosen.trend_limit) != trend:
            limited_by = "the limit on the trend, and the buffer"
        else:
            limited_by = "the buffer"
        quotas.append((label, quota, recent, np.nan, limited_by))
        by_ices = mean * _within(trend, ices.TREND_LIMIT) * (1 - ices.BUFFER)
        named = {"zero": 0.0, "recent catch": recent, "advice": quota, "Fmsy": np.nan, "ICES rule": by_ices}
        options += [(label, name, value, np.nan, np.nan, np.nan) for name, value in named.items()]
        trends.append(f"{trend:.2f}" + (f" for {label}" if len(landed) > 1 else ""))
    explanation = "the mean landings of three years"
    if basis is Basis.INDEX_TREND:
        explanation += f", times the index's trend ({' and '.join(trends)}, held within {chosen.trend_limit:.0%})"
    return Advice(
        basis,
        max(int(landings.index[-1]) for landings in landed.values()) + 1,
        pd.DataFrame(quotas, columns=["stock", "quota", "recent_catch", "yearly_risk", "limited_by"]),
        pd.DataFrame(options, columns=["stock", "option", "quota", "F/Fmsy", "B/Bmsy", "risk"]),
        f"{explanation}, less {chosen.buffer:.0%}. Its risk cannot be stated.",
    )


def _trend(indices: list[pd.Series]) -> float:
    """The last two values over the three before. Of several indices, the geometric mean."""
    ratios = [each.iloc[-2:].mean() / each.iloc[-5:-2].mean() for each in indices if len(each) >= TREND_YEARS]
    return float(np.exp(np.mean(np.log(ratios)))) if ratios else 1.0


def _within(ratio: float, limit: float) -> float:
    return min(max(ratio, 1 - limit), 1 + limit)


def _within_limits_on_change(scenario: Scenario, stock: str, quota: float, recent: float) -> float:
    plan = scenario.spec.plan
    last = plan.last_quota.get(stock, recent) if isinstance(plan.last_quota, dict) else recent
    if plan.max_change is not None:
        quota = max(quota, (1 - plan.max_change) * last)
    return min([quota, *((1 + limit) * last for limit in (plan.max_change, plan.max_increase) if limit is not None)])
