"""A scenario whose numbers came from a fit. It carries that fit's uncertainty and warnings to every later study."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from fishopt.scenarios.scenario import Scenario


class Distribution(Protocol):
    def draw(self, present: Mapping[str, float], count: int, random: np.random.Generator) -> dict[str, np.ndarray]:
        """`count` values of each estimate and present state, around the values in `present`."""
        ...


@dataclass(frozen=True, eq=False)
class FittedScenario(Scenario):
    remarks: tuple[str, ...] = field(default=(), repr=False)
    spread: Distribution | None = field(default=None, repr=False)
    sds: Mapping[str, float] = field(default_factory=dict, repr=False)  # the estimated ones, which have draws too

    @property
    def notes(self) -> tuple[str, ...]:
        return (*super().notes, *self.remarks)


def as_fitted(
    scenario: Scenario,
    remarks: tuple[str, ...],
    spread: Distribution | None = None,
    sds: Mapping[str, float] | None = None,
) -> FittedScenario:
    """With these remarks after any that an earlier stage of the fit has left."""
    earlier = scenario.remarks if isinstance(scenario, FittedScenario) else ()
    return FittedScenario(scenario.name, scenario.written, scenario.sources, (*earlier, *remarks), spread, sds or {})


def spread_of(scenario: Scenario) -> Distribution | None:
    return scenario.spread if isinstance(scenario, FittedScenario) else None


def sds_of(scenario: Scenario) -> dict[str, float]:
    return dict(scenario.sds) if isinstance(scenario, FittedScenario) else {}
