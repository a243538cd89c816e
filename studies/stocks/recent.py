"""What has lately been landed."""

import pandas as pd

from fishopt.scenarios.scenario import Scenario


def past_landings(scenario: Scenario, before: int | None = None) -> dict[str, pd.Series]:
    """By stock and year: the data's, and after them those of advice.interim."""
    data, found = scenario.spec.data, {}
    for stock, name in data.landings.items() if scenario.has_data else ():
        values = scenario.series(name).values
        found[stock] = values.loc[slice(*data.years) if data.years else slice(None)].dropna()
    end = max((int(values.index[-1]) for values in found.values() if len(values)), default=0)
    for stock, values in found.items():
        interim = scenario.spec.advice.interim.get(stock, [])
        found[stock] = pd.Series({**values.to_dict(), **dict(enumerate(interim, end + 1))}, dtype=float)
    kept = {stock: values if before is None else values.loc[: before - 1] for stock, values in found.items()}
    return {stock: values for stock, values in kept.items() if len(values)}


def recent_catch(landings: pd.Series) -> float:
    """The larger of the last year's landings and the mean of the last three."""
    return float(max(landings.iloc[-1], landings.iloc[-3:].mean()))
