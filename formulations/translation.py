"""Replaying a CasADi function on another library's symbols, so that its equations are never written twice."""

import operator
from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate, chain
from typing import Any

import casadi as ca

from fishopt.errors import InputError

_ARITHMETIC: dict[int, Callable[..., Any]] = {
    ca.OP_ADD: operator.add, ca.OP_SUB: operator.sub, ca.OP_MUL: operator.mul, ca.OP_DIV: operator.truediv,
    ca.OP_NEG: operator.neg, ca.OP_POW: operator.pow, ca.OP_CONSTPOW: operator.pow, ca.OP_FABS: abs,
    ca.OP_SQ: lambda x: x**2, ca.OP_TWICE: lambda x: 2 * x, ca.OP_INV: lambda x: 1 / x, ca.OP_ASSIGN: lambda x: x,
    ca.OP_FMAX: lambda a, b: (a + b + abs(a - b)) / 2, ca.OP_FMIN: lambda a, b: (a + b - abs(a - b)) / 2,
    # These two arise only in derivatives of abs, min and max.
    ca.OP_SIGN: lambda x: x / (abs(x) + 1e-100), ca.OP_LE: lambda a, b: (1 + (b - a) / (abs(b - a) + 1e-100)) / 2,
}  # fmt: skip
_NAMED = ("exp", "log", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")


def translate(
    function: ca.Function, library: Any, instead: Mapping[int, Callable[..., Any]] | None = None
) -> Callable[..., list[list[Any]]]:
    """`function`, acting on sequences of scalars. `library` is a module with exp, log and the like.

    Inputs and outputs must be dense, and are flat in column order. `instead` gives some of CasADi's operations
    another meaning.
    """
    operations = _ARITHMETIC | {getattr(ca, f"OP_{name.upper()}"): getattr(library, name) for name in _NAMED}
    if hasattr(library, "fmax"):
        operations |= {ca.OP_FMAX: library.fmax, ca.OP_FMIN: library.fmin}
    operations |= instead or {}
    # Every value gets a place in one list: the inputs, the constants, and then CasADi's own work vector.
    firsts = list(accumulate((function.nnz_in(k) for k in range(function.n_in())), initial=0))
    constants: list[float] = []
    program: list[tuple[Callable[..., Any], int, int | None, int]] = []
    outputs: list[list[int | None]] = [[None] * function.nnz_out(k) for k in range(function.n_out())]
    kept, places = firsts[-1] + function.n_instructions(), dict[int, int]()
    for k in range(function.n_instructions()):
        code, source, target = function.instruction_id(k), function.instruction_input(k), function.instruction_output(k)
        if code == ca.OP_INPUT:
            places[target[0]] = firsts[source[0]] + source[1]
        elif code == ca.OP_CONST:
            constant = function.instruction_constant(k)
            places[target[0]] = firsts[-1] + len(constants)
            constants.append(int(constant) if abs(constant) < 1e6 and constant.is_integer() else constant)
        elif code == ca.OP_OUTPUT:  # its work place may be used again, so the value is copied out
            outputs[target[0]][target[1]] = firsts[-1] + len(constants)
            program.append((_ARITHMETIC[ca.OP_ASSIGN], places[source[0]], None, firsts[-1] + len(constants)))
            constants.append(0)
        elif code in operations:
            second = places[source[1]] if len(source) > 1 else None
            program.append((operations[code], places[source[0]], second, kept + target[0]))
            places[target[0]] = kept + target[0]
        else:
            raise InputError(f"The equations need CasADi's operation {code}, which only the casadi back end has.")
    rest = constants + [0] * (kept + function.sz_w() - firsts[-1] - len(constants))

    def run(*arguments: Sequence[Any]) -> list[list[Any]]:
        work = [*chain.from_iterable(arguments), *rest]
        for operation, first, second, place in program:
            work[place] = operation(work[first]) if second is None else operation(work[first], work[second])
        return [[0 if place is None else work[place] for place in places] for places in outputs]

    return run
