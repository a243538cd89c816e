"""Choosing among the optima that several starts reach, for fits and plans alike.

Starts are solved on a coarse mesh, which can flatter a wild path. So an optimum counts only once it has survived
refinement, and a rival is refined too as long as its rough value promises more.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from fishopt.errors import SolveError
from fishopt.solvers.search.refinement import Accuracy
from fishopt.solvers.solution import Solution

UNTRUSTWORTHY = 1e-3  # a refined solution whose error is still above this is no answer

Beats = Callable[[Solution, Solution], bool]  # whether the first is better by more than the solver's noise


@dataclass(frozen=True)
class Survivor:
    solution: Solution
    accuracy: Accuracy
    rough: Solution  # what it was refined from


def distinct(found: Sequence[Solution], beats: Beats) -> list[Solution]:
    """Best first. Of equal optima the earliest stays, so that further starts change nothing unless they do better."""
    kept: list[Solution] = []
    for each in found:
        if all(beats(each, other) or beats(other, each) for other in kept):
            kept.append(each)
    return sorted(kept, key=lambda each: each.problem.sense * each.objective)


def survivors(
    candidates: Sequence[Solution], finish: Callable[[Solution], tuple[Solution, Accuracy]], beats: Beats, most: int
) -> tuple[list[Survivor], list[Solution]]:
    """Refine at most `most` candidates in turn. Returns those that held, best first, and those not tried.

    `finish` raises a SolveError for one that does not hold. If none holds, the first such error is raised.
    """
    waiting = list(candidates)
    held: list[Survivor] = []
    errors: list[SolveError] = []
    while waiting and len(held) + len(errors) < most:
        rough = waiting.pop(0)
        try:
            held.append(Survivor(*finish(rough), rough))
        except SolveError as error:
            errors.append(error)
        held.sort(key=lambda each: each.solution.problem.sense * each.solution.objective)
        if held and not any(beats(each, held[0].solution) for each in waiting):
            break
    if not held:
        raise errors[0]
    return held, waiting
