"""What is totalled by year: landings, other flows, and each stock's revenue and cost."""

from collections.abc import Mapping
from dataclasses import dataclass

from fishopt.formulations.expressions import Expression, compose, symbol, total
from fishopt.formulations.model import Model, gate_name, yearly_name


@dataclass(frozen=True)
class Account:
    revenue: Expression
    cost: Expression


def entry(kind: str, name: str) -> str:
    """The name of a yearly total: `kind` is landings, flow, revenue or cost."""
    return f"{kind} {name}"


def effort_cost(control: str, linear: Expression | float, quadratic: Expression | float) -> Expression:
    """(linear + quadratic F) F for a yearly total F, paid while its season is open."""
    level, gate = symbol(yearly_name(control)), symbol(gate_name(control))
    return compose("gate*(linear + quadratic*F)*F", gate=gate, linear=linear, quadratic=quadratic, F=level)


def profit(accounts: Mapping[str, Account]) -> Expression:
    return total([compose("revenue - cost", revenue=each.revenue, cost=each.cost) for each in accounts.values()])


def reports(model: Model, accounts: Mapping[str, Account]) -> dict[str, Expression]:
    return {
        **{entry("landings", stock): rate for stock, rate in model.landings.items()},
        **{entry("flow", name): rate for name, rate in model.flows.items()},
        **{entry("revenue", stock): account.revenue for stock, account in accounts.items()},
        **{entry("cost", stock): account.cost for stock, account in accounts.items()},
    }
