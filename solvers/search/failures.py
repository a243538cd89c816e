"""Saying why a plan has no answer."""

from collections.abc import Sequence

import casadi as ca

from fishopt.errors import SolveError
from fishopt.formulations.problem import Problem
from fishopt.solvers import units
from fishopt.solvers.search.refinement import assess
from fishopt.solvers.solution import Solution


def failure(attempts: Sequence[Solution]) -> SolveError:
    """Why no attempt gave an answer."""
    if not attempts:
        return SolveError("No constant control can be simulated to the end, so the method has nowhere to start.")
    last = next((each for each in attempts if each.convergence.infeasible), attempts[-1])
    if not last.convergence.infeasible:
        remedy = "Check that the objective is bounded, and that the equations are defined wherever the states may go."
        if _has_corners(last.problem):
            remedy = (
                "The optimum may lie on a corner of abs, min or max, where no method can rest. Write min(a, b) as a "
                'control w of its own, with plan.always = ["w <= a", "w <= b"]; max and abs take >=.'
            )
        remedy = last.convergence.remedy or remedy
        return SolveError(
            f"{last.convergence.solver[0].upper()}{last.convergence.solver[1:]}: {last.convergence.status}. {remedy}",
            last,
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


def _has_corners(problem: Problem) -> bool:
    functions, corners = (problem.trajectories[0].dynamics, problem.points), (ca.OP_FABS, ca.OP_FMIN, ca.OP_FMAX)
    return any(each.instruction_id(k) in corners for each in functions for k in range(each.n_instructions()))
