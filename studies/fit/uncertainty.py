"""Intervals for a fit's estimates and for what follows from them: by the Hessian, by profile, and by bootstrap.

All three work in the fit's coordinates: the last value of each estimate and then the last state, in logarithms
where these are positive. A derived quantity enters through the slope of its logarithm in those coordinates.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import special

from fishopt.formulations.fit import CENTRES, PROBE, data_name, fit_problem, fitted_name, sd_name
from fishopt.formulations.problem import Problem, Variable
from fishopt.formulations.system import initial_name
from fishopt.solvers.direct.collocation import CasadiCollocation
from fishopt.solvers.direct.curvature import Quadratic
from fishopt.solvers.mesh import Mesh
from fishopt.solvers.search.profile import profile_distance
from fishopt.solvers.solution import Guess, Solution
from fishopt.studies.fit.estimation import Estimation
from fishopt.studies.progress import counted
from fishopt.studies.stocks.fisheries import ReferencePoints
from fishopt.studies.workers import Workers

Interval = tuple[float, float]  # an open end is infinite
_STEP = 1e-3
_FARTHEST = np.log(1e3)  # an end this far away, in a logarithm, is open


@dataclass(frozen=True)
class NormalApproximation:
    """A fit's uncertainty, as draws around a scenario's present values."""

    names: tuple[str, ...]  # as estimates have them, with "initial.B" for the state at the end of the data
    variables: tuple[Variable, ...]
    slopes: np.ndarray  # of the coordinates, (names, directions)
    curvature: Quadratic
    inflation: float = 1.0

    def draw(self, present: Mapping[str, float], count: int, random: np.random.Generator) -> dict[str, np.ndarray]:
        moves = self.slopes @ self.curvature.sample(count, random, self.inflation)
        return {
            name: present[name] * np.exp(move) if each.logarithmic else present[name] + each.scale * move
            for name, each, move in zip(self.names, self.variables, moves)
            if name in present
        }


@dataclass(frozen=True)
class Uncertainty:
    estimation: Estimation
    references: ReferencePoints | None
    level: float

    @cached_property
    def variables(self) -> list[Variable]:
        design = self.estimation.design
        named = self.estimation.solution.problem.named_unknowns
        return [*(named[name] for name in design.estimated), *design.states()]

    @cached_property
    def centre(self) -> np.ndarray:
        return self.estimation.solution.outputs["coordinates"]

    @cached_property
    def freedom(self) -> tuple[int, float]:
        """The observations whose errors' size is estimated, and their degrees of freedom."""
        design = self.estimation.design
        unknown_size = [
            each for each in design.compared if design.errors == "relative" or sd_name(each) in design.estimated
        ]
        count = sum(len(design.counted(each)) for each in unknown_size)
        constants = sum(
            each.variable.size == 1 and not each.prior and not each.is_sd for each in design.estimated.values()
        )
        return count, max(count - constants, 2) if count else np.inf

    @cached_property
    def radius(self) -> float:
        """In standard errors: Student's t, widened because the likelihood's estimate of an sd is too small."""
        (count, freedom), design = self.freedom, self.estimation.design
        unbiased = design.errors == "relative" or design.process_sd or not count
        quantile = special.stdtrit(min(freedom, 1e9), (1 + self.level) / 2)
        return float(quantile * (1.0 if unbiased else np.sqrt(max(count / freedom, 1.0))))

    @cached_property
    def directions(self) -> dict[str, np.ndarray]:
        """Each quantity's slopes in the coordinates. Estimates come first."""
        unit = np.eye(len(self.centre))
        found = {
            name: row
            for (name, each), row in zip(self.estimation.design.estimated.items(), unit)
            if not each.ends_closed
        }
        if self.references:
            slopes = self.references.elasticities([self._named(self.centre + _STEP * move) for move in unit], _STEP)
            found |= {name: slope for name, slope in slopes.items() if name not in found and np.isfinite(slope).all()}
        return found

    @cached_property
    def spread(self) -> NormalApproximation:
        design, curvature = self.estimation.design, self.estimation.curvature
        names = (*design.estimated, *map(initial_name, design.system.model.states))
        # The fit's own start shares a name with the present state, and is of no use to a later study.
        kept = [k for k, name in enumerate(names) if name not in names[k + 1 :]]
        return NormalApproximation(
            tuple(names[k] for k in kept),
            tuple(self.variables[k] for k in kept),
            curvature.outputs["coordinates"][kept],
            replace(curvature, outputs={}),
            self.radius / special.ndtri((1 + self.level) / 2),
        )

    def standard_error(self, name: str) -> float:
        """Of the logarithm of a positive quantity, and else of the quantity over its scale."""
        return float(np.linalg.norm(self.directions[name] @ self.estimation.curvature.outputs["coordinates"]))

    def flat(self) -> list[str]:
        curvature = self.estimation.curvature
        return [
            name
            for name, slope in self.directions.items()
            if curvature.is_flat(slope @ curvature.outputs["coordinates"])
        ]

    def by_hessian(self) -> dict[str, Interval]:
        curvature = self.estimation.curvature
        found = {}
        for name, slope in self.directions.items():
            gradient = slope @ curvature.outputs["coordinates"]
            down, up = (curvature.reach(sign * gradient, self.radius) for sign in (-1, 1))
            found[name] = (self._shifted(name, -down), self._shifted(name, up))
        return found

    def by_profile(self) -> dict[str, Interval]:
        """Each quantity is held ever farther off, and the rest fitted again, until the likelihood has fallen enough."""
        estimation, (count, freedom) = self.estimation, self.freedom
        bounds = {each.name: (each.lower, each.upper) for each in estimation.solution.problem.unknowns}
        problem = fit_problem(estimation.design, probed=True).with_bounds(bounds)
        transcription = CasadiCollocation(problem, estimation.meshes, estimation.solution.paths[0].rule)
        # Where sds are fitted again too, they grow along the profile and flatten it.
        refitted = count and estimation.design.errors == "log" and not estimation.design.process_sd
        quantile = special.stdtrit(min(freedom, 1e9), (1 + self.level) / 2)
        target = np.sqrt(count * np.log1p(quantile**2 / freedom)) if refitted else self.radius
        found = {}
        for name, slope in counted("Profiling", self.directions.items(), len(self.directions)):
            probing = problem.with_inputs({"probe weights": slope})
            low, high = (self._profile_end(name, sign, transcription, probing, target) for sign in (-1, 1))
            found[name] = (low, high)
        return found

    def by_bootstrap(self, count: int, seed: int, workers: Workers) -> tuple[dict[str, Interval], int]:
        """Percentiles over fits to data drawn from this fit, with the priors' centres drawn too. Also the failures."""
        estimation, random = self.estimation, np.random.default_rng(seed)
        inputs = [self._new_data(random) for _ in range(count)]
        task = partial(_refit_each, estimation.local[1], estimation.meshes)
        points = [point for point in workers.stream("Bootstrapping", task, inputs) if point is not None]
        values = [self._values(point) for point in points]
        tails = [50 * (1 - self.level), 50 * (1 + self.level)]
        columns = {name: [each[name] for each in values if np.isfinite(each[name])] for name in self.directions}
        ends = {
            name: np.percentile(column, tails) if len(column) > count / 2 else (-np.inf, np.inf)
            for name, column in columns.items()
        }
        return {name: (float(low), float(high)) for name, (low, high) in ends.items()}, count - len(points)

    def _named(self, coordinates: np.ndarray) -> dict[str, float]:
        values = {
            each.name: float(np.exp(value) if each.logarithmic else each.scale * value)
            for each, value in zip(self.variables, coordinates)
        }
        closed = [name for name, each in self.estimation.design.estimated.items() if each.ends_closed]
        return values | dict.fromkeys(closed, 0.0)

    def _values(self, coordinates: np.ndarray) -> dict[str, float]:
        named = self._named(coordinates)
        return (self.references.measure(named, search=True) if self.references else {}) | named

    def _shifted(self, name: str, shift: float) -> float:
        """The quantity after a shift along its own direction; infinite past any sensible distance."""
        if name in self.estimation.design.estimated:
            value = self._named(self.centre + np.clip(shift, -50, 50) * self.directions[name])[name]
        else:
            value = (self.references.measure()[name] if self.references else np.nan) * np.exp(np.clip(shift, -50, 50))
        return float(value if abs(shift) < _FARTHEST else np.sign(shift) * np.inf)

    def _profile_end(
        self, name: str, sign: int, transcription: CasadiCollocation, problem: Problem, target: float
    ) -> float:
        slope, best = self.directions[name], self.estimation.solution
        centre, variable = float(slope @ self.centre), problem.named_unknowns.get(name)
        limit = _FARTHEST
        if variable:
            bound = (variable.upper if sign > 0 else variable.lower)[-1]
            edge = replace(variable, scale=1.0).inward(bound) if variable.logarithmic else bound / variable.scale
            limit = min(limit, abs(float(edge) - centre))
        reached = {0.0: best}

        def rise(distance: float) -> float:
            held = centre + sign * distance * (1 - 1e-7)
            near = reached[max(each for each in reached if each <= distance)].guess()
            guess = Guess({**near.unknowns, PROBE: np.array([held])}, near.courses)
            solution = transcription.solve(problem.with_bounds({PROBE: (held, held)}), guess, "near")
            if not solution.convergence.converged:
                return np.inf
            reached[distance] = solution
            return float(np.sqrt(2 * self.estimation.weight * max(solution.objective - best.objective, 0.0)))

        first = min(target * self.standard_error(name), 0.5)
        distance = profile_distance(rise, first, limit, target) if limit > 1e-6 else None
        if distance is None:
            is_fixed = variable and variable.lower[-1] == variable.upper[-1]
            return float(variable.lower[-1]) if variable and is_fixed else sign * np.inf
        nearest = min(reached, key=lambda each: abs(each - distance))
        value = self._values(reached[nearest].outputs["coordinates"])[name]
        return value if np.isfinite(value) else self._shifted(name, sign * nearest)

    def _new_data(self, random: np.random.Generator) -> dict[str, np.ndarray]:
        estimation, design = self.estimation, self.estimation.design
        outputs, inflation = estimation.solution.outputs, self.spread.inflation
        drawn = {CENTRES: random.normal(size=len(estimation.solution.problem.inputs[CENTRES]))}
        for series in design.compared:
            years = design.counted(series)
            fitted, noise = outputs[fitted_name(series)][years], random.normal(size=len(years))
            if design.errors == "log":
                sd = (estimation.sd(series) or 0.0) * (1.0 if series.sd else inflation)
                drawn[data_name(series)] = fitted * np.exp(series.sds(sd, years) * noise)
            else:
                drawn[data_name(series)] = np.maximum(
                    fitted + random.choice(series.values[years] - fitted, len(years)), 0.0
                )
        return drawn


def _refit_each(
    best: Solution, meshes: list[Mesh], inputs: Sequence[dict[str, np.ndarray]]
) -> Iterator[np.ndarray | None]:
    transcription = CasadiCollocation(best.problem, meshes, best.paths[0].rule)
    for values in inputs:
        solution = transcription.solve(best.problem.with_inputs(values), best, "near")
        yield solution.outputs["coordinates"] if solution.convergence.converged else None
