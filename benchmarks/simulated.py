"""Made-up stocks with a known truth, which the benchmarks share. Nothing here uses fishopt."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

_STEPS = 12  # in a year


@dataclass
class LogisticStock:
    """Growth has a yearly shock, and fishing goes on evenly through the year."""

    r: float
    capacity: float
    process_sd: float
    biomass: float

    @property
    def msy(self) -> float:
        return self.r * self.capacity / 4

    @property
    def fmsy(self) -> float:
        return self.r / 2

    @property
    def status(self) -> float:
        return 2 * self.biomass / self.capacity

    def year_at(self, rate: float, shock: float) -> tuple[float, float]:
        """The next biomass and the catch."""
        size, landed = self.biomass, 0.0
        for _ in range(_STEPS):
            growth = self.r * (1 - size / self.capacity) - rate + self.process_sd * shock
            middle = size * np.exp(growth / _STEPS / 2)
            size *= np.exp((growth + self.r * (size - middle) / self.capacity) / _STEPS)
            landed += rate * middle / _STEPS
        return size, landed

    def advance(self, rate: float, shock: float) -> float:
        self.biomass, landed = self.year_at(rate, shock)
        return landed


class AgedStock:
    """Twelve ages, Beverton-Holt recruitment with noise, and Baranov's catches. No production model is right for it."""

    def __init__(self, mortality: float, steepness: float, recruitment_sd: float) -> None:
        ages = np.arange(1, 13)
        self.mortality, self.steepness, self.recruitment_sd = mortality, steepness, recruitment_sd
        self.weights = (1 - np.exp(-1.3 * mortality * (ages + 0.5))) ** 3
        self.selectivity = 1 / (1 + np.exp(-2 * (ages - 0.8 / mortality)))
        self.mass = self.weights * self.selectivity  # the fish that are caught are those that spawn
        self.numbers = 1e4 * self._survivors(0.0)
        self.unfished = self.biomass
        rates = np.linspace(0.005, 1.5, 300)
        sizes, yields = np.transpose([self._steady(rate) for rate in rates])
        self.fmsy, self.bmsy, self.msy = (each[yields.argmax()] for each in (rates, sizes, yields))

    @property
    def biomass(self) -> float:
        return float(self.numbers @ self.mass)

    @property
    def status(self) -> float:
        return self.biomass / self.bmsy

    def year_at(self, rate: float, shock: float) -> tuple[np.ndarray, float]:
        deaths, share = self.mortality + rate * self.selectivity, self.biomass / self.unfished
        left = self.numbers * np.exp(-deaths)
        recruits = 1e4 * 4 * self.steepness * share / (1 - self.steepness + (5 * self.steepness - 1) * share)
        recruits *= np.exp(self.recruitment_sd * shock - self.recruitment_sd**2 / 2)
        following = np.concatenate([[recruits], left[:-2], [left[-2:].sum()]])
        return following, float((self.numbers - left) * rate / deaths @ self.mass)

    def advance(self, rate: float, shock: float) -> float:
        self.numbers, landed = self.year_at(rate, shock)
        return landed

    def _survivors(self, rate: float) -> np.ndarray:
        survival = np.exp(-self.mortality - rate * self.selectivity)
        found = np.cumprod(np.append(1.0, survival[:-1]))
        found[-1] /= 1 - survival[-1]
        return found

    def _steady(self, rate: float) -> tuple[float, float]:
        survivors, deaths = self._survivors(rate), self.mortality + rate * self.selectivity
        ratio = (survivors @ self.mass) / (self._survivors(0.0) @ self.mass)
        share = max((4 * self.steepness * ratio - 1 + self.steepness) / (5 * self.steepness - 1), 0.0)
        numbers = 1e4 * share / ratio * survivors
        return numbers @ self.mass, numbers * (1 - np.exp(-deaths)) * rate / deaths @ self.mass


def logistic_stock(random: np.random.Generator, process_sd: float) -> LogisticStock:
    capacity = 10 ** random.uniform(3, 5)
    return LogisticStock(random.uniform(0.2, 0.8), capacity, process_sd, capacity * random.uniform(0.6, 1))


def history(
    stock: LogisticStock | AgedStock, random: np.random.Generator, years: int, highest: float, turned: float, sd: float
) -> pd.DataFrame:
    """Fishing rises to `highest` times Fmsy. With `turned` at 1 it falls back by the end; at 0.5 it does not."""
    shape = 0.2 + (highest - 0.2) * np.sin(np.linspace(0, turned * np.pi, years)) ** 2
    rows = []
    for year, rate in enumerate(stock.fmsy * shape * np.exp(random.normal(0, 0.1, years))):
        index = 1e-3 * stock.biomass * np.exp(random.normal(0, sd))
        rows.append((1980 + year, stock.advance(rate, random.normal()), index))
    return pd.DataFrame(rows, columns=["year", "catch", "cpue"])
