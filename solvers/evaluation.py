"""Calling CasADi functions on NumPy arrays. CasADi's own conversion costs more than most of our functions do."""

from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np
from scipy import sparse

from fishopt.formulations.translation import translate

_REMEMBERED: WeakKeyDictionary[ca.Function, dict[str, Any]] = WeakKeyDictionary()
_MANY = 150  # columns, from which NumPy repays the translation


def evaluate(function: ca.Function, *arguments: Any) -> list[np.ndarray]:
    """Outputs as 2-D arrays; a sparse output comes as the column of its non-zeros."""
    sizes, shapes, (buffer, run) = remembered(function, "prepared", lambda: _prepared(function))
    inputs = [np.asarray(argument, dtype=float).ravel(order="F") for argument in arguments]
    if [values.size for values in inputs] != sizes:
        raise ValueError(f"{function.name()} takes inputs of sizes {sizes}, not {[values.size for values in inputs]}")
    outputs = [np.empty(rows * columns) for rows, columns in shapes]
    for k, values in enumerate(inputs):
        buffer.set_arg(k, values.data)
    for k, values in enumerate(outputs):
        buffer.set_res(k, values.data)
    run()
    return [values.reshape(shape, order="F") for values, shape in zip(outputs, shapes)]


def evaluate_columns(function: ca.Function, *arguments: Any) -> list[np.ndarray]:
    """Apply a function of vectors to every column. An argument with one column, or none, is shared by all."""
    arrays = [np.asarray(argument, dtype=float) for argument in arguments]
    arrays = [array if array.ndim == 2 else array.reshape(-1, 1) for array in arrays]
    count = max(array.shape[1] for array in arrays)
    # A map of one is the function itself, and remembering that would make a cycle that is never freed.
    mapped = function
    if count > 1:
        maps = remembered(function, "map", dict)
        if count not in maps:
            maps.clear()
            maps[count] = function.map(count)
        mapped = maps[count]
    return evaluate(
        mapped, *(array if array.shape[1] == count else np.repeat(array, count, axis=1) for array in arrays)
    )


def evaluate_samples(function: ca.Function, *arguments: np.ndarray) -> list[np.ndarray]:
    """As `evaluate_columns`, for a dense function that is used again. NumPy takes each operation over all columns."""
    count = max(argument.shape[1] for argument in arguments)
    if count < _MANY or not function.is_a("SXFunction"):
        return evaluate_columns(function, *arguments)
    with np.errstate(all="ignore"):
        # What all columns share goes in as plain numbers, so that it is worked out once.
        rows = [
            [row[0] if is_shared else row for row, is_shared in zip(each, (each == each[:, :1]).all(axis=1))]
            for each in map(np.ascontiguousarray, arguments)
        ]
        outputs = remembered(function, "numpy", lambda: translate(function, np))(*rows)
    results = [np.empty((len(rows), count)) for rows in outputs]
    for result, rows in zip(results, outputs):
        for k, row in enumerate(rows):
            result[k] = row
    return results


def evaluate_sparse(function: ca.Function, *arguments: Any) -> sparse.csc_matrix:
    """The last output, as a sparse matrix."""

    def pattern() -> tuple[np.ndarray, np.ndarray, tuple[int, int]]:
        last = function.sparsity_out(function.n_out() - 1)
        return np.array(last.row(), dtype=np.int32), np.array(last.colind(), dtype=np.int32), last.shape

    rows, starts, shape = remembered(function, "pattern", pattern)
    return sparse.csc_matrix((evaluate(function, *arguments)[-1].ravel(order="F"), rows, starts), shape=shape)


def _prepared(function: ca.Function) -> tuple[list[int], list[tuple[int, int]], Any]:
    outputs = map(function.sparsity_out, range(function.n_out()))
    shapes = [pattern.shape if pattern.is_dense() else (pattern.nnz(), 1) for pattern in outputs]
    return [function.nnz_in(k) for k in range(function.n_in())], shapes, function.buffer()


def remembered(function: ca.Function, name: str, make: Callable[[], Any]) -> Any:
    """What `make` gives, made once and kept as long as the function lives."""
    kept = _REMEMBERED.setdefault(function, {})
    if name not in kept:
        kept[name] = make()
    return kept[name]
