"""A dense covariance matrix: aligned, completed, symmetrised and repaired where it needs to be."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._ground import _core
from .._ground.memory import require_memory
from .._ground.warnings import IndefiniteWarning, warn
from .blocks import as_native, row_blocks, workspace
from .faults import Indefinite, explain, find_not_finite, not_finite_in_matrix
from .kinds import is_pandas, is_published
from .labels import Names, match
from .sample import SMALL
from .source import Source, borrowed_sample, private_sample
from .table import Table, read_numbers

# Asymmetry that the solver does not notice. What the core lets pass in float32 is all rounding.
_FLOAT64_ROUNDING = 1e-12


def read_matrix(S: Any) -> Table:
    """A square array of numbers with its rows in the order of its columns."""
    if type(S) is np.ndarray and S.ndim == 2 and S.dtype.kind == "f":
        table = Table(S, None)
    elif is_published(S):
        table = Table(S.matrix, S.names)
    else:
        table = read_numbers(_padded(S) if isinstance(S, list | tuple) else S, "S")
    require_square(table.values.shape)
    return _aligned(table, tuple(S.index.tolist())) if type(S) is not np.ndarray and is_pandas(S) else table


def require_square(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(
            f"S must be square, but its shape is {shape}. For rows of observations, call fit, not fit_cov."
        )
    if not shape[0]:
        raise ValueError("S has no rows. Pass the covariance of at least one variable.")


def matrix_source(values: NDArray[Any], names: Names, n_obs: float | None, n_threads: int) -> Source:
    small = len(values) <= SMALL
    single = values.itemsize == 4 and values.dtype.kind == "f"
    matrix = values.astype(np.float32 if single else np.float64, "C") if small else as_native(values)
    try:
        covariance = _core.dense_covariance(matrix, n_threads)
    except _core.InputError as error:
        completed = _completed(matrix, names)
        if completed is None:
            raise explain(error, names, "S") from None
        return matrix_source(completed, names, n_obs, n_threads)
    if not single and covariance.asymmetry > _FLOAT64_ROUNDING:
        return matrix_source(_symmetrised(matrix), names, n_obs, n_threads)
    if small:
        sample = private_sample(covariance)
    else:
        sample = borrowed_sample(covariance, partial(_core.dense_covariance, matrix, n_threads))
    return Source(covariance, covariance.scale, names, n_obs, sample, None, None, single)


def require_semidefinite(source: Source) -> None:
    """The full check: a Cholesky factorisation, after a shift that forgives rounding."""
    n = len(source.scale)
    require_memory(24.0 * n * n, f"The full check of a {n} x {n} matrix")
    shifted = source.covariance.correlation()
    np.fill_diagonal(shifted, 1 + (2e-7 if source.single else 1e-11) * n**0.5)
    try:
        np.linalg.cholesky(shifted)
    except np.linalg.LinAlgError:
        raise Indefinite from None


def repaired(source: Source, n_threads: int, what: str = "S") -> Source:
    """Set the correlations' negative eigenvalues to zero, and restore the variances."""
    n, varying = len(source.scale), np.flatnonzero(source.scale)
    require_memory(48.0 * n * n, f"The repair of an indefinite {n} x {n} matrix")
    eigenvalues, vectors = np.linalg.eigh(source.covariance.correlation(n_threads)[np.ix_(varying, varying)])
    warn(
        f"{what} is not positive semidefinite: the smallest eigenvalue of the correlation matrix is "
        f"{eigenvalues[0]:.3g}. A copy with the negative eigenvalues set to zero and the same variances "
        "was fitted.",
        IndefiniteWarning,
    )
    vectors *= np.sqrt(np.maximum(eigenvalues, 0))
    root = np.zeros((n, len(varying)))
    root[varying] = vectors * (source.scale[varying] / np.linalg.norm(vectors, axis=1))[:, np.newaxis]
    covariance = _core.dense_covariance(root @ root.T, n_threads)
    sample = private_sample(covariance)
    sample.facts["log_det"] = -np.inf
    return source._replace(covariance=covariance, sample=sample)


def _padded(rows: Any) -> Any:
    """A lower triangle typed as rows of growing length, with NaN in the rest; or else the list."""
    if all(isinstance(row, list | tuple) and len(row) == i + 1 for i, row in enumerate(rows)):
        return [[*row, *[np.nan] * (len(rows) - len(row))] for row in rows]
    return rows


def _aligned(table: Table, rows: tuple[Any, ...]) -> Table:
    values, columns = table
    assert columns is not None
    if rows == columns:
        return table
    if set(rows) != set(columns):
        numbered = tuple(range(len(rows)))
        if numbered in (rows, columns):
            return Table(values, rows if columns == numbered else columns)
        # A CSV file gives numbers as row labels, and the same numbers as text for the columns.
        rows, columns = tuple(map(str, rows)), tuple(map(str, columns))
        if set(rows).isdisjoint(columns):
            return table
    order = match(rows, columns, "The index of S")
    return table if order is None else Table(values[order], table.names)


def _completed(matrix: NDArray[Any], names: Names) -> NDArray[Any] | None:
    """The whole matrix, if this is one triangle with the other all NaN or all zero."""
    for is_blank in (np.isnan, np.logical_not):
        sides = [side for side in (matrix, matrix.T) if _all_above_diagonal(side, is_blank)]
        if len(sides) == 1:
            break
    else:
        return None
    lower, whole = sides[0], workspace(matrix, matrix.shape, matrix.dtype)
    for rows in row_blocks(matrix.shape):
        whole[rows] = np.where(_above_diagonal(rows, len(matrix)), lower.T[rows], lower[rows])
    if entry := find_not_finite(whole):
        row, column = sorted(entry[:2], reverse=lower is matrix)  # In the triangle that the caller wrote.
        raise not_finite_in_matrix(row, column, entry[2], names) from None
    return whole


def _all_above_diagonal(matrix: NDArray[Any], test: Any) -> bool:
    return all(
        test(matrix[rows][_above_diagonal(rows, len(matrix))]).all() for rows in row_blocks(matrix.shape)
    )


def _above_diagonal(rows: slice, n: int) -> NDArray[np.bool_]:
    return np.arange(n) > np.arange(rows.start, rows.stop)[:, np.newaxis]


def _symmetrised(matrix: NDArray[Any]) -> NDArray[Any]:
    average = workspace(matrix, matrix.shape)
    for rows in row_blocks(matrix.shape):
        average[rows] = matrix[rows] / 2 + matrix[:, rows].T / 2
    return average
