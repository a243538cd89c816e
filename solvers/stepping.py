"""One year of a model as an explicit function, for thousands of samples at once and for derivatives of orbits."""

from collections.abc import Mapping

import casadi as ca
import numpy as np
from scipy.integrate import DOP853

from fishopt.formulations.builder import column
from fishopt.formulations.expressions import Expression
from fishopt.formulations.model import Model
from fishopt.formulations.seasons import timeline
from fishopt.solvers.evaluation import evaluate_columns

ELAPSED = "time into the year"
_MOST_STEPS = 256


def input_names(model: Model) -> tuple[str, ...]:
    return (*model.parameters, *model.controls, "t")


def instant_function(model: Model, rates: Mapping[str, Expression], frozen: bool) -> ca.Function:
    """(x, inputs, gates, time into the year) to the change and the rates. `frozen` holds t at the year's start."""
    names = input_names(model)
    x, p = ca.SX.sym("x", len(model.states)), ca.SX.sym("p", len(names))
    gates, elapsed = ca.SX.sym("gate", len(model.seasons)), ca.SX.sym("elapsed")
    values = dict(zip((*model.states, *names), ca.vertsplit(ca.vertcat(x, p))))
    scope = model.scope(values | {"t": p[-1] if frozen else p[-1] + elapsed}, dict(zip(model.seasons, ca.vertsplit(gates))))
    outputs = [column([model.change(scope)]), column([rate(scope | {ELAPSED: elapsed}) for rate in rates.values()])]
    return ca.Function("instant", [x, p, gates, elapsed], outputs, {"cse": True})


def year_function(model: Model, rates: Mapping[str, Expression], steps: int, frozen: bool = False, span: float = 1.0) -> ca.Function:
    """(x, inputs) to the state a year later and the rates' totals, by fixed steps of Dormand and Prince's order 8."""
    instant, count = instant_function(model, rates, frozen), len(model.states)
    x, p = ca.SX.sym("x", count), ca.SX.sym("p", len(input_names(model)))
    if model.discrete:
        return ca.Function("year", [x, p], instant(x, p, [], 0))
    y, plan = ca.SX.sym("y", count + len(rates)), ca.SX.sym("plan", 2 + len(model.seasons))
    start, width, slopes = plan[0], plan[1], []
    for row, offset in zip(DOP853.A, DOP853.C):
        stage = y + width * sum((weight * slope for weight, slope in zip(row, slopes) if weight), ca.SX(0))
        slopes.append(ca.vertcat(*instant(stage[:count], p, plan[2:], start + offset * width)))
    step = ca.Function("step", [y, p, plan], [y + width * sum(weight * slope for weight, slope in zip(DOP853.B, slopes) if weight)])

    pieces, schedule = timeline(model.seasons, span, True), []
    for piece, (begin, end) in enumerate(zip(pieces.edges, pieces.edges[1:])):
        gates = [gate[piece] for gate in pieces.gates.values()]
        parts = int(np.ceil(steps * (end - begin) * max([1.0, *gates]) ** 0.5 - 1e-9))  # a concentrated rate is faster
        schedule += [[begin + k * (end - begin) / parts, (end - begin) / parts, *gates] for k in range(parts)]
    x, p = ca.MX.sym("x", count), ca.MX.sym("p", p.numel())
    end = step.fold(len(schedule))(ca.vertcat(x, np.zeros(len(rates))), p, np.array(schedule).T)
    year = ca.Function("year", [x, p], ca.vertsplit(end, [0, count, count + len(rates)]))
    return year.expand() if len(schedule) * step.n_instructions() < 100_000 else year


class Stepper:
    """Advances many samples by a year. A sample's steps are doubled until its answer stops changing."""

    def __init__(self, model: Model, rates: Mapping[str, Expression], tolerance: float = 1e-7) -> None:
        self.model, self.rates, self.names = model, rates, input_names(model)
        self._tolerance = tolerance
        self._functions: dict[tuple[int, float], ca.Function] = {}

    def advance(self, states: np.ndarray, values: Mapping[str, np.ndarray | float], span: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """States and totals, with a column for each sample. A sample that breaks down is NaN."""
        inputs = np.array([np.broadcast_to(values[name], states.shape[1]) for name in self.names])
        result, steps = self._year(1, span, states, inputs), 1
        unsettled = np.flatnonzero(np.isfinite(states).all(axis=0) & (not self.model.discrete))
        with np.errstate(invalid="ignore", over="ignore"):
            while len(unsettled) and steps < _MOST_STEPS:
                steps *= 2
                finer = self._year(steps, span, states[:, unsettled], inputs[:, unsettled])
                size = np.abs(finer)
                size[: len(states)] += np.abs(states[:, unsettled])
                # The finer answer's error is about 1/255 of the difference.
                settled = (np.abs(finer - result[:, unsettled]) <= 100 * self._tolerance * size + 1e-300).all(axis=0)
                result[:, unsettled], unsettled = finer, unsettled[~(settled & np.isfinite(finer).all(axis=0))]
        result[:, unsettled] = np.nan
        result[:, ~np.isfinite(result).all(axis=0)] = np.nan
        return result[: len(states)], result[len(states) :]

    def _year(self, steps: int, span: float, states: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        if (steps, span) not in self._functions:
            self._functions[steps, span] = year_function(self.model, self.rates, steps, span=span)
        return np.vstack(evaluate_columns(self._functions[steps, span], states, inputs))


def evaluate_formulas(model: Model, formulas: list[Expression], values: Mapping[str, np.ndarray | float]) -> np.ndarray:
    """Formulas at an instant, with yearly totals for seasonal rates: (formulas, samples)."""
    needed = [name for name in values if name in model.needs(*formulas)]
    symbols = ca.SX.sym("value", len(needed))
    scope = model.scope(dict(zip(needed, ca.vertsplit(symbols))))
    function = ca.Function("formulas", [symbols], [column([formula(scope) for formula in formulas])])
    count = max(np.size(value) for value in values.values())
    return evaluate_columns(function, np.reshape([np.broadcast_to(values[name], count) for name in needed], (len(needed), count)))[0]
