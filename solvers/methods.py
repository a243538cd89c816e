"""One entry for solving a plan, with interchangeable methods."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import Protocol

import numpy as np

from fishopt.errors import InputError, SolveError, suggestion
from fishopt.formulations.problem import Problem
from fishopt.solvers import guesses, units
from fishopt.solvers.collocation import CasadiCollocation
from fishopt.solvers.ipopt import SOLVERS, Start
from fishopt.solvers.mesh import Mesh, even_mesh
from fishopt.solvers.refinement import Accuracy, assess, objective_size, refine
from fishopt.solvers.rules import Rule, collocation_rule
from fishopt.solvers.scaling import rescaled, scales_differ
from fishopt.solvers.solution import Guess, Solution

METHODS = ("direct", "indirect", "textbook", "shooting")
BACKENDS = ("casadi", "pyomo")
_FIRST_INTERVALS = 48
_ATTEMPTS = 3
_UNTRUSTWORTHY = 1e-3  # a refined solution whose error is still above this is no answer


class Transcription(Protocol):
    def solve(self, problem: Problem, guess: Guess, start: Start = "cold") -> Solution: ...


@dataclass(frozen=True)
class Options:
    method: str = "direct"
    backend: str = "casadi"
    solver: str = "bundled"
    rule: str = "radau"
    degree: int = 3
    intervals: int | None = None  # without it the mesh is refined
    tolerance: float = 1e-6
    starts: int = 1
    seed: int = 0

    def __post_init__(self) -> None:
        for name, known in (("method", METHODS), ("backend", BACKENDS), ("solver", SOLVERS)):
            if getattr(self, name) not in known:
                raise InputError(
                    f"Unknown {name} {getattr(self, name)!r}; {suggestion(str(getattr(self, name)), known)}"
                )

    def transcribe(self, problem: Problem, meshes: Sequence[Mesh]) -> Transcription:
        rule: Rule = collocation_rule(self.rule, self.degree)
        if self.backend == "pyomo":
            from fishopt.solvers.pyomo_collocation import PyomoCollocation

            return PyomoCollocation(problem, meshes, rule, self.solver)
        return CasadiCollocation(problem, meshes, rule, self.solver)


@dataclass(frozen=True)
class Outcome:
    solution: Solution
    accuracy: Accuracy
    optima: tuple[float, ...]  # the objective that each converged start reached on the first mesh, best first
    iterations: int
    seconds: float


Attempt = Callable[[Problem, Mesh, Guess, Solution | None], Solution]


def solve(problem: Problem, options: Options, start: Solution | None = None) -> Outcome:
    """Solve a problem of one trajectory from the method's own guesses, or from `start`."""
    began = time.perf_counter()
    problem = guesses.with_control_scales(problem)
    trajectory, method = problem.trajectories[0], _method(problem, options, start)
    attempts: list[Solution] = []

    def attempt(problem: Problem, mesh: Mesh, guess: Guess, earlier: Solution | None) -> Solution:
        attempts.append(method(rescaled(problem, guess), mesh, guess, earlier))
        return attempts[-1]

    def solve_on(meshes: Sequence[Mesh], earlier: Solution) -> Solution:
        finer = attempt(earlier.problem, meshes[0], earlier.guess(), earlier)
        return finer if finer.effort.converged else attempt(earlier.problem, meshes[0], earlier.guess(), None)

    # A fine mesh that the user asks for is reached from a coarse one, where the hard early iterations are cheap.
    wanted = even_mesh(trajectory, options.intervals or _FIRST_INTERVALS)
    coarse = even_mesh(trajectory, _FIRST_INTERVALS)
    first = coarse if len(wanted) > 4 * len(coarse) and options.method != "textbook" else wanted
    found = [solve_on([start.paths[0].mesh], start)] if start else list(_from_starts(problem, first, options, attempt))
    if (
        not found
        and options.method != "textbook"
        and not trajectory.jumps
        and (first is coarse or not options.intervals)
    ):
        # A coarse mesh can make a feasible problem infeasible, or a stable one unstable.
        found = list(
            islice(_from_starts(problem, wanted if options.intervals else first.split(5), options, attempt, 1), 1)
        )
    if not found:
        raise failure(attempts)
    found.sort(key=lambda solution: problem.sense * solution.objective)
    best = found[0]
    if options.intervals and len(best.paths[0].mesh) != len(wanted):
        best = solve_on([wanted], best)
    for _ in range(3):
        if not best.effort.converged or not scales_differ(best.problem, rescaled(best.problem, best.guess()), 100):
            break
        again = solve_on([best.paths[0].mesh], best)
        best = again if again.effort.converged else best
    if not best.effort.converged:
        raise failure([best])
    tolerance = options.tolerance
    best, accuracy = (best, assess(best, tolerance)) if options.intervals else refine(best, solve_on, tolerance)
    worst = max(accuracy.resimulation_error, accuracy.control_error)
    if not options.intervals and not worst <= max(_UNTRUSTWORTHY, 10 * tolerance):
        raise SolveError(
            f"The answer does not hold as the mesh is refined: its error is still {worst:.1e} on "
            f"{len(best.paths[0].mesh)} intervals. The objective may be unbounded, or the best control an impulse; "
            "give the controls bounds.",
            best,
        )
    iterations = sum(max(len(each.effort.residuals) - 1, 0) for each in attempts)
    return Outcome(best, accuracy, tuple(each.objective for each in found), iterations, time.perf_counter() - began)


def distinct_optima(outcome: Outcome) -> list[float]:
    gap = 1e-4 * objective_size(outcome.solution)
    return [value for k, value in enumerate(outcome.optima) if k == 0 or abs(value - outcome.optima[k - 1]) > gap]


def failure(attempts: Sequence[Solution]) -> SolveError:
    """Why no attempt gave an answer."""
    if not attempts:
        return SolveError("No constant control can be simulated to the end, so the method has nowhere to start.")
    last = next((each for each in attempts if each.effort.infeasible), attempts[-1])
    if not last.effort.infeasible:
        remedy = (
            "Check that the objective is bounded, and that the equations are defined and smooth (no abs, min or max "
            "at its corner) wherever the states may go."
        )
        if last.effort.solver == "textbook sweep":
            remedy = "It chatters on singular arcs, where the indirect method does not."
        return SolveError(
            f"{last.effort.solver[0].upper()}{last.effort.solver[1:]}: {last.effort.status}. {remedy}", last
        )
    accuracy, problem = assess(last, 1.0), last.problem
    excess = last.points()[1] / units.scales(problem.conditions)
    broken = {
        each.label for each, value in zip(problem.conditions, excess) if (abs(value) if each.equality else value) > 1e-6
    }
    broken |= {
        each.label
        for each, value in zip(problem.trajectories[0].path, accuracy.replays[0].violations)
        if value.max() > 1e-4
    }
    labels = sorted(broken or {each.label for each in (*problem.conditions, *problem.trajectories[0].path)}) or [
        "the equations up to the horizon"
    ]
    return SolveError(
        f"The problem is infeasible: no controls within their bounds were found that meet {'; '.join(labels[:6])}. "
        "Relax these conditions, or widen the bounds.",
        last,
    )


def _from_starts(
    problem: Problem, mesh: Mesh, options: Options, attempt: Attempt, tries: int = _ATTEMPTS
) -> Iterator[Solution]:
    """The first plain guess that converges, and then the random starts that do."""
    starts: Iterator[Guess] = islice(guesses.plain_guesses(problem, mesh), 1 if options.method == "textbook" else tries)
    if options.method == "direct":
        starts = chain(starts, [guesses.resting_guess(problem, mesh)])
    infeasible = 0
    for guess in starts:
        solution = attempt(problem, mesh, guess, None)
        infeasible += solution.effort.infeasible
        if solution.effort.converged:
            yield solution
        if solution.effort.converged or infeasible == 2:
            break
    random = np.random.default_rng(options.seed)
    for _ in range(options.starts - 1):
        solution = attempt(problem, mesh, guesses.random_guess(problem, mesh, random), None)
        if solution.effort.converged:
            yield solution


def _method(problem: Problem, options: Options, start: Solution | None) -> Attempt:
    if options.method == "direct":
        return lambda problem, mesh, guess, earlier: options.transcribe(problem, [mesh]).solve(
            problem, guess, "cold" if earlier is None else "at" if earlier is start else "near"
        )
    from fishopt.solvers import shooting, sweep, textbook

    module = {"indirect": sweep, "textbook": textbook, "shooting": shooting}[options.method]
    if reason := module.obstacle(problem):
        raise InputError(
            f"The {options.method} method does not apply: {reason}. Use the direct or the indirect method."
        )
    return module.solve
