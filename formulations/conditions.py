"""Pontryagin's necessary conditions for a plan, derived with SymPy for people to read. No solver uses them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import casadi as ca
import sympy

from fishopt.formulations.builder import column
from fishopt.formulations.expressions import Expression
from fishopt.formulations.plan import Goal
from fishopt.formulations.system import System
from fishopt.formulations.translation import translate


@dataclass(frozen=True)
class Statement:
    role: str  # Hamiltonian, costate, end condition, switching function or constraint
    text: str
    latex: str


def necessary_conditions(system: System, goal: Goal) -> list[Statement]:
    """In current values. A seasonal rate stands for its concentrated value, as it does in the model's equations."""
    model, formula = system.model, _translator(system)
    states, controls = _symbols(model.states), _symbols(model.controls)
    costates = _symbols([f"lambda_{state}" for state in model.states])
    path_prices = _symbols([f"mu_{k + 1}" for k in range(len(goal.always))])
    end_prices = _symbols([f"nu_{k + 1}" for k in range(len(goal.at_end))])
    discount = sympy.Float(goal.discount) if goal.discount else 0

    def at(costate: sympy.Symbol, time: str) -> sympy.Expr:
        return sympy.Function(costate.name)(sympy.Symbol(time))

    ahead = [at(costate, "t+1") / (1 + discount) for costate in costates] if model.discrete else costates
    hamiltonian = formula(goal.rate) + sum(
        costate * formula(change) for costate, change in zip(ahead, model.equations.values())
    )
    hamiltonian += goal.sense * sum(
        price * formula(relation.excess) for price, relation in zip(path_prices, goal.always)
    )
    if goal.most_rise is not None:  # one multiplier a year prices each stock's landings
        hamiltonian += sum(sympy.Symbol(f"eta_{stock}") * formula(rate) for stock, rate in model.landings.items())
    final = (formula(goal.payoff) if goal.payoff else sympy.Integer(0)) + goal.sense * sum(
        price * formula(relation.excess) for price, relation in zip(end_prices, goal.at_end)
    )

    found = [_statement("Hamiltonian", "H", "H", hamiltonian)]
    for state, costate in zip(states, costates):
        slope, name = sympy.diff(hamiltonian, state), sympy.latex(costate)
        if model.discrete:
            found.append(_statement("costate", f"{costate}(t)", f"{name}(t)", slope))
        else:
            found.append(_statement("costate", f"{costate}'", rf"\dot{{{name}}}", discount * costate - slope))
    found += [
        _statement("end condition", f"{costate}(T)", f"{sympy.latex(costate)}(T)", sympy.diff(final, state))
        for state, costate in zip(states, costates)
    ]
    for control in controls:
        held = goal.controls[control.name].hold != "never" and not model.discrete
        role = "switching function" + (", integrated over each year" if held else "")
        found.append(
            _statement(
                role, f"dH/d{control}", rf"\partial H/\partial {sympy.latex(control)}", sympy.diff(hamiltonian, control)
            )
        )
    for price, relation in zip([*path_prices, *end_prices], [*goal.always, *goal.at_end]):
        sign = "" if relation.sense == "==" else f", {price} >= 0, and {price} = 0 where it is slack"
        slack = "= 0" if relation.sense == "==" else rf"\le 0 \perp {sympy.latex(price)} \ge 0"
        found.append(
            Statement("constraint", f"{relation.text}{sign}", f"{sympy.latex(formula(relation.excess))} {slack}")
        )
    return found


def _symbols(names: Sequence[str]) -> list[sympy.Symbol]:
    return [sympy.Symbol(name, real=True) for name in names]


def _statement(role: str, text: str, latex: str, value: sympy.Expr) -> Statement:
    short = value.replace(lambda part: part.is_Float, lambda number: sympy.Float(f"{float(number):.12g}"))
    return Statement(
        role, f"{text} = {sympy.sstr(short, full_prec=False).replace('**', '^')}", f"{latex} = {sympy.latex(short)}"
    )


def _translator(system: System) -> Callable[[Expression], sympy.Expr]:
    model = system.model
    names = (*model.states, *model.controls, *model.parameters, "t")
    point = ca.SX.sym("point", len(names))
    scope = model.scope(dict(zip(names, ca.vertsplit(point))))

    def formula(expression: Expression) -> sympy.Expr:
        value = translate(ca.Function("formula", [point], [column([expression(scope)])]), sympy)(_symbols(names))[0][0]
        return value + sympy.Integer(0)

    return formula
