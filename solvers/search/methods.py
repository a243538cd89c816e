"""One entry for solving a plan, with interchangeable methods."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from operator import call
from typing import Any, Protocol

from fishopt.errors import InputError, SolveError, suggestion
from fishopt.formulations.problem import Problem
from fishopt.solvers.direct.collocation import CasadiCollocation
from fishopt.solvers.direct.ipopt import SOLVERS, Start
from fishopt.solvers.mesh import Mesh, even_mesh
from fishopt.solvers.rules import Rule, collocation_rule
from fishopt.solvers.search import guesses
from fishopt.solvers.search.failures import failure
from fishopt.solvers.search.multistart import UNTRUSTWORTHY, distinct, survivors
from fishopt.solvers.search.refinement import Accuracy, assess, refine, relative_lead
from fishopt.solvers.search.scaling import rescaled, scales_differ
from fishopt.solvers.solution import Guess, Solution

METHODS = ("direct", "indirect", "textbook", "shooting")
BACKENDS = ("casadi", "pyomo")
_FIRST_INTERVALS = 48
_ATTEMPTS = 3
_SAME = 1e-4  # objectives closer than this are one optimum


class DoesNotApply(InputError):
    """The method cannot take this kind of problem."""

    def __init__(self, method: str, reason: str) -> None:
        super().__init__(method, reason)
        self.method, self.reason = method, reason

    def __str__(self) -> str:
        return f"The {self.method} method does not apply: {self.reason}. Use the direct or the indirect method."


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
    work: int = 10**9

    def __post_init__(self) -> None:
        for name, known in (("method", METHODS), ("backend", BACKENDS), ("solver", SOLVERS)):
            if getattr(self, name) not in known:
                raise InputError(
                    f"Unknown {name} {getattr(self, name)!r}; {suggestion(str(getattr(self, name)), known)}"
                )

    def transcribe(self, problem: Problem, meshes: Sequence[Mesh]) -> Transcription:
        rule: Rule = collocation_rule(self.rule, self.degree)
        if self.backend == "pyomo":
            from fishopt.solvers.direct.pyomo_collocation import PyomoCollocation

            return PyomoCollocation(problem, meshes, rule, self.solver)
        return CasadiCollocation(problem, meshes, rule, self.solver)


@dataclass(frozen=True)
class Outcome:
    solution: Solution
    accuracy: Accuracy
    optima: tuple[float, ...]  # that the starts reached, this one first; the rest may be on a coarse mesh
    iterations: int
    seconds: float


Attempt = Callable[[Problem, Mesh, Guess, Solution | None], Solution]
Runner = Callable[[Callable[[Sequence[Guess]], Iterator[Any]], Sequence[Guess]], Iterator[Any]]  # a task over guesses


def solve(problem: Problem, options: Options, start: Solution | None = None, run_starts: Runner = call) -> Outcome:
    """Solve a problem of one trajectory from the method's own guesses, or from `start`.

    `run_starts` runs the further starts, in other processes if it likes.
    """
    began = time.perf_counter()
    search = _Search(guesses.with_control_scales(problem), options, start)
    held, untried = survivors(distinct(search.rough_optima(run_starts), _beats), search.finished, _beats, _ATTEMPTS)
    best, accuracy = held[0].solution, held[0].accuracy
    others = [each for each in distinct([each.solution for each in held] + untried, _beats) if _beats(best, each)]
    iterations = sum(max(len(each.convergence.residuals) - 1, 0) for each in search.attempts)
    return Outcome(
        best, accuracy, tuple(each.objective for each in (best, *others)), iterations, time.perf_counter() - began
    )


def _beats(first: Solution, second: Solution) -> bool:
    return relative_lead(first, second) > _SAME


class _Search:
    """One method's attempts at one problem."""

    def __init__(self, problem: Problem, options: Options, start: Solution | None) -> None:
        self.problem, self.options, self.start = problem, options, start
        self.method = _method(problem, options, start)
        self.wanted = even_mesh(problem.trajectories[0], options.intervals or _FIRST_INTERVALS)
        self.attempts: list[Solution] = []

    def rough_optima(self, run_starts: Runner) -> list[Solution]:
        options, trajectory = self.options, self.problem.trajectories[0]
        # A fine mesh that the user asks for is reached from a coarse one, where the hard early iterations are cheap.
        coarse, textbook = even_mesh(trajectory, _FIRST_INTERVALS), options.method == "textbook"
        mesh = coarse if len(self.wanted) > 4 * len(coarse) and not textbook else self.wanted
        if self.start:
            return [self._solve_on([self.start.paths[0].mesh], self.start)]
        first = self._first_converged(mesh, 1 if textbook else _ATTEMPTS)
        if not (first or textbook or trajectory.jumps) and (mesh is coarse or not options.intervals):
            # A coarse mesh can make a feasible problem infeasible, or a stable one unstable.
            mesh = self.wanted if options.intervals else mesh.split(5)
            first = self._first_converged(mesh, 1)
        found = [first] if first else []
        if options.starts > 1:
            others = guesses.further_guesses(self.problem, mesh, options.starts - 1, options.seed)
            scaled = rescaled(self.problem, first.guess() if first else others[0])
            further = list(run_starts(partial(solve_each, scaled, [mesh], options), others))
            self.attempts += further
            found += [each for each in further if each.convergence.converged]
        if not found:
            raise failure(self.attempts)
        return found

    def finished(self, solution: Solution) -> tuple[Solution, Accuracy]:
        """On the mesh that the user asks for or that accuracy needs, and with scales that suit it."""
        fixed, tolerance = self.options.intervals, self.options.tolerance
        if fixed and len(solution.paths[0].mesh) != len(self.wanted):
            solution = self._solve_on([self.wanted], solution)
        if not solution.convergence.converged:
            raise failure([solution])
        for rounds in range(4):
            suited = rescaled(solution.problem, solution.guess())
            if rounds == 3 or not scales_differ(solution.problem, suited, 100):
                break
            if (again := self._solve_on([solution.paths[0].mesh], solution)).convergence.converged:
                solution = again
        if scales_differ(solution.problem, suited, 1e6):
            raise SolveError(
                "The states or controls run off to sizes at which the optimum cannot be confirmed. Give them bounds.",
                solution,
            )
        if fixed:
            return solution, assess(solution, tolerance)
        solution, accuracy = refine(solution, self._solve_on, tolerance)
        worst = max(accuracy.resimulation_error, accuracy.control_error)
        if not worst <= max(UNTRUSTWORTHY, 10 * tolerance):
            raise SolveError(
                f"The answer does not hold as the mesh is refined: its error is still {worst:.1e} on "
                f"{len(solution.paths[0].mesh)} intervals. The objective may be unbounded, or the best control an "
                "impulse; give the controls bounds.",
                solution,
            )
        return solution, accuracy

    def _first_converged(self, mesh: Mesh, tries: int) -> Solution | None:
        """From the plain guesses in turn. Two that end infeasible are enough to believe it."""
        starts: Iterator[Guess] = islice(guesses.plain_guesses(self.problem, mesh), tries)
        if self.options.method in ("direct", "indirect"):
            starts = chain(starts, [guesses.steady_guess(self.problem, mesh)])
        infeasible = 0
        for guess in starts:
            solution = self._attempt(self.problem, mesh, guess, None)
            if solution.convergence.converged:
                return solution
            if (infeasible := infeasible + solution.convergence.infeasible) == 2:
                break
        return None

    def _solve_on(self, meshes: Sequence[Mesh], earlier: Solution) -> Solution:
        finer = self._attempt(earlier.problem, meshes[0], earlier.guess(), earlier)
        return (
            finer if finer.convergence.converged else self._attempt(earlier.problem, meshes[0], earlier.guess(), None)
        )

    def _attempt(self, problem: Problem, mesh: Mesh, guess: Guess, earlier: Solution | None) -> Solution:
        self.attempts.append(self.method(rescaled(problem, guess), mesh, guess, earlier))
        return self.attempts[-1]


def solve_each(
    problem: Problem, meshes: Sequence[Mesh], options: Options, starts: Sequence[Guess]
) -> Iterator[Solution]:
    """One attempt from each scattered start, with no refinement."""
    if options.method == "direct":
        transcription = options.transcribe(problem, meshes)
        return (transcription.solve(problem, guess, "scattered") for guess in starts)
    method = _method(problem, options, None)
    return (method(rescaled(problem, guess), meshes[0], guess, None) for guess in starts)


def _method(problem: Problem, options: Options, start: Solution | None) -> Attempt:
    if options.method == "direct":

        def collocate(problem: Problem, mesh: Mesh, guess: Guess, earlier: Solution | None) -> Solution:
            kind: Start = "cold"
            if earlier is not None:
                kind = "at" if earlier is start else "near"
            return options.transcribe(problem, [mesh]).solve(problem, guess, kind)

        return collocate
    from fishopt.solvers.indirect import shooting, sweep, textbook

    module = {"indirect": sweep, "textbook": textbook, "shooting": shooting}[options.method]
    if reason := module.obstacle(problem):
        raise DoesNotApply(options.method, reason)
    return module.solve
