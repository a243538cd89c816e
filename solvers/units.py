"""A problem's functions in the solver's units, where every quantity is of order one and the objective is minimised."""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from fishopt.formulations.builder import column, symbols_for
from fishopt.formulations.problem import Condition, Problem, Trajectory, Variable


def scales(parts: Sequence[Variable | Condition]) -> np.ndarray:
    return np.array([part.scale for part in parts], dtype=float)


def inward(variables: Sequence[Variable], values: np.ndarray) -> np.ndarray:
    """Each row of `values` belongs to one variable."""
    return np.array([each.inward(row) for each, row in zip(variables, values)]).reshape(np.shape(values))


def outward(variables: Sequence[Variable], values: np.ndarray) -> np.ndarray:
    return np.array([each.outward(row) for each, row in zip(variables, values)]).reshape(np.shape(values))


def outward_symbols(variables: Sequence[Variable], symbols: ca.SX) -> ca.SX:
    return ca.vertcat(ca.SX(0, symbols.shape[1]), *(each.outward(symbols[k, :]) for k, each in enumerate(variables)))


def scaled_dynamics(problem: Problem, trajectory: Trajectory) -> ca.Function:
    """(t, x, u, z, p) to the change, the discounted cost, the totals' rates and the path conditions.

    The change of a flow is the rate of the solver's own coordinate. That of a jump is the next state over its
    scale, never a logarithm: an iterate may make it negative.
    """
    t, x, u, z, p = symbols_for(trajectory.dynamics)
    unknowns = [problem.named_unknowns[argument.source] for argument in trajectory.unknown_arguments]
    states = outward_symbols(trajectory.states, x)
    change, payoff, totals, path, _ = trajectory.dynamics(
        t, states, outward_symbols(trajectory.controls, u), outward_symbols(unknowns, z), p
    )
    units = [states[k] if s.logarithmic and not trajectory.jumps else s.scale for k, s in enumerate(trajectory.states)]
    outputs = [
        change / column(units),
        problem.sense / problem.scale * ca.exp(-problem.discount * t) * payoff,
        totals / column(list(scales(trajectory.totals))),
        path / column(list(scales(trajectory.path))),
    ]
    return ca.Function("scaled", [t, x, u, z, p], [ca.densify(output) for output in outputs])


def scaled_points(problem: Problem) -> ca.Function:
    """As `Problem.points`, giving the cost, the constraints, the outputs and each trajectory's first state."""
    z, p, *along = symbols = symbols_for(problem.points)
    unknowns = column([each.outward(z[problem.unknown_slices[each.name]]) for each in problem.unknowns])
    kinds = [group for trajectory in problem.trajectories for group in (trajectory.states, trajectory.totals)]
    terms, constraints, outputs = problem.points(unknowns, p, *map(outward_symbols, kinds, along))
    states = [state for trajectory in problem.trajectories for state in trajectory.states]
    ratios = ca.vertsplit(problem.starts(unknowns, p) / scales(states))
    starts = [ca.log(ratio) if state.logarithmic else ratio for state, ratio in zip(states, ratios)]
    constraints = constraints / column(list(scales(problem.conditions)))
    return ca.Function("points", symbols, [problem.sense / problem.scale * terms, constraints, outputs, column(starts)])


def unknowns_inward(problem: Problem, values: dict[str, np.ndarray] | str) -> np.ndarray:
    """The vector of unknowns: these values, or the field of that name, such as "lower"."""
    parts = [
        each.inward(getattr(each, values) if isinstance(values, str) else values[each.name])
        for each in problem.unknowns
    ]
    return np.concatenate([np.empty(0), *parts])


def unknowns_outward(problem: Problem, vector: np.ndarray) -> dict[str, np.ndarray]:
    return {each.name: each.outward(vector[problem.unknown_slices[each.name]]) for each in problem.unknowns}


def control_bounds(trajectory: Trajectory, pieces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the free controls, in the user's units, each (controls, len(pieces))."""
    shape = (len(trajectory.controls), len(pieces))
    return (
        np.reshape([control.lower[pieces] for control in trajectory.controls], shape),
        np.reshape([control.upper[pieces] for control in trajectory.controls], shape),
    )
