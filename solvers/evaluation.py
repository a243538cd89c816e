"""Calling CasADi functions on NumPy arrays. CasADi's own conversion costs more than most of our functions do."""

from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse


def evaluate(function: ca.Function, *arguments: Any) -> list[np.ndarray]:
    """Outputs as 2-D arrays; a sparse output comes as the column of its non-zeros."""
    inputs = [np.asarray(argument, dtype=float).ravel(order="F") for argument in arguments]
    outputs = [np.empty(function.nnz_out(k)) for k in range(function.n_out())]
    buffer, run = function.buffer()
    for k, values in enumerate(inputs):
        if values.size != function.nnz_in(k):
            raise ValueError(f"input {k} of {function.name()} has {values.size} values, not {function.nnz_in(k)}")
        buffer.set_arg(k, memoryview(values))
    for k, values in enumerate(outputs):
        buffer.set_res(k, memoryview(values))
    run()
    return [
        values.reshape(function.size_out(k), order="F") if values.size == function.numel_out(k) else values[:, None]
        for k, values in enumerate(outputs)
    ]


def evaluate_columns(function: ca.Function, *arguments: Any) -> list[np.ndarray]:
    """Apply a function of vectors to every column. An argument with one column, or none, is shared by all."""
    arrays = [np.asarray(argument, dtype=float) for argument in arguments]
    arrays = [array if array.ndim == 2 else array.reshape(-1, 1) for array in arrays]
    count = max(array.shape[1] for array in arrays)
    return evaluate(function.map(count), *(np.broadcast_to(array, (len(array), count)) for array in arrays))


def evaluate_sparse(function: ca.Function, *arguments: Any) -> sparse.csc_matrix:
    """The last output, as a sparse matrix."""
    pattern = function.sparsity_out(function.n_out() - 1)
    values = evaluate(function, *arguments)[-1].ravel(order="F")
    return sparse.csc_matrix((values, pattern.row(), pattern.colind()), shape=pattern.shape)


def symbols_for(function: ca.Function) -> list[ca.SX]:
    return [ca.SX.sym(function.name_in(k), function.sparsity_in(k)) for k in range(function.n_in())]
