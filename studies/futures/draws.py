"""Drawing possible futures, from a fit's uncertainty and from stated ranges."""

import numpy as np

from fishopt.errors import InputError
from fishopt.formulations.expressions import parse
from fishopt.formulations.system import initial_name
from fishopt.solvers.integration.stepping import Stepper, evaluate_formulas
from fishopt.studies.fit.fitted import spread_of
from fishopt.studies.futures.operating_model import VALUE, OperatingModel
from fishopt.studies.plan.goal import PlanningProblem
from fishopt.studies.projection.noise import Noise
from fishopt.studies.ranges import Ranges
from fishopt.studies.stocks.fisheries import ReferencePoints, reference_points
from fishopt.studies.stocks.running import first_states, values_in

LIMIT = 0.3  # of Bmsy: where ICES closes a surplus-production stock
_CAP = 4.0  # times Fmsy: the hardest that a fleet can fish, where the control has no max


class Sampler:
    def __init__(
        self, planning: PlanningProblem, references: ReferencePoints, ranges: Ranges, noise: Noise, planned: np.ndarray
    ) -> None:
        """`planned` is each stock's highest rate in the plan."""
        self._references, self._ranges, self._noise = references, ranges, noise
        self._scenario, model = planning.scenario, planning.system.model
        if (
            spread_of(self._scenario)
            and planning.system.varies_by_year
            and len(planning.system.values[initial_name(model.states[0])]) > 1
        ):
            raise InputError(
                "plan.start is in the past, and the fit's uncertainty is about the present. Remove plan.start."
            )
        middles = {name: sum(span) / 2 for name, span in ranges.items() if name not in planning.system.values}
        self._system = noise.added_to(planning.system.with_values(middles))
        self._stepper = Stepper(
            self._system.model,
            {**{f"landings {stock}": rate for stock, rate in model.landings.items()}, VALUE: planning.goal.rate},
            1e-6,
        )
        self._controls = tuple(model.controls_of(stock)[0] for stock in model.landings)
        if list(references.fisheries.control.values()) != list(self._controls):
            self._references = reference_points(
                self._scenario.with_settings({"reference.lever": dict(zip(model.landings, self._controls))}),
                planning.system,
            )
        tops = [self._scenario.spec.controls[name].max for name in self._controls]
        self._caps = np.array(
            [
                top if isinstance(top, float) and top < np.inf else level
                for top, level in zip(tops, np.maximum(_CAP * self.at_msy("Fmsy"), 2 * planned))
            ]
        )

    def at_msy(self, name: str) -> np.ndarray:
        measures = self._references.measure()
        return np.array([measures[name + suffix] for suffix in self._references.suffix.values()])

    def notes(self) -> list[str]:
        scenario = self._scenario
        found = []
        if not (spread_of(scenario) or self._ranges):
            found.append(
                "There is no fit and no --vary, so the parameters and the present state count as known. "
                "The risks are too low."
            )
        unset = [scenario.label(stock) for stock in scenario.model.landings if stock not in scenario.spec.risk.limit]
        found.append(self._noise.description)
        if unset:
            found.append(
                f"The limit of {' and '.join(unset)} is {LIMIT:.0%} of each draw's Bmsy; set risk.limit for another."
            )
        return found

    def futures(self, count: int, years: int, random: np.random.Generator) -> OperatingModel:
        system, spread = self._system, spread_of(self._scenario)
        drawn = spread.draw(system.present, count, random) if spread else {}
        drawn |= {name: random.uniform(*span, count) for name, span in self._ranges.items()}
        samples = drawn | self._noise.draw(years, count, random)
        starts = first_states(system, samples, count)
        limits = LIMIT * self.at_msy("Bmsy")[:, None] * self._bmsy_factors(drawn, count)
        for row, stock in enumerate(system.model.landings):
            if (text := self._scenario.spec.risk.limit.get(stock)) is not None:
                limits[row] = evaluate_formulas(
                    system.model,
                    [parse(text, "risk.limit")],
                    values_in(system, 0, samples) | dict(zip(system.model.states, starts)),
                )[0]
        return OperatingModel(system, self._stepper, self._controls, self._caps, samples, starts, limits)

    def _bmsy_factors(self, drawn: dict[str, np.ndarray], count: int) -> np.ndarray:
        """Each draw's Bmsy over the best estimate's, taken as a product of powers. Exact for Schaefer's model."""
        present, factors = self._system.present, np.zeros((len(self._controls), count))
        names = [name for name in drawn if name in self._references.fisheries.steady.names and present[name]]
        slopes = self._references.elasticities([{name: present[name] * np.exp(1e-3)} for name in names], 1e-3)
        for row, suffix in enumerate(self._references.suffix.values()):
            for name, slope in zip(names, np.nan_to_num(slopes["Bmsy" + suffix], posinf=0.0, neginf=0.0)):
                factors[row] += slope * np.log(np.maximum(drawn[name] / present[name], 0.05))
        return np.exp(factors)


def observation_errors(planning: PlanningProblem, years: int, count: int, random: np.random.Generator) -> np.ndarray:
    """Each stock that is a state has its own error. The other states, such as a stock's ages, share one."""
    model = planning.system.model
    errors = np.exp(
        planning.scenario.spec.risk.observation_sd * random.normal(size=(years, len(model.states) + 1, count))
    )
    return errors[:, [row if state in model.landings else -1 for row, state in enumerate(model.states)]]
