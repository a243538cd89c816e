"""Multiple shooting on Pontryagin's boundary-value problem.

The control law, u = argmin H within the bounds, closes the state and costate equations. Newton's method then finds
the states and costates at the nodes, and the end conditions' multipliers, that join the intervals up.
"""

from dataclasses import replace

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fishopt.formulations.builder import column, symbols_for
from fishopt.formulations.problem import Problem
from fishopt.solvers import units
from fishopt.solvers.evaluation import evaluate, evaluate_sparse
from fishopt.solvers.hamiltonian import slope_function
from fishopt.solvers.indirect import sweep
from fishopt.solvers.indirect.passes import SIMPSON, Backward, Forward, Passes
from fishopt.solvers.mesh import Mesh
from fishopt.solvers.solution import Convergence, Guess, Solution

_MOST_ITERATIONS = 80
_JOINED = 1e-10


def obstacle(problem: Problem) -> str | None:
    trajectory = problem.trajectories[0]
    if trajectory.duration or trajectory.chosen_starts:
        return "it takes the final time and the first state as given"
    if problem.unknowns:
        return "a control is held, so it has no law at each instant"
    before_end = any(
        col < problem.points.numel_in(2) - len(trajectory.states) for col in problem.points.jac_sparsity(1, 2).get_col()
    )
    if trajectory.path or trajectory.totals or before_end:
        return "it cannot place the arcs of constraints along the path"
    slopes = slope_function(problem, trajectory)
    curvature = slopes(*symbols_for(slopes))[2]
    linear = [control.name for k, control in enumerate(trajectory.controls) if curvature[k].is_zero()]
    return f"the Hamiltonian is linear in {', '.join(linear)}, so the control law is not regular" if linear else None


def solve(problem: Problem, mesh: Mesh, guess: Guess, earlier: Solution | None, most_iterations: int) -> Solution:
    solution = _shoot(problem, mesh, guess, earlier)
    if solution.convergence.converged or earlier:
        return solution
    # Newton's method needs costates that are roughly right. Where a constant control's are not, a sweep's are.
    swept = sweep.solve(problem, mesh, guess, None, most_iterations)
    return _shoot(problem, mesh, swept.guess(), swept) if swept.convergence.converged else solution


def _shoot(problem: Problem, mesh: Mesh, guess: Guess, earlier: Solution | None) -> Solution:
    passes, count = Passes(problem, mesh, guess), len(problem.trajectories[0].states)
    with np.errstate(all="ignore"):
        ahead = passes.forward(np.clip(passes.start, passes.lower, passes.upper))
        unknown = _first_nodes(passes, ahead, earlier)
        gaps, jacobian = _boundary_value_problem(passes, ahead.values[passes.states[:, 0]])
        controls = ahead.values[passes.controls]
        history = []
        for _ in range(_MOST_ITERATIONS):
            gap, following, costs, middles = evaluate(gaps, unknown, controls)
            history.append(float(max(np.abs(gap).max(), np.abs(following - controls).max())))
            if not history[-1] > _JOINED:
                break
            if (moved := _newton(gaps, jacobian, unknown, controls, gap.ravel())) is None:
                break
            unknown, controls = moved, evaluate(gaps, moved, controls)[1]
        converged = history[-1] <= 100 * _JOINED
        convergence = Convergence(
            "multiple shooting", converged, "converged" if converged else "the intervals do not join up", tuple(history)
        )

        nodes = unknown[: 2 * count * (len(mesh) + 1)].reshape((2 * count, -1), order="F")
        values = np.zeros(passes.size)
        values[passes.controls], values[passes.states] = following, nodes[:count]
        costates = np.stack([nodes[count:, :-1], middles[count:], nodes[count:, 1:]], axis=1)
        solution = passes.solution(
            Forward(values, middles[:count], costs[0], float(costs.sum()), np.empty(0)),
            Backward(np.empty(0), np.empty(0), costates, nodes[count:, 0], np.empty(passes.totals.shape)),
            unknown[nodes.size :],
            convergence,
        )
    # The path holds each interval's mean control, which re-simulates to second order only.
    return replace(solution, paths=(replace(solution.paths[0], rule=replace(SIMPSON, order=2)),))


def _first_nodes(passes: Passes, ahead: Forward, earlier: Solution | None) -> np.ndarray:
    problem, states = passes.problem, passes.trajectory.states
    if earlier:
        nodes = units.inward(states, earlier.paths[0].course().states_at(passes.mesh.times))
        prices = earlier.prices * units.scales(problem.conditions) / (problem.sense * problem.scale)
        return np.append(np.vstack([nodes, passes.costates_of(earlier)]).ravel(order="F"), prices)
    prices = np.zeros(len(problem.conditions))
    costates = passes.backward(ahead, prices).costates
    nodes = np.vstack([ahead.values[passes.states], np.hstack([costates[:, 0], costates[:, 2, -1:]])])
    return np.append(nodes.ravel(order="F"), prices)


def _newton(
    gaps: ca.Function, jacobian: ca.Function, unknown: np.ndarray, controls: np.ndarray, gap: np.ndarray
) -> np.ndarray | None:
    """A step that shrinks the gaps. Controls on their bounds can make the Jacobian singular; damping then helps."""
    slopes = evaluate_sparse(jacobian, unknown, controls)
    for damping in (0.0, 1e-8, 1e-4, 1e-1):
        try:
            if damping:
                step = splu((slopes.T @ slopes + damping * sparse.eye(len(gap))).tocsc()).solve(-slopes.T @ gap)
            else:
                step = splu(slopes).solve(-gap)
        except RuntimeError:
            continue
        for length in 0.5 ** np.arange(14):
            trial = unknown + length * step
            if np.linalg.norm(evaluate(gaps, trial, controls)[0]) <= max(
                (1 - 1e-4 * length) * np.linalg.norm(gap), _JOINED
            ):
                return trial
    return None


def _canonical_equations(passes: Passes) -> ca.Function:
    """(t, [x, costate], a control near the best, its bounds, inputs) to the rates of [x, costate, u, cost]."""
    dynamics = units.scaled_dynamics(passes.problem, passes.trajectory)
    t, x, u, _, p = symbols = symbols_for(dynamics)
    change, cost, _, _ = dynamics(*symbols)
    costate = ca.SX.sym("costate", x.numel())
    lower = ca.SX.sym("lower", u.numel())
    upper = ca.SX.sym("upper", u.numel())
    hamiltonian = cost + ca.dot(costate, change)
    curvature, slope = ca.hessian(hamiltonian, u)
    exact = not ca.depends_on(curvature, u) and curvature.sparsity().is_diag()
    law = ca.SX(u)
    for _ in range(1 if exact else 5):
        for k in range(u.numel()):
            h_u, h_uu = ca.substitute([slope[k], curvature[k, k]], [u], [law])
            # Stop short of a bound where H is not quadratic: it may be undefined there, as log(u) is.
            low, high = (end[k] if exact else law[k] + 0.99 * (end[k] - law[k]) for end in (lower, upper))
            law[k] = ca.fmin(ca.fmax(law[k] - h_u / ca.fmax(h_uu, 1e-14), low), high)
    rates = ca.substitute(ca.vertcat(change, -ca.gradient(hamiltonian, x), u, cost), u, law)
    return ca.Function("canonical", [t, ca.vertcat(x, costate), u, lower, upper, p], [rates])


def _boundary_value_problem(passes: Passes, first_state: np.ndarray) -> tuple[ca.Function, ca.Function]:
    """(nodes and multipliers, nearly best controls) to gaps, mean controls, costs and midpoints; and the Jacobian."""
    equations, mesh, count = _canonical_equations(passes), passes.mesh, len(first_state)
    _, start, *constants = symbols_for(equations)
    clock = ca.SX.sym("clock", 2)
    steps = 2 * int(np.clip(passes.guessed_stiffness, passes.scheme.substeps, 64))
    h, values = clock[1] / steps, [ca.vertcat(start, ca.SX.zeros(constants[0].numel() + 1))]
    for step in range(steps):
        slopes = [ca.SX.zeros(values[0].numel())]
        for offset in (0, 0.5, 0.5, 1):
            stage = (values[-1] + offset * h * slopes[-1])[: 2 * count]
            slopes.append(equations(clock[0] + (step + offset) * h, stage, *constants))
        values.append(values[-1] + h / 6 * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4]))
    end = values[-1]
    outputs = [end[: 2 * count], end[2 * count : -1] / clock[1], end[-1], values[steps // 2][: 2 * count]]
    shoot = ca.Function("shoot", [start, *constants, clock], outputs).map(len(mesh))

    nodes = ca.MX.sym("nodes", 2 * count, len(mesh) + 1)
    prices = ca.MX.sym("prices", len(passes.problem.conditions))
    near = ca.MX.sym("near", *passes.controls.shape)
    given = [passes.lower[passes.controls], passes.upper[passes.controls], passes.problem.input_vector[passes.inputs]]
    ends, *rest = shoot(nodes[:, :-1], near, *given, passes.clock)
    gaps = ca.vertcat(
        nodes[:count, 0] - first_state, ca.vec(ends - nodes[:, 1:]), _transversality(passes)(nodes[:, -1], prices)
    )
    unknown = ca.vertcat(ca.vec(nodes), prices)
    return ca.Function("gaps", [unknown, near], [gaps, *rest]), ca.Function(
        "slopes", [unknown, near], [ca.jacobian(gaps, unknown)]
    )


def _transversality(passes: Passes) -> ca.Function:
    """costate(T) = d(payoff + prices . conditions)/dx, and each end condition is met with a price of the right sign."""
    problem, points = passes.problem, units.scaled_points(passes.problem)
    x, costate = (ca.SX.sym(name, len(passes.states)) for name in ("x", "costate"))
    prices = ca.SX.sym("prices", len(problem.conditions))
    terms, conditions, _, _ = points(
        [], problem.input_vector, ca.repmat(x, 1, points.size2_in(2)), ca.SX(*points.size_in(3))
    )
    met = [
        conditions[k] if each.equality else ca.fmin(-conditions[k], prices[k])
        for k, each in enumerate(problem.conditions)
    ]
    rows = column([costate - ca.gradient(terms + ca.dot(prices, conditions), x), *met])
    return ca.Function("transversality", [ca.vertcat(x, costate), prices], [rows])
