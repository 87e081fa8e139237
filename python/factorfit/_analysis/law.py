"""A model as a structured matrix and as a normal law. `FactorModel` documents each function."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._ground._core import InputError
from .._ground.arguments import whole_number
from .._ground.extras import require
from .._ground.memory import require_memory
from .._input.arrays import as_native, row_blocks
from .._input.kinds import is_sparse
from .._input.labels import label
from .._input.variables import read_vectors
from .copies import slopes_of
from .new_rows import by_partition, covariates_part, rows_for

if TYPE_CHECKING:
    from .._ground.types import Floats
    from .parameters import Parameters


def matvec(parameters: Parameters, v: Any) -> Any:
    return _apply(parameters.matvec, parameters, v, "v")


def solve(parameters: Parameters, b: Any) -> Any:
    return _apply(parameters.solve, parameters, b, "b")


def logdet(parameters: Parameters) -> float:
    return parameters.logdet()


def mahalanobis(parameters: Parameters, X: Any, covariates: Any = None) -> Any:
    return _measure(parameters, X, covariates, as_log_density=False)


def logpdf(parameters: Parameters, X: Any, covariates: Any = None) -> Any:
    return _measure(parameters, X, covariates, as_log_density=True)


def sample(parameters: Parameters, size: int, *, seed: Any = None, covariates: Any = None) -> Floats:
    count = whole_number("size", size, 0)
    n, k = parameters.unrotated.shape
    require_memory(8.0 * count * n, f"A sample of {count} rows and {n} variables")
    try:
        generator = np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise type(error)(f"seed must be None, an integer from 0 up, or a Generator; got {seed!r}.") from None
    part = covariates_part(parameters, covariates, None, count)
    draws = np.empty((count, n))
    for rows in row_blocks(draws.shape):
        draws[rows] = deviations(parameters, generator.standard_normal((rows.stop - rows.start, k + n)))
    if parameters.mean is not None:
        draws += parameters.mean
    return draws if part is None else draws + part


def deviations(parameters: Parameters, normal: Floats) -> Floats:
    """Rows about the mean, from standard normal ones of k factors and then n noises."""
    k = parameters.unrotated.shape[1]
    rows = normal[:, :k] @ parameters.unrotated.T + normal[:, k:] * np.sqrt(parameters.noise_variance)
    if (copies := parameters.copies) is not None:
        rows[:, copies[:, 0]] = rows[:, copies[:, 1]] * slopes_of(copies, parameters.scale)
    return rows


def as_operator(parameters: Parameters) -> Any:
    n = len(parameters.noise_variance)
    product = partial(matvec, parameters)
    return require("scipy.sparse.linalg", "scipy").LinearOperator(
        (n, n), matvec=product, rmatvec=product, matmat=product, rmatmat=product, dtype=np.float64
    )


def covariance(parameters: Parameters) -> Floats:
    _require_room(parameters, "covariance", copies=1)
    return parameters.dense()


def precision(parameters: Parameters) -> Floats:
    n = _require_room(parameters, "precision", copies=2)
    inverse = np.empty((n, n))
    for rows in row_blocks(inverse.shape):
        inverse[rows] = parameters.solve(np.eye(n, rows.stop - rows.start, -rows.start)).T
    inverse += inverse.T
    inverse /= 2
    return inverse


def _require_room(parameters: Parameters, name: str, copies: int) -> int:
    n = len(parameters.noise_variance)
    require_memory(8.0 * copies * n * n, f"The {n} x {n} {name} matrix, which matvec and solve do without,")
    return n


def _apply(operation: Callable[[Floats], Floats], parameters: Parameters, x: Any, what: str) -> Any:
    """Apply a map of blocks to a vector or a block. One with labels keeps them, and their order."""
    vectors = read_vectors(x, parameters.names, len(parameters.noise_variance), what)
    require_memory(8.0 * vectors.values.size, f"The result for {what}")
    try:
        return vectors.replaced(operation(vectors.values))
    except InputError as error:
        _, _, row, column, value = error.args
        raise ValueError(
            f"{what} has {value} for variable {label(row, parameters.names)} in vector {column}. Correct it."
        ) from None


@by_partition
def _measure(parameters: Parameters, X: Any, covariates: Any, *, as_log_density: bool) -> Any:
    """A row with gaps gets the figure of the marginal law of its other entries."""
    rows = rows_for(parameters, X, covariates, may_lie_far=True)
    result = measure_rows(parameters, rows.values, as_log_density=as_log_density)
    return float(result[0]) if rows.single else rows.label(result)


def measure_rows(parameters: Parameters, values: Any, *, as_log_density: bool) -> Floats:
    """Of dense or CSR rows. A sparse one is made dense only if it has a gap, or would lose digits."""
    measure = partial(parameters.measure, as_log_density=as_log_density)
    if not is_sparse(values):
        return measure(as_native(values))
    result = parameters.measure_sparse(values, as_log_density=as_log_density)
    if len(rest := np.flatnonzero(np.isnan(result))):
        result[rest] = on_dense_rows(measure, values[rest])
    return result


def on_dense_rows(operation: Callable[[Floats], Floats], values: Any) -> Floats:
    """Apply a map of rows. Sparse ones are made dense a bounded block at a time."""
    if not is_sparse(values):
        return operation(values)
    parts = list(row_blocks(values.shape)) or [slice(0, 0)]
    return np.concatenate([operation(as_native(values[part].toarray())) for part in parts])
