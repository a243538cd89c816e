"""An NLP as a sum of small blocks, each differentiated once and mapped over its many uses.

Differentiating the whole NLP costs more than solving it. Here the sparse derivatives are scattered from the
blocks' own non-zeros, by constant matrices.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from fishopt.formulations.builder import symbols_for


@dataclass(frozen=True)
class Block:
    """`function(variables, inputs, constants)` gives a cost and some rows. Each array has a column for each use."""

    function: ca.Function
    variables: np.ndarray  # indices into the NLP's variables
    inputs: np.ndarray  # indices into its inputs
    constants: np.ndarray
    rows: np.ndarray  # the constraints that the outputs add to


@dataclass(frozen=True)
class Nlp:
    """The functions that IPOPT needs, under CasADi's names."""

    nlp: ca.Function  # (x, p) -> (f, g)
    grad_f: ca.Function  # (x, p) -> (f, gradient)
    jac_g: ca.Function  # (x, p) -> (g, Jacobian)
    hess_lag: ca.Function  # (x, p, weight of f, multipliers) -> upper triangle


class Counter:
    """Hands out consecutive indices, in column order."""

    def __init__(self) -> None:
        self.size = 0

    def take(self, *shape: int) -> np.ndarray:
        start, self.size = self.size, self.size + int(np.prod(shape))
        return np.arange(start, self.size).reshape(shape, order="F")


def assemble(blocks: Sequence[Block], variables: int, inputs: int, rows: int) -> Nlp:
    x, p = ca.MX.sym("x", variables), ca.MX.sym("p", inputs)
    weight, multipliers = ca.MX.sym("lam_f"), ca.MX.sym("lam_g", rows)
    cost = ca.MX(0)
    constraints, gradient = _Scatter(rows, 1), _Scatter(variables, 1)
    jacobian, hessian = _Scatter(rows, variables), _Scatter(variables, variables)
    for block in _merged(blocks):
        local = symbols_for(block.function)
        prices, emphasis = ca.SX.sym("price", len(block.rows)), ca.SX.sym("emphasis")
        f, g = block.function(*local)
        given = [_gather(x, block.variables), _gather(p, block.inputs), ca.DM(block.constants)]
        cost += ca.sum1(_mapped(local, ca.densify(f), given))
        constraints.add(_mapped(local, ca.densify(g), given), block.rows, np.zeros_like(block.rows))

        slope = ca.jacobian(f, local[0])
        at = block.variables[slope.sparsity().get_col()]
        gradient.add(_mapped(local, slope, given), at, np.zeros_like(at))

        slopes = ca.jacobian(g, local[0])
        row, col = slopes.sparsity().get_triplet()
        jacobian.add(_mapped(local, slopes, given), block.rows[row], block.variables[col])

        curvature = ca.triu(ca.hessian(emphasis * f + ca.dot(prices, g), local[0])[0])
        row, col = curvature.sparsity().get_triplet()
        first, second = block.variables[row], block.variables[col]
        # Two local variables may be one variable of the NLP; their cross term then counts twice.
        twice = (first == second) & np.not_equal(row, col)[:, None]
        values = _mapped([*local, emphasis, prices], curvature, [*given, weight, _gather(multipliers, block.rows)])
        hessian.add(values, np.minimum(first, second), np.maximum(first, second), 1.0 + twice)
    g = ca.densify(constraints.matrix())
    return Nlp(
        ca.Function("nlp", [x, p], [ca.densify(cost), g], ["x", "p"], ["f", "g"]),
        ca.Function("grad_f", [x, p], [ca.densify(cost), ca.densify(gradient.matrix())]),
        ca.Function("jac_g", [x, p], [g, jacobian.matrix()]),
        ca.Function("hess_lag", [x, p, weight, multipliers], [hessian.matrix()]),
    )


def _merged(blocks: Sequence[Block]) -> list[Block]:
    """Blocks of one function become one block, so that many like trajectories are differentiated once."""
    groups: dict[int, list[Block]] = {}
    for block in blocks:
        groups.setdefault(id(block.function), []).append(block)
    fields = ("variables", "inputs", "constants", "rows")
    return [
        Block(group[0].function, *(np.hstack([getattr(block, name) for block in group]) for name in fields))
        for group in groups.values()
    ]


def _gather(vector: ca.MX, indices: np.ndarray) -> ca.MX:
    if not indices.size:
        return ca.MX(*indices.shape)
    return ca.reshape(vector[indices.ravel(order="F").tolist()], *indices.shape)


def _mapped(symbols: list[ca.SX], value: ca.SX, arguments: list[ca.MX]) -> ca.MX:
    """The non-zeros of `value` at every use, as one column."""
    if not value.nnz():
        return ca.MX(0, 1)
    function = ca.Function("block", symbols, [ca.vec(value.nz[:])], {"cse": True})
    return ca.vec(function.map(arguments[0].shape[1])(*arguments))


class _Scatter:
    """A sparse matrix whose entries are sums of given values."""

    def __init__(self, rows: int, columns: int) -> None:
        self._shape = (rows, columns)
        self._values: list[ca.MX] = []
        self._places: list[np.ndarray] = []
        self._factors: list[np.ndarray] = []

    def add(self, values: ca.MX, rows: np.ndarray, columns: np.ndarray, factors: np.ndarray | float = 1.0) -> None:
        self._values.append(values)
        self._places.append((columns * self._shape[0] + rows).ravel(order="F"))
        self._factors.append(np.broadcast_to(factors, rows.shape).ravel(order="F"))

    def matrix(self) -> ca.MX:
        places, target = np.unique(np.concatenate(self._places), return_inverse=True)
        if not len(places):
            return ca.MX(*self._shape)
        columns, rows = np.divmod(places, self._shape[0])
        pattern = ca.Sparsity(
            *self._shape, np.searchsorted(columns, np.arange(self._shape[1] + 1)).tolist(), rows.tolist()
        )
        # From lists, since CasADi reads an array slowly.
        order = ca.Sparsity(len(places), len(target), list(range(len(target) + 1)), target.tolist())
        summing = ca.DM(order, np.concatenate(self._factors).tolist())
        return ca.sparsity_cast(ca.mtimes(summing, ca.vertcat(*self._values)), pattern)
