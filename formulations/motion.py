"""A model's motion through a year, written out explicitly so that it can be differentiated three times."""

from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from fishopt.formulations.accounts import entry
from fishopt.formulations.builder import column
from fishopt.formulations.expressions import Expression
from fishopt.formulations.model import Model, gate_name
from fishopt.formulations.problem import Variable
from fishopt.formulations.seasons import timeline

_FASTEST_TAKING = 10.0  # times the biomass, in a year; landings beyond this cannot be supplied
_NEWTON_STEPS = 6


class Motion:
    """States are in the solver's units. `controls` names, by stock, each control that lands given landings.

    With `steps`, each step is one of Euler's. Without, the one step is a year of about `pace` Runge-Kutta steps.
    Landings are totalled, and so are `rates`, which by default are the flows.
    """

    def __init__(
        self,
        model: Model,
        states: Sequence[Variable],
        controls: Mapping[str, str],
        steps: int | None,
        pace: int,
        rates: Mapping[str, Expression] | None = None,
    ) -> None:
        self.model, self.states, self.controls, self.steps, self.pace = model, states, controls, steps, pace
        self._names = [name for name in (*model.parameters, *model.controls, "t") if name not in controls.values()]
        self._rates = {entry("landings", stock): rate for stock, rate in model.landings.items()}
        self._rates |= {entry("flow", name): rate for name, rate in model.flows.items()} if rates is None else rates
        self._pieces = timeline(model.seasons, 1.0, True, np.arange(steps or 1) / (steps or 1))
        self._instant = self._instant_function()

    def step(
        self, number: int, start: ca.SX, values: Mapping[str, Any], landings: Sequence[ca.SX]
    ) -> tuple[list[tuple[float, ca.SX]], dict[str, ca.SX]]:
        """The times and states after each part of the step; and the totals of landings, flows and solved controls."""
        count, edges = len(self.states), self._pieces.edges
        path, y = [], ca.vertcat(start, ca.SX.zeros(len(self._rates) + len(self.controls)))

        def slope(y: ca.SX, time: float, gates: list[float]) -> ca.SX:
            inputs = [values[name] + time if name == "t" else values[name] for name in self._names]
            return self._instant(y[:count], column(inputs), column(landings), gates)

        for piece in np.flatnonzero(np.floor((edges[:-1] + 1e-9) * (self.steps or 1)) == number):
            gates = [float(gate[piece]) for gate in self._pieces.gates.values()]
            begin, end = edges[piece : piece + 2].tolist()
            is_whole = self.steps or self.model.discrete
            parts = 1 if is_whole else int(np.ceil(self.pace * (end - begin) * max([1.0, *gates]) ** 0.5 - 1e-9))
            width = (end - begin) / parts
            for time in (begin + k * width for k in range(parts)):
                first = slope(y, time, gates)
                if self.model.discrete:
                    y = first
                elif self.steps:
                    y = y + width * first
                else:
                    second = slope(y + width / 2 * first, time + width / 2, gates)
                    third = slope(y + width / 2 * second, time + width / 2, gates)
                    y = y + width / 6 * (first + 2 * (second + third) + slope(y + width * third, time + width, gates))
                path.append((time + width, y[:count]))
        return path, dict(zip([*self._rates, *self.controls.values()], ca.vertsplit(y[count:, 0])))

    def after_a_year(self, start: ca.SX, values: Mapping[str, Any]) -> ca.SX:
        return self.step(0, start, values, [])[0][-1][1]

    def _instant_function(self) -> ca.Function:
        """(states, inputs, landings, gates) to the states' slopes, or a map's next states, and the rates."""
        model, x = self.model, ca.SX.sym("x", len(self.states))
        inputs, landings = ca.SX.sym("inputs", len(self._names)), ca.SX.sym("landings", len(self.controls))
        gates = ca.SX.sym("gates", len(model.seasons))
        values = {each.name: each.outward(x[k]) for k, each in enumerate(self.states)}
        values |= dict(zip(self._names, ca.vertsplit(inputs))) | dict.fromkeys(self.controls.values(), 0.0)
        values |= {
            name: self._landing(stock, values, landings[k]) for k, (stock, name) in enumerate(self.controls.items())
        }
        scope = model.scope(values, dict(zip(model.seasons, ca.vertsplit(gates))))
        slopes = []
        for k, state in enumerate(self.states):
            change = model.equations[state.name](scope)
            relative = change / (values[state.name] if state.logarithmic else state.scale)
            if model.discrete and state.logarithmic:
                # A smooth floor: a catch that would leave nothing is then most unlikely, and not undefined.
                relative = x[k] + ca.log((relative + ca.sqrt(relative**2 + 4e-10)) / 2)
            slopes.append(relative)
        rates = [rate(scope) for rate in self._rates.values()]
        rates += [values[name] * scope[gate_name(name)] for name in self.controls.values()]
        return ca.Function("instant", [x, inputs, landings, gates], [column(slopes + rates)], {"cse": True})

    def _landing(self, stock: str, values: Mapping[str, Any], wanted: ca.SX) -> ca.SX:
        """The level of the stock's control at which it is landed at the wanted pace."""
        level = ca.SX.sym("level")
        scope = self.model.scope({**values, self.controls[stock]: level})
        landed = self.model.landings[stock](scope)
        if not self.model.discrete:
            strain = (wanted / (_FASTEST_TAKING * ca.substitute(ca.SX(scope[stock]), level, 0))) ** 8
            wanted = wanted / ca.sqrt(ca.sqrt(ca.sqrt(1 + strain)))
        slope = ca.jacobian(landed, level)
        if not ca.depends_on(slope, level):
            return (wanted - ca.substitute(landed, level, 0)) / slope
        # Landings that rise ever more slowly, as Baranov's do, are approached from below by Newton's method.
        local = ca.Function(
            "local",
            [level, *(free := [each for each in ca.symvar(landed) if not ca.is_equal(each, level)])],
            [landed, slope],
        )
        found = ca.SX(1e-9)
        for number in range(_NEWTON_STEPS):
            now, rise = local(found, *free)
            move = (wanted - now) / rise
            found += ca.fmin(move, found) if number else move
        return found
