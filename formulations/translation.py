"""Replaying a CasADi function on another library's symbols, so that its equations are never written twice."""

import operator
from collections.abc import Callable, Mapping, Sequence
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
    program = []
    for k in range(function.n_instructions()):
        code = function.instruction_id(k)
        if code not in operations and code not in (ca.OP_CONST, ca.OP_INPUT, ca.OP_OUTPUT):
            raise InputError(f"The equations need CasADi's operation {code}, which only the casadi back end has.")
        constant = function.instruction_constant(k) if code == ca.OP_CONST else 0.0
        whole = abs(constant) < 1e6 and constant.is_integer()
        program.append(
            (code, function.instruction_input(k), function.instruction_output(k), int(constant) if whole else constant)
        )
    sizes = [function.nnz_out(k) for k in range(function.n_out())]

    def run(*arguments: Sequence[Any]) -> list[list[Any]]:
        work: dict[int, Any] = {}
        results: list[list[Any]] = [[0] * size for size in sizes]
        for code, source, target, constant in program:
            if code in operations:
                work[target[0]] = operations[code](*[work[place] for place in source])
            elif code == ca.OP_INPUT:
                work[target[0]] = arguments[source[0]][source[1]]
            elif code == ca.OP_CONST:
                work[target[0]] = constant
            else:
                results[target[0]][target[1]] = work[source[0]]
        return results

    return run
