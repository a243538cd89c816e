"""Solving a fit: from many starts, and then on finer meshes until the answer holds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from fishopt.errors import SolveError
from fishopt.formulations.fit import Design, Observed, fit_problem, fitted_name, sd_name
from fishopt.formulations.problem import Problem
from fishopt.scenarios import schema
from fishopt.solvers.direct.collocation import CasadiCollocation
from fishopt.solvers.direct.curvature import Quadratic, quadratic
from fishopt.solvers.mesh import Mesh, even_mesh
from fishopt.solvers.search.methods import Options, Transcription, solve_each
from fishopt.solvers.search.multistart import UNTRUSTWORTHY, distinct, survivors
from fishopt.solvers.search.refinement import Accuracy, refine
from fishopt.solvers.solution import Guess, Solution
from fishopt.studies.fit.design import LEAST_SD
from fishopt.studies.fit.starts import guess_at, scattered
from fishopt.studies.workers import IN_THIS_PROCESS, Workers

MOST_STARTS = 32
_ENOUGH_AGREEING = 6
_TOLERANCE = 1e-6
_MOST_REFINED = 4
_BY_DEFAULT = Options()


@dataclass(frozen=True)
class Estimation:
    design: Design
    solution: Solution
    accuracy: Accuracy
    starts: int
    agreeing: int  # how many of them reached the best value
    transcription: Transcription | None = None  # on the solution's meshes, if one is at hand

    @property
    def meshes(self) -> list[Mesh]:
        return [path.mesh for path in self.solution.paths]

    @cached_property
    def local(self) -> tuple[CasadiCollocation, Solution]:
        """The CasADi transcription and the solution in it, whichever back end found that."""
        problem = self.solution.problem
        if isinstance(self.transcription, CasadiCollocation):
            return self.transcription, self.solution
        transcription = CasadiCollocation(problem, self.meshes, self.solution.paths[0].rule)
        if self.solution.restart:
            return transcription, self.solution
        again = transcription.solve(problem, self.solution.guess(), "near")
        if not again.convergence.converged:
            raise SolveError("The two back ends do not agree on the fit, so its uncertainty is unknown.", self.solution)
        return transcription, again

    @property
    def observations(self) -> int:
        return sum(len(self.design.counted(series)) for series in self.design.compared)

    @property
    def weight(self) -> float:
        """Turns the objective into a negative log-likelihood. Least squares take their variance from the residuals."""
        if self.design.errors == "log":
            return 1.0
        free = max(self.observations - sum(each.variable.size for each in self.design.estimated.values()), 1)
        return free / (2 * max(self.solution.objective, 1e-12))

    @cached_property
    def curvature(self) -> Quadratic:
        return quadratic(*self.local, self.weight)

    def sd(self, series: Observed) -> float | None:
        return (
            float(self.solution.unknowns[sd_name(series)][0])
            if sd_name(series) in self.solution.unknowns
            else series.sd
        )


def estimate(
    design: Design,
    settings: schema.Fit,
    options: Options = _BY_DEFAULT,
    workers: Workers = IN_THIS_PROCESS,
    also_from: Sequence[Guess] = (),
) -> Estimation:
    problem = fit_problem(design)
    # With process error the likelihood is best where the path runs through every observation and their sd is zero.
    # So these sds are held while the rest is solved, and then set from the residuals.
    held = [series for series in design.compared if design.process_sd and sd_name(series) in design.estimated]
    problem = problem.with_bounds({sd_name(series): (0.2, 0.2) for series in held})
    meshes = [even_mesh(each, 4 if number else 1) for number, each in enumerate(problem.trajectories)]
    guesses = [*also_from, *scattered(design, problem, settings.starts or MOST_STARTS, settings.seed)]
    # Seasons cut the mesh fine enough for a lower degree to find the optima, at half the cost.
    rough = replace(options, degree=2) if design.system.model.seasons else options
    attempts = _from_starts(problem, meshes, guesses, rough, workers, stop_early=settings.starts is None)
    found = sorted((each for each in attempts if each.convergence.converged), key=lambda each: each.objective)
    if not found:
        raise _failure(design, settings, attempts)

    built: dict[tuple[int, ...], Transcription] = {}

    def solve_on(meshes: Sequence[Mesh], earlier: Solution) -> Solution:
        transcription = built[tuple(map(len, meshes))] = options.transcribe(earlier.problem, meshes)
        finer = transcription.solve(earlier.problem, earlier.guess(), "near")
        return finer if finer.convergence.converged else transcription.solve(earlier.problem, earlier.guess())

    def finish(candidate: Solution) -> tuple[Solution, Accuracy]:
        solution = candidate if rough is options else solve_on(meshes, candidate)
        if solution.convergence.converged:
            if held:
                solution = _with_residual_sds(design, solution, held)
            solution, accuracy = refine(solution, solve_on, _TOLERANCE)
            if accuracy.resimulation_error <= UNTRUSTWORTHY:
                return solution, accuracy
        raise SolveError(
            "The fit does not hold when it is simulated again. Narrow the bounds of the fastest rates.", found[0]
        )

    def promises_more(candidate: Solution, refined: Solution) -> bool:
        return not held and _beats(candidate, refined)  # with other sds the objectives no longer compare

    optima = distinct(found, _beats)
    best = survivors(optima, finish, promises_more, _MOST_REFINED)[0][0]
    agreeing = sum(not _beats(each, best.rough) and not _beats(best.rough, each) for each in found)
    transcription = built.get(tuple(len(path.mesh) for path in best.solution.paths)) if len(optima) == 1 else None
    return Estimation(design, best.solution, best.accuracy, len(attempts), agreeing, transcription)


def continued(design: Design, earlier: Estimation) -> Guess:
    """A start for a fit over the same years or fewer, at an earlier fit's estimates."""
    sizes = {name: each.variable.size for name, each in design.estimated.items()}
    values = {name: value[: sizes[name]] for name, value in earlier.solution.unknowns.items() if name in sizes}
    states = earlier.solution.paths[0].course().states_at(np.arange(design.years + 1.0))
    return guess_at(design, fit_problem(design), values, states)


def _from_starts(
    problem: Problem, meshes: list[Mesh], guesses: list[Guess], options: Options, workers: Workers, stop_early: bool
) -> list[Solution]:
    attempts: list[Solution] = []
    reached: list[float] = []
    for solution in workers.stream("Fitting from many starts", partial(solve_each, problem, meshes, options), guesses):
        attempts.append(solution)
        if solution.convergence.converged:
            reached.append(solution.objective)
        if stop_early and sum(value <= min(reached) + _gap(solution) for value in reached) >= _ENOUGH_AGREEING:
            break
    return attempts


def _gap(solution: Solution) -> float:
    """Objectives closer than this are one optimum."""
    return 1e-3 * solution.problem.scale


def _beats(first: Solution, second: Solution) -> bool:
    return first.objective < second.objective - _gap(first)


def _with_residual_sds(design: Design, solution: Solution, held: list[Observed]) -> Solution:
    """MacKay's update: each sd is that of its residuals, over the degrees of freedom that the fit has left them."""
    transcription = CasadiCollocation(solution.problem, [path.mesh for path in solution.paths], solution.paths[0].rule)
    solution = transcription.solve(solution.problem, solution.guess(), "near")
    for _ in range(12):
        slopes = quadratic(transcription, solution).outputs
        outputs = solution.outputs
        sds = {}
        for series in held:
            counted, sd = design.counted(series), solution.unknowns[sd_name(series)][0]
            fitted = outputs[fitted_name(series)][counted]
            whole = series.sds(sd, counted)
            spent = ((slopes[fitted_name(series)][counted] / (fitted * whole)[:, None]) ** 2).sum()
            squares = (np.log(fitted / series.values[counted]) ** 2 / whole**2).sum() / max(len(counted) - spent, 1.0)
            # The further sd moves until the standardised residuals have a variance of one.
            variance = sd**2 + (squares - 1) / np.mean(whole**-2.0)
            sds[sd_name(series)] = max(float(np.sqrt(max(variance, 0.0))), 30 * LEAST_SD)
        if all(abs(np.log(sd / solution.unknowns[name][0])) < 0.01 for name, sd in sds.items()):
            break
        problem = solution.problem.with_bounds({name: (sd, sd) for name, sd in sds.items()})
        if not (again := transcription.solve(problem, solution, "near")).convergence.converged:
            break
        solution = again
    return solution


def _failure(design: Design, settings: schema.Fit, attempts: list[Solution]) -> SolveError:
    last = attempts[-1]
    if design.exact and (shortfall := _shortfall(design, settings)):
        return SolveError(
            f"The stock cannot supply the landings within these bounds: {shortfall}. "
            'Widen the bounds, or set fit.harvest = "yearly".',
            last,
        )
    if (design.stable or design.max_multiplier) and any(each.convergence.infeasible for each in attempts):
        return SolveError(
            "The fit is infeasible: no estimates within the bounds give a stable state with every stock positive. "
            "Widen the bounds, or set fit.stable = false and leave out fit.max_multiplier.",
            last,
        )
    hint = " If the model has no stable equilibrium, set fit.stable = false." if design.stable else ""
    return SolveError(
        f"The fit did not converge from any of {len(attempts)} starts ({last.convergence.status}). "
        f"Check the bounds against the data's units.{hint}",
        last,
    )


def _shortfall(design: Design, settings: schema.Fit) -> str:
    """The landings that the closest possible fit falls short of."""
    observed = [replace(each, sd=0.02) if each.kind == "landings" else each for each in design.observed]
    try:
        closest = estimate(replace(design, exact=False, observed=observed), settings.model_copy(update={"starts": 6}))
    except SolveError:
        return ""
    outputs = closest.solution.outputs
    short = [
        (
            fitted / landed,
            f"{each.name} in {design.system.start_year + year} is {landed:,.6g}, and it can supply {fitted:,.4g}",
        )
        for each in observed
        for year, (landed, fitted) in enumerate(zip(each.values, outputs[fitted_name(each)]))
        if each.kind == "landings" and fitted < 0.99 * landed
    ]
    return "; ".join(text for _, text in sorted(short)[:3])
