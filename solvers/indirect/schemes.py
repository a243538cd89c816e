"""How the two passes of a sweep cross one interval.

Classical Runge-Kutta steps carry the costate back through the forward pass's own stage states. That makes the
gradient exact for the forward pass (Hager 2000), which a line search needs. For a map, one Euler step of length one
turns the same code into the discrete maximum principle. A stiff model takes linearly implicit steps instead.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from fishopt.formulations.builder import symbols_for
from fishopt.solvers.evaluation import evaluate_columns

_RUNGE_KUTTA = ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6))  # each stage's offset and weight
EULER = ((0.0, 1.0),)
# RODAS3 (Sandu and others 1997): for each stage, the weights of the earlier ones in its state and in its slope.
_RODAS = (((), ()), ((0,), (4,)), ((2, 0), (1, -1)), ((2, 0, 1), (1, -1, -8 / 3)))
_MOST_STEPS = 64


@dataclass(frozen=True)
class Explicit:
    """`rates(t, x, controls, inputs)` gives the states' rates and the integrands."""

    rates: ca.Function
    substeps: int
    stages: tuple[tuple[float, float], ...] = _RUNGE_KUTTA

    @property
    def reach(self) -> float:
        """The stiffness, as the fastest decay times an interval's width, at which it is about to blow up."""
        return 2.5 * self.substeps if self.stages is _RUNGE_KUTTA else np.inf

    @property
    def fractions(self) -> np.ndarray:
        """Of the interval, between which the steps go."""
        return np.linspace(0, 1, self.substeps + 1)

    @cached_property
    def forward(self) -> ca.Function:
        """(x, controls, inputs, [start, width]) to the state at the end, the integrals, and the state midway."""
        _, x, u, p = symbols_for(self.rates)
        clock = ca.SX.sym("clock", 2)
        states, integrals = self._walk(x, u, p, clock)
        outputs = [states[-1], ca.densify(integrals), states[self._middle]]
        return ca.Function("forward", [x, u, p, clock], outputs)

    @cached_property
    def backward(self) -> ca.Function:
        """(costate, its jump, x, controls, inputs, clock, the integrands' weights) to the costate at the start,
        midway and at the end, and the integrals of dH/du and d2H/du2."""
        _, x, u, p, costate, weights = symbols_for(self._slopes)
        clock, jump = ca.SX.sym("clock", 2), ca.SX.sym("jump", x.numel())
        costates, states = [costate + jump], self._walk(x, u, p, clock)[0]
        gradient = curvature = ca.SX.zeros(u.numel())
        for (t, h), state in reversed(list(zip(self._times(clock), states))):
            earlier, h_u, h_uu = self._step_back(t, h, state, u, p, costates[-1], weights)
            costates.append(earlier)
            gradient, curvature = gradient + h_u, curvature + h_uu
        outputs = [costates[-1], costates[-1 - self._middle], costates[0], gradient, curvature]
        inputs = [costate, jump, x, u, p, clock, weights]
        return ca.Function("backward", inputs, [ca.densify(each) for each in outputs], {"cse": True})

    @cached_property
    def _slopes(self) -> ca.Function:
        """dH/dx, dH/du and d2H/du2."""
        t, x, u, p = symbols_for(self.rates)
        change, integrands = self.rates(t, x, u, p)
        costate, weights = ca.SX.sym("costate", x.numel()), ca.SX.sym("weights", integrands.numel())
        hamiltonian = ca.dot(costate, change) + ca.dot(weights, integrands)
        slope = ca.gradient(hamiltonian, u)
        derivatives = [ca.gradient(hamiltonian, x), slope, ca.diag(ca.jacobian(slope, u))]
        return ca.Function("slopes", [t, x, u, p, costate, weights], derivatives)

    @property
    def _middle(self) -> int:
        return int(np.searchsorted(self.fractions, 0.5))

    def _times(self, clock: ca.SX) -> list[tuple[ca.SX, ca.SX]]:
        """Each step's start and length."""
        return [
            (clock[0] + at * clock[1], part * clock[1]) for at, part in zip(self.fractions, np.diff(self.fractions))
        ]

    def _walk(self, x: ca.SX, u: ca.SX, p: ca.SX, clock: ca.SX) -> tuple[list[ca.SX], ca.SX]:
        states, integrals = [x], ca.SX(0)
        for t, h in self._times(clock):
            end, gained, _ = self._step(t, h, states[-1], u, p)
            states.append(end)
            integrals = integrals + gained
        return states, integrals

    def _step(self, t: ca.SX, h: ca.SX, x: ca.SX, u: ca.SX, p: ca.SX) -> tuple[ca.SX, ca.SX, list[tuple[ca.SX, ca.SX]]]:
        """The next state, the integrals, and each stage's time and state."""
        end, slope, integrals, visited = x, ca.SX(0), ca.SX(0), []
        for offset, weight in self.stages:
            visited.append((t + offset * h, x + offset * h * slope))
            slope, integrand = self.rates(*visited[-1], u, p)
            end, integrals = end + weight * h * slope, integrals + weight * h * integrand
        return end, integrals, visited

    def _step_back(
        self, t: ca.SX, h: ca.SX, x: ca.SX, u: ca.SX, p: ca.SX, costate: ca.SX, weights: ca.SX
    ) -> list[ca.SX]:
        h_x, sums = ca.SX(0), [costate, ca.SX(0), ca.SX(0)]
        for (offset, weight), stage in zip(self.stages, reversed(self._step(t, h, x, u, p)[2])):
            h_x, *_ = slopes = self._slopes(*stage, u, p, costate + offset * h * h_x, weights)
            sums = [total + weight * h * slope for total, slope in zip(sums, slopes)]
        return sums


class Implicit(Explicit):
    """Each step is a jump, and the discrete maximum principle carries the costate back over it."""

    reach = np.inf

    @property
    def fractions(self) -> np.ndarray:
        """The first steps are short, since a change of control sets off a fast layer."""
        return np.concatenate([[0], 4.0 ** -np.arange(self.substeps - 3, 0, -1), [0.5, 0.75, 1]])

    @cached_property
    def _jump(self) -> ca.Function:
        t, x, u, p = symbols_for(self.rates)
        h, count = ca.SX.sym("h"), x.numel()
        change, integrands = self.rates(t, x, u, p)
        # Time and the integrals join the states, and the system then has no time of its own.
        y = ca.vertcat(t, x, ca.SX.sym("integral", integrands.numel()))
        field = ca.vertcat(1, change, integrands)
        rates, matrix = ca.Function("rates", [y, u, p], [field]), 2 / h * ca.SX.eye(y.numel()) - ca.jacobian(field, y)
        start = ca.vertcat(t, x, ca.SX.zeros(integrands.numel()))
        stages: list[ca.SX] = []
        for in_state, in_slope in _RODAS:
            state = start + sum(weight * stage for weight, stage in zip(in_state, stages))
            slope = rates(state, u, p) + sum(weight * stage for weight, stage in zip(in_slope, stages)) / h
            stages.append(ca.solve(matrix, slope))
        end = state + stages[-1]
        return ca.Function("jump", [t, h, x, u, p], [end[1 : 1 + count], end[1 + count :]], {"cse": True})

    def _step(self, t: ca.SX, h: ca.SX, x: ca.SX, u: ca.SX, p: ca.SX) -> tuple[ca.SX, ca.SX, list[tuple[ca.SX, ca.SX]]]:
        end, integrals = self._jump(t, h, x, u, p)
        return end, integrals, []

    def _step_back(
        self, t: ca.SX, h: ca.SX, x: ca.SX, u: ca.SX, p: ca.SX, costate: ca.SX, weights: ca.SX
    ) -> list[ca.SX]:
        slopes = self._jump.reverse(1)(t, h, x, u, p, ca.SX(x.numel(), 1), ca.SX(weights.numel(), 1), costate, weights)
        return [slopes[2], slopes[3], h * self._slopes(t, x, u, p, costate, weights)[2]]


def scheme_for(rates: ca.Function, stiffness: float, states: np.ndarray, *constants: np.ndarray) -> Explicit:
    """One that is stable at that stiffness, and accurate from these states; a column for each interval."""
    steps = max(stiffness / 2, 2)
    if steps > min(max(8, len(states) ** 2), _MOST_STEPS):  # an implicit step's cost rises steeply with the states
        return Implicit(rates, 8)
    scheme = Explicit(rates, 2 ** int(np.ceil(np.log2(steps))))
    coarse = evaluate_columns(scheme.forward, states, *constants)[0]
    while scheme.substeps < _MOST_STEPS:  # double the steps until that changes nothing
        finer = replace(scheme, substeps=2 * scheme.substeps)
        fine = evaluate_columns(finer.forward, states, *constants)[0]
        if np.abs(np.nan_to_num(fine - coarse, nan=1.0)).max() < (1e-6 if scheme.substeps < 8 else 1e-4):
            break
        scheme, coarse = finer, fine
    return scheme
