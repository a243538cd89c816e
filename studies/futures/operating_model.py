"""Possible futures: draws of the parameters, the present state and the noise, and what quotas do in them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fishopt.formulations.system import System
from fishopt.solvers.integration.stepping import Stepper
from fishopt.studies.stocks.present import biomass
from fishopt.studies.stocks.running import values_in

Policy = Callable[[int, np.ndarray, np.ndarray], np.ndarray]  # (year, true states, last quotas) to (stocks, draws)
VALUE = "value"
_MET = 1e-5
_MOST_TRIES = 60


@dataclass(frozen=True)
class Record:
    """Each array is (years, stocks, draws), with biomass at each year's end; `value` is (years, draws)."""

    quotas: np.ndarray
    landings: np.ndarray
    biomass: np.ndarray
    value: np.ndarray
    final: np.ndarray  # (states, draws)


@dataclass(frozen=True)
class OperatingModel:
    """`stepper` totals each stock's landings, and then the plan's payoff."""

    system: System
    stepper: Stepper
    controls: tuple[str, ...]  # of each stock
    caps: np.ndarray  # on each stock's rate
    samples: dict[str, np.ndarray]
    starts: np.ndarray  # (states, draws)
    limits: np.ndarray  # (stocks, draws)

    def under(self, policy: Policy, years: int, last_quotas: np.ndarray) -> Record:
        states = self.starts
        quotas = np.broadcast_to(last_quotas[:, None], self.limits.shape)
        rows = []
        for year in range(years):
            quotas = np.broadcast_to(policy(year, states, quotas), self.limits.shape)
            states, totals, sizes = self._fished(year, states, quotas)
            rows.append((quotas, totals[:-1], sizes, totals[-1]))
        asked, landed, sizes, value = map(np.array, zip(*rows))
        return Record(asked, landed, sizes, value, states)

    def _fished(self, year: int, states: np.ndarray, quotas: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Find the rates that land the quotas. Where the cap or the stock's end comes first, less is landed."""
        count, given = states.shape[1], values_in(self.system, year, self.samples)
        caps = np.repeat(self.caps[:, None], count, axis=1)
        rates = np.minimum([np.broadcast_to(given.get(name, 0.0), count) for name in self.controls], caps)
        rates = np.where(quotas > 0, np.maximum(rates, 1e-2 * caps), 0.0)
        following = np.zeros_like(states)
        totals = np.zeros((len(quotas) + 1, count))
        sizes = np.zeros(quotas.shape)
        before, open_ = np.full((2, *quotas.shape), np.nan), np.arange(count)
        for _ in range(_MOST_TRIES):
            values = {
                name: each[open_] if isinstance(each, np.ndarray) else each for name, each in given.items()
            } | dict(zip(self.controls, rates[:, open_]))
            ends, sums = self.stepper.advance(states[:, open_], values)
            left = biomass(
                self.system,
                ends,
                values_in(self.system, year + 1)
                | {name: each for name, each in values.items() if name in self.samples or name in self.controls},
            )
            alive = (left >= 0).all(axis=0)
            following[:, open_[alive]], totals[:, open_[alive]], sizes[:, open_[alive]] = (
                ends[:, alive],
                sums[:, alive],
                left[:, alive],
            )
            now, wanted = rates[:, open_], quotas[:, open_]
            caps[:, open_] = np.where(left >= 0, caps[:, open_], 0.7 * now)
            with np.errstate(all="ignore"):
                point = np.log([now, np.maximum(sums[:-1], 1e-300)])
                # A secant step in logarithms: landings rise ever more slowly with the rate.
                elasticity = np.clip(
                    np.nan_to_num((point[1] - before[1][:, open_]) / (point[0] - before[0][:, open_]), nan=0.9),
                    0.15,
                    1.5,
                )
                gap = np.nan_to_num(np.log(wanted) - point[1], nan=0.0, neginf=0.0)
            rates[:, open_] = np.minimum(now * np.exp(np.clip(gap / elasticity, -3, 3)), caps[:, open_])
            before[:, :, open_] = point
            settled = alive & ((np.abs(gap) < _MET) | ((gap > 0) & (now >= caps[:, open_]))).all(axis=0)
            if not len(open_ := open_[~settled]):
                break
        return following, totals, sizes


def fixed(quotas: np.ndarray) -> Policy:
    """`quotas` is (years, stocks); the last row holds from then on."""
    return lambda year, states, last: quotas[min(year, len(quotas) - 1)][:, None]
