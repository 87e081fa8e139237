"""A fitted model as a structured matrix and as a normal law. `FactorModel` documents each function."""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np

from ._arguments import whole_number
from ._extras import require
from ._input.blocks import row_blocks
from ._input.faults import find_entry
from ._input.kinds import is_pandas, is_pandas_series
from ._input.labels import label, match
from ._input.rows import read_rows
from ._input.table import as_array, read_numbers
from ._lowrank import LowRankPlusDiagonal
from ._memory import require_memory
from ._patterns import centred_groups

if TYPE_CHECKING:
    from ._model import FactorModel
    from ._types import Floats

# Kept beside the model, not on it, so that a factorisation is reused but never pickled.
_MATRICES: WeakKeyDictionary[FactorModel, LowRankPlusDiagonal] = WeakKeyDictionary()


def matrix_of(model: FactorModel) -> LowRankPlusDiagonal:
    if model not in _MATRICES:
        _MATRICES[model] = LowRankPlusDiagonal(model._unrotated, model.noise_variance)
    return _MATRICES[model]


def matvec(model: FactorModel, v: Any) -> Any:
    return _apply(matrix_of(model).matvec, model, v, "v")


def solve(model: FactorModel, b: Any) -> Any:
    return _apply(matrix_of(model).solve, model, b, "b")


def logdet(model: FactorModel) -> float:
    return matrix_of(model).logdet()


def mahalanobis(model: FactorModel, X: Any) -> Any:
    return _each_row(LowRankPlusDiagonal.mahalanobis, model, X)


def logpdf(model: FactorModel, X: Any) -> Any:
    return _each_row(LowRankPlusDiagonal.logpdf, model, X)


def sample(model: FactorModel, size: int, *, seed: Any = None) -> Floats:
    count = whole_number("size", size, 0)
    n, k = model._unrotated.shape
    require_memory(8.0 * count * n, f"A sample of {count} rows and {n} variables")
    try:
        generator = np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise type(error)(f"seed must be None, an integer from 0 up, or a Generator; got {seed!r}.") from None
    noise_root = np.sqrt(model.noise_variance)
    draws = np.empty((count, n))
    for rows in row_blocks(draws.shape):
        normal = generator.standard_normal((rows.stop - rows.start, k + n))
        draws[rows] = normal[:, :k] @ model._unrotated.T + normal[:, k:] * noise_root
    if model.mean is not None:
        draws += model.mean
    return draws


def as_operator(model: FactorModel) -> Any:
    n = len(model.noise_variance)
    product = partial(matvec, model)
    return require("scipy.sparse.linalg", "scipy").LinearOperator(
        (n, n), matvec=product, rmatvec=product, matmat=product, rmatmat=product, dtype=np.float64
    )


def covariance(model: FactorModel) -> Floats:
    _require_room(model, "covariance", copies=1)
    return matrix_of(model).dense()


def precision(model: FactorModel) -> Floats:
    n = _require_room(model, "precision", copies=2)
    inverse = np.empty((n, n))
    for rows in row_blocks(inverse.shape):
        inverse[rows] = matrix_of(model).solve(np.eye(n, rows.stop - rows.start, -rows.start)).T
    inverse += inverse.T
    inverse /= 2
    return inverse


def _require_room(model: FactorModel, name: str, copies: int) -> int:
    n = len(model.noise_variance)
    require_memory(8.0 * copies * n * n, f"The {n} x {n} {name} matrix, which matvec and solve do without,")
    return n


def _apply(operation: Callable[[Floats], Floats], model: FactorModel, x: Any, what: str) -> Any:
    """Apply a map of blocks to a vector or a block. A pandas object keeps its labels and their order."""
    n = len(model.noise_variance)
    labelled = is_pandas(x) or is_pandas_series(x)
    array = x if is_pandas(x) else as_array(x, what)
    if array.ndim not in (1, 2) or len(array) != n:
        raise ValueError(
            f"{what} must have shape ({n},) or ({n}, m), with one vector a column, but its shape is "
            f"{array.shape}. If its rows are the vectors, pass {what}.T."
        )
    block = np.asarray(read_numbers(array[:, None] if array.ndim == 1 else array, what).values, np.float64)
    order = match(tuple(x.index.tolist()), model.names, f"The index of {what}") if labelled else None
    if order is not None:
        block = block[order]
    if entry := find_entry(block, lambda values: ~np.isfinite(values)):
        row, column, value = entry
        raise ValueError(
            f"{what} has {value} for variable {label(row, model.names)} in vector {column}. Correct it."
        )

    result = operation(block).reshape(array.shape)
    if not labelled:
        return result
    if order is not None:
        result = result[np.argsort(order)]
    pandas = sys.modules["pandas"]
    if array.ndim == 1:
        return pandas.Series(result, index=x.index, name=x.name)
    return pandas.DataFrame(result, index=x.index, columns=x.columns)


def _each_row(measure: Callable[[LowRankPlusDiagonal, Floats], Floats], model: FactorModel, X: Any) -> Any:
    """A figure for each centred row. A row with gaps gets that of the marginal law of its other entries."""
    rows = read_rows(X, model)
    matrix = matrix_of(model)
    result = np.empty(rows.values.shape[0])
    for members, seen, centred in centred_groups(rows.values, model.mean):
        result[members] = measure(matrix.marginal(seen), centred.T)
    return float(result[0]) if rows.single else rows.label(result)
