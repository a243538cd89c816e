"""One year of fishing for thousands of futures at once: at given rates, or at the rates that land given quotas."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from fishopt.formulations.builder import column
from fishopt.formulations.expressions import Expression, compose, symbol
from fishopt.formulations.model import Model
from fishopt.formulations.motion import Motion
from fishopt.formulations.problem import variable
from fishopt.solvers.evaluation import evaluate_samples
from fishopt.solvers.integration.stepping import Stepper, input_names

ACCURACY = 1e-3  # of a year's states and landings, against the adaptive integrator
_FINEST_PACE = 64
_MET = 1e-4  # how nearly a quota is landed
_MOST_TRIES = 40
_YEAR_START = "start of the year"


@dataclass(frozen=True)
class Year:
    """Each array has a column for each future."""

    states: np.ndarray  # at the end
    biomass: np.ndarray  # of each stock, at the end
    landings: np.ndarray
    value: np.ndarray  # two rows: the plan's payoff, and the same discounted to the start of the year
    rates: np.ndarray  # of each control that lands a stock


class Fishing:
    """A fixed Runge-Kutta scheme, which is many times faster than an adaptive one and is checked against it."""

    def __init__(self, model: Model, payoff: Expression, discount: float, pace: int = 1) -> None:
        self.model, self.names, self.pace = model, input_names(model), pace
        self._payoff, self._discount = payoff, discount
        own = [model.controls_of(stock)[0] for stock in model.landings]
        self.controls = tuple(dict.fromkeys(own))
        self.control_of = np.array([self.controls.index(name) for name in own])  # by stock
        self.rows = [self.names.index(name) for name in self.controls]  # among the inputs
        x, inputs = ca.SX.sym("x", len(model.states)), ca.SX.sym("inputs", len(self.names))
        values = dict(zip(self.names, ca.vertsplit(inputs)))

        def scope(states: ca.SX, later: float = 0.0) -> dict:
            return model.scope(values | dict(zip(model.states, ca.vertsplit(states))) | {"t": values["t"] + later})

        def biomass(states: ca.SX, later: float = 0.0) -> ca.SX:
            return column([scope(states, later)[stock] for stock in model.landings])

        discounted = compose("f*exp(d*(start - t))", f=payoff, d=discount, start=symbol(_YEAR_START))
        timed = replace(model, parameters=(*model.parameters, _YEAR_START))
        rates = {"payoff": payoff, "discounted": discounted}
        motion = Motion(timed, [variable(state, 0.0) for state in model.states], {}, None, pace, rates)
        path, totals = motion.step(0, x, values | {_YEAR_START: values["t"]}, [])
        end, sums = path[-1][1], column(list(totals.values()))
        self._year = ca.Function("year", [x, inputs], [end, biomass(end, 1.0), sums[:-2], sums[-2:]], {"cse": True})
        self._biomass = ca.Function("biomass", [x, inputs], [biomass(x)])
        landed = column([rate(scope(x)) for rate in model.landings.values()])
        slopes = column([ca.jacobian(landed[k], values[name]) for k, name in enumerate(own)])
        self._slopes = ca.Function(
            "slopes", [x, inputs], [ca.substitute(slopes, inputs[self.rows], ca.DM.zeros(len(self.rows)))]
        )

    def accurate_on(self, states: np.ndarray, inputs: np.ndarray) -> tuple["Fishing", float]:
        """With as many steps as these futures need, and the error that 98% of them stay within."""
        ends, landed = Stepper(self.model, self.model.landings, 1e-6).advance(states, dict(zip(self.names, inputs)))
        exact, fishing = np.vstack([ends, landed]), self
        sizes = np.abs(exact) + 1e-3 * np.nanmedian(np.abs(exact), axis=1, keepdims=True) + 1e-300
        usable = np.isfinite(exact).all(axis=0)
        while usable.any():
            year = fishing.at_rates(states, inputs)
            errors = (np.abs(np.vstack([year.states, year.landings]) - exact) / sizes).max(axis=0)
            error = float(np.quantile(np.nan_to_num(errors[usable], nan=1.0, posinf=1.0), 0.98))
            if error <= ACCURACY or fishing.pace >= _FINEST_PACE:
                return fishing, error
            fishing = Fishing(self.model, self._payoff, self._discount, 2 * fishing.pace)
        return fishing, 0.0

    def inputs(self, values: Mapping[str, np.ndarray | float], count: int) -> np.ndarray:
        """(inputs, futures). A control that has no value is zero."""
        found = np.empty((len(self.names), count))
        for row, name in enumerate(self.names):
            found[row] = values.get(name, 0.0)
        return found

    def biomass(self, states: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        return evaluate_samples(self._biomass, states, inputs)[0]

    def at_rates(self, states: np.ndarray, inputs: np.ndarray, rates: np.ndarray | None = None) -> Year:
        if rates is not None:
            inputs = inputs.copy()
            inputs[self.rows] = rates
        ends, biomass, landings, value = evaluate_samples(self._year, states, inputs)
        return Year(ends, biomass, landings, value, inputs[self.rows])

    def at_quotas(
        self,
        states: np.ndarray,
        inputs: np.ndarray,
        quotas: np.ndarray,
        caps: np.ndarray,
        hint: np.ndarray,
        passes: int = 0,
    ) -> Year:
        """Where a cap or the stock's end comes first, less is landed. A shared control stops at the first quota.

        `hint` is each stock's rate over that which would land its quota from an unchanging stock; it is updated, for
        the next year. With `passes`, only that many are made, which is smooth in the quotas. Two leave an error of
        about 0.3%, and one of a few percent.
        """
        with np.errstate(all="ignore"):
            plain = quotas / evaluate_samples(self._slopes, states, inputs)[0]
            plain = np.where((plain > 0) & (plain < np.inf), plain, 0.0)
            caps = np.repeat(caps[:, None], states.shape[1], axis=1)
            rates = np.minimum(self.least(plain * hint), caps)
            year = self.at_rates(states, inputs, rates)
            # Landings rise ever more slowly with the rate. A secant in logarithms soon finds how much more slowly.
            elasticity, open_ = np.clip(1.5 - 0.5 * hint, 0.5, 1.0), np.arange(states.shape[1])
            for number in range(1, _MOST_TRIES):
                if 0 < passes <= number and (year.biomass >= 0).all():
                    break
                now, landed, wanted = year.rates[:, open_], year.landings[:, open_], quotas[:, open_]
                gaps = np.where((landed > 0) & (wanted > 0), np.log(wanted / landed), 0.0)
                moves = self.least(np.where((landed > 0) | (wanted <= 0), gaps / elasticity[:, open_], np.inf))
                moves = np.where(np.isfinite(moves), moves, 0.0)
                lost = ~(year.biomass[:, open_] >= 0)
                is_lost = self.least(-1.0 * lost) < 0
                caps[:, open_] = np.where(is_lost, 0.7 * now, caps[:, open_])
                following = np.minimum(now * np.exp(moves.clip(-3, 3)), caps[:, open_])
                going = np.abs(following - now) > (1e-9 if passes else _MET) * now
                going = (is_lost & (now > 0) if passes and number >= passes else going).any(axis=0)
                if not going.any():
                    break
                open_, following = open_[going], following[:, going]
                again = self.at_rates(states[:, open_], inputs[:, open_], following)
                secant = np.log(again.landings / landed[:, going]) / np.log(following / now[:, going])[self.control_of]
                elasticity[:, open_] = np.where(np.isfinite(secant), secant.clip(0.15, 1.5), 1.0)
                for name, values in vars(again).items():
                    getattr(year, name)[:, open_] = values
            found = year.rates[self.control_of] / plain * (quotas / year.landings if passes == 1 else 1.0)
        hint[:] = np.where((found > 0.3) & (found < 3), found, 1.0)
        gone = ~(year.biomass >= 0).all(axis=0)
        for values in (year.states, year.biomass, year.landings, year.value) if gone.any() else ():
            values[:, gone] = 0.0
        return year

    def least(self, by_stock: np.ndarray) -> np.ndarray:
        """For each control, over its stocks."""
        if len(self.controls) == len(by_stock):
            return by_stock
        return np.array([by_stock[self.control_of == k].min(axis=0) for k in range(len(self.controls))])
