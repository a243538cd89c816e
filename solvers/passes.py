"""The two passes of a Pontryagin sweep, in the solver's units.

    forward     x' = dH/dcostate      from the first state
    backward    costate' = -dH/dx     from the transversality condition
    gradient    the integral of dH/du over the time for which each control value holds

Both passes take classical Runge-Kutta steps, the backward one through the forward one's own stage states. That makes
the gradient exact for the forward pass (Hager 2000), which a line search needs. For a map, one Euler step of
length one turns the same code into the discrete maximum principle.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from fishopt.formulations.builder import column
from fishopt.formulations.problem import Problem
from fishopt.solvers import units
from fishopt.solvers.assembly import Block, Counter, assemble
from fishopt.solvers.evaluation import evaluate, evaluate_columns, evaluate_sparse, symbols_for
from fishopt.solvers.mesh import Mesh
from fishopt.solvers.rules import JUMP, Rule
from fishopt.solvers.solution import Effort, Guess, Path, Solution

SIMPSON = Rule("sweep", np.array([0.0, 0.5, 1.0]), np.array([[5, 8, -1], [4, 16, 4]]) / 24, 4)
_RUNGE_KUTTA = ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6))  # each stage's offset and weight
_EULER = ((0.0, 1.0),)


@dataclass(frozen=True)
class Forward:
    values: np.ndarray  # the controls, and the states and totals that follow from them
    middles: np.ndarray
    costs: np.ndarray
    cost: float
    constraints: np.ndarray


@dataclass(frozen=True)
class Backward:
    gradient: np.ndarray  # for each control value
    curvature: np.ndarray  # the integral of d2H/du2, for each control value
    costates: np.ndarray  # (states, 3, intervals): at the start, middle and end
    first_costate: np.ndarray
    total_prices: np.ndarray


class Passes:
    """A plan on a mesh. Its `values` are the held controls, the free controls, the later states, the totals, and
    the first state, in that order; the controls, which come first, determine the rest."""

    def __init__(self, problem: Problem, mesh: Mesh, guess: Guess) -> None:
        self.problem, self.mesh = problem, mesh
        self.trajectory = trajectory = problem.trajectories[0]
        self._lay_out()
        self.start = self._first_controls(guess)
        self._dynamics = units.scaled_dynamics(problem, trajectory)
        self._stages = _EULER if trajectory.jumps else _RUNGE_KUTTA
        self.substeps = 1 if trajectory.jumps else self._enough_substeps(guess)
        self.step = self.forward_step(self.substeps)
        self._forward = self.step.mapaccum(len(mesh))
        self._backward = self._backward_step().mapaccum(len(mesh))
        self.ends = assemble(self._end_blocks(), self.size, len(problem.input_vector), self._end_rows.size)

    def forward(self, controls: np.ndarray) -> Forward:
        values = np.zeros(self.size)
        values[: len(controls)], values[self.states[:, 0]] = controls, self._first_state
        ends, integrals, middles = evaluate(self._forward, self._first_state, *self.constants(values))
        values[self.states[:, 1:]] = ends
        costs, totals, means = np.split(integrals, [1, 1 + len(self.totals)])
        np.add.at(values, self.totals[:, self.years], totals)
        terms, constraints = evaluate(self.ends.nlp, values, self.problem.input_vector)
        constraints = np.concatenate([constraints.ravel(), (means / self.mesh.widths).ravel(order="F")])
        return Forward(values, middles, costs[0], float(costs.sum() + terms.item()), constraints)

    def backward(self, ahead: Forward, prices: np.ndarray) -> Backward:
        """`prices` are the constraints' multipliers. They make the costate jump where a constraint holds a state."""
        at = (ahead.values, self.problem.input_vector)
        end_prices, mean_prices = self.split(prices)
        pull = evaluate(self.ends.grad_f, *at)[1].ravel() + evaluate_sparse(self.ends.jac_g, *at).T @ end_prices
        weights = np.vstack([np.ones(len(self.mesh)), pull[self.totals[:, self.years]], mean_prices / self.mesh.widths])
        arguments = [
            pull[self.states[:, 1:]],
            ahead.values[self.states[:, :-1]],
            *self.constants(ahead.values),
            weights,
        ]
        outputs = evaluate(self._backward, np.zeros(len(self.states)), *(each[:, ::-1] for each in arguments))
        starts, middles, ends, slopes, curvatures = (each[:, ::-1] for each in outputs)
        gradient, curvature = pull[: self.count].copy(), np.zeros(self.count)
        np.add.at(gradient, self.controls, slopes)
        np.add.at(curvature, self.controls, curvatures)
        first = starts[:, 0] + pull[self.states[:, 0]]
        return Backward(gradient, curvature, np.stack([starts, middles, ends], axis=1), first, pull[self.totals])

    def split(self, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Multipliers of the constraints at points, and of those on each interval's mean."""
        cut = self._end_rows.size
        return prices[:cut], prices[cut:].reshape((len(self.averaged), len(self.mesh)), order="F")

    def constraint_times(self) -> np.ndarray:
        """When each constraint applies: at the latest of the values in it."""
        times = np.zeros(self.size)
        for where, when in (
            (self.controls, self.clock[0]),
            (self.totals[:, self.years], self.clock[0]),
            (self.states, self.mesh.times),
        ):
            times[where] = when
        rows, columns = self.ends.jac_g.sparsity_out(1).get_triplet()
        latest = np.zeros(self._end_rows.size)
        np.maximum.at(latest, np.array(rows, dtype=int), times[columns])
        return np.append(latest, np.repeat(self.clock[0], len(self.averaged)))

    def constants(self, values: np.ndarray) -> list[np.ndarray]:
        return [values[self.controls], self.problem.input_vector[self.inputs], self.clock]

    def solution(self, ahead: Forward, back: Backward, prices: np.ndarray, effort: Effort) -> Solution:
        problem, trajectory = self.problem, self.trajectory
        money, nodes = problem.sense * problem.scale, ahead.values[self.states]
        costate_unit = money / units.scales(trajectory.states)[:, None]
        rule, points = (JUMP, [0, 2]) if trajectory.jumps else (SIMPSON, [0, 1, 2])
        end_prices, mean_prices = self.split(prices)
        path_prices = np.zeros((len(trajectory.path), len(points), len(self.mesh)))
        path_prices[self.averaged] = rule.weights[:, None] * mean_prices[:, None]
        for (number, side), rows in zip(self._checked, self._check_rows):
            path_prices[number, -side] = end_prices[rows]
        node_costates = np.hstack([back.first_costate[:, None], back.costates[:, 0, 1:], back.costates[:, 2, -1:]])
        path = Path(
            self.mesh,
            rule,
            units.outward(trajectory.states, np.stack([nodes[:, :-1], ahead.middles, nodes[:, 1:]], axis=1)[:, points]),
            units.outward(trajectory.controls, ahead.values[self.controls[: len(trajectory.controls)]]),
            payoffs=money * ahead.costs,
            costates=back.costates[:, [2, 2] if trajectory.jumps else points] * costate_unit[:, None],
            node_costates=node_costates * costate_unit,
            totals=units.outward(trajectory.totals, ahead.values[self.totals]),
            total_prices=money * back.total_prices / units.scales(trajectory.totals)[:, None],
            path_prices=money * path_prices / units.scales(trajectory.path)[:, None, None],
        )
        conditions = money * end_prices[self.condition_rows] / units.scales(problem.conditions)
        return Solution(problem, units.unknowns_outward(problem, ahead.values), (path,), effort, conditions)

    def _lay_out(self) -> None:
        problem, trajectory, mesh = self.problem, self.trajectory, self.mesh
        counter, self._end_rows = Counter(), Counter()
        self._held = counter.take(sum(unknown.size for unknown in problem.unknowns))
        free = counter.take(len(trajectory.controls), len(mesh))
        self.count = counter.size
        later = counter.take(len(trajectory.states), len(mesh))
        self.totals = counter.take(len(trajectory.totals), trajectory.year_count)
        self.states = np.hstack([counter.take(len(trajectory.states), 1), later])
        self.size, self.years = counter.size, trajectory.years[mesh.pieces]
        held, self.inputs = problem.argument_indices(trajectory, mesh.pieces)
        self.controls = np.vstack([free, held])
        self.clock = np.array([mesh.times[:-1], mesh.widths])
        self.lower, self.upper = (
            np.append(units.unknowns_inward(problem, name), units.inward(trajectory.controls, end).ravel(order="F"))
            for name, end in zip(("lower", "upper"), units.control_bounds(trajectory, mesh.pieces))
        )

        on_mean = ("free", "held") if trajectory.jumps else ("free",)
        self.averaged = [k for k, condition in enumerate(trajectory.path) if condition.involves in on_mean]
        self._checked = [  # a condition, and the interval's start (0) or end (1)
            (k, side)
            for k, condition in enumerate(trajectory.path)
            for side in ((1,) if condition.involves == "states" else (0, 1))
            if k not in self.averaged
        ]
        self.condition_rows = self._end_rows.take(len(problem.conditions))
        self._check_rows = self._end_rows.take(len(self._checked), len(mesh))
        along = [
            [trajectory.path[k].equality for k in group] for group in ([k for k, _ in self._checked], self.averaged)
        ]
        self.equality = np.array(
            [each.equality for each in problem.conditions] + along[0] * len(mesh) + along[1] * len(mesh), dtype=bool
        )

    def _first_controls(self, guess: Guess) -> np.ndarray:
        course = guess.courses[0]
        self._first_state = units.inward(self.trajectory.states, course.states[:, 0])
        free = units.inward(self.trajectory.controls, course.controls_on(self.mesh))
        return np.append(units.unknowns_inward(self.problem, dict(guess.unknowns)), free.ravel(order="F"))

    def _enough_substeps(self, guess: Guess) -> int:
        """Double the steps in each interval until that changes nothing along the guess."""
        states = units.inward(self.trajectory.states, guess.courses[0].states_at(self.mesh.times[:-1]))

        def ends(substeps: int) -> np.ndarray:
            return evaluate_columns(self.forward_step(substeps), states, *self.constants(self.start))[0]

        substeps, coarse = 2, ends(2)
        while substeps < 64:
            fine = ends(2 * substeps)
            if np.abs(np.nan_to_num(fine - coarse, nan=1.0)).max() < (1e-6 if substeps < 8 else 1e-4):
                break
            substeps, coarse = 2 * substeps, fine
        return substeps

    def _rates(self) -> ca.Function:
        """(t, x, controls, inputs) to the states' rates and the integrands: cost, totals and averaged conditions."""
        t, x, u, z, p = symbols = symbols_for(self._dynamics)
        change, cost, totals, path = self._dynamics(*symbols)
        integrands = column([cost, totals, *(path[k] for k in self.averaged)])
        return ca.Function(
            "rates", [t, x, ca.vertcat(u, z), p], [change - x if self.trajectory.jumps else change, integrands]
        )

    def _stage_walk(
        self, x: ca.SX, u: ca.SX, p: ca.SX, clock: ca.SX, substeps: int
    ) -> tuple[list[ca.SX], ca.SX, list[list[tuple[ca.SX, ca.SX]]]]:
        """The state after each step, the integrals, and each step's stage times and states."""
        rates, h = self._rates(), clock[1] / substeps
        states = [x]
        integrals = ca.SX(0)
        stages = []
        for step in range(substeps):
            slope = ca.SX(0)
            end = states[-1]
            visited = []
            for offset, weight in self._stages:
                visited.append((clock[0] + (step + offset) * h, states[-1] + offset * h * slope))
                slope, integrand = rates(*visited[-1], u, p)
                end, integrals = end + weight * h * slope, integrals + weight * h * integrand
            states.append(end)
            stages.append(visited)
        return states, integrals, stages

    def forward_step(self, substeps: int) -> ca.Function:
        _, x, u, p = symbols_for(self._rates())
        clock = ca.SX.sym("clock", 2)
        states, integrals, _ = self._stage_walk(x, u, p, clock, substeps)
        return ca.Function("forward", [x, u, p, clock], [states[-1], ca.densify(integrals), states[substeps // 2]])

    def _backward_step(self) -> ca.Function:
        rates = self._rates()
        t, x, u, p = symbols_for(rates)
        change, integrands = rates(t, x, u, p)
        costate, weights = ca.SX.sym("costate", x.numel()), ca.SX.sym("weights", integrands.numel())
        hamiltonian = ca.dot(costate, change) + ca.dot(weights, integrands)
        slope = ca.gradient(hamiltonian, u)
        derivatives = [ca.gradient(hamiltonian, x), slope, ca.diag(ca.jacobian(slope, u))]
        slopes = ca.Function("slopes", [t, x, u, p, costate, weights], derivatives)

        clock, jump = ca.SX.sym("clock", 2), ca.SX.sym("jump", x.numel())
        h, costates = clock[1] / self.substeps, [costate + jump]
        gradient = curvature = ca.SX.zeros(u.numel())
        for stages in reversed(self._stage_walk(x, u, p, clock, self.substeps)[2]):
            h_x, start = ca.SX(0), costates[-1]
            for (offset, weight), stage in zip(self._stages, reversed(stages)):
                h_x, h_u, h_uu = slopes(*stage, u, p, costates[-1] + offset * h * h_x, weights)
                start = start + weight * h * h_x
                gradient, curvature = gradient + weight * h * h_u, curvature + weight * h * h_uu
            costates.append(start)
        outputs = [costates[-1], costates[self.substeps // 2], costates[0], gradient, curvature]
        return ca.Function("backward", [costate, jump, x, u, p, clock, weights], [ca.densify(each) for each in outputs])

    def _end_blocks(self) -> list[Block]:
        """Whatever is not an integral: the final payoff, and constraints on points, totals and nodes."""
        points = units.scaled_points(self.problem)
        z, p, states, totals = symbols = symbols_for(points)
        function = ca.Function(
            "points", [column([z, ca.vec(states), ca.vec(totals)]), p, ca.SX(0, 1)], points(*symbols)[:2]
        )
        edges = self.states[:, self.mesh.edge_nodes]
        variables = np.concatenate([self._held, edges.ravel(order="F"), self.totals.ravel(order="F")])
        blocks = [
            Block(
                function,
                variables[:, None],
                np.arange(p.numel())[:, None],
                np.empty((0, 1)),
                self.condition_rows[:, None],
            )
        ]
        if self._checked:
            _, _, u, z, p = symbols_for(self._dynamics)
            x, clock = ca.SX.sym("x", len(self.states), 2), ca.SX.sym("clock", 2)
            sides = [self._dynamics(clock[0] + side * clock[1], x[:, side], u, z, p)[3] for side in (0, 1)]
            rows = column([sides[side][k] for k, side in self._checked])
            function = ca.Function("nodes", [ca.vertcat(ca.vec(x), u, z), p, clock], [ca.SX(0), rows])
            variables = np.vstack([self.states[:, :-1], self.states[:, 1:], self.controls])
            blocks.append(Block(function, variables, self.inputs, self.clock, self._check_rows))
        return blocks
