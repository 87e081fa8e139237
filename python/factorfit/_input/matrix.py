"""A dense covariance matrix: completed, symmetrised and repaired where it needs to be."""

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
from .labels import Names
from .sample import SMALL
from .source import Source, borrowed_sample, private_sample
from .square import ADD_THE_DIAGONAL

# Asymmetry that the solver does not notice. What the core lets pass in float32 is all rounding.
_FLOAT64_ROUNDING = 1e-12


def matrix_source(values: NDArray[Any], names: Names, n_obs: float | None, n_threads: int) -> Source:
    small = len(values) <= SMALL
    single = values.itemsize == 4 and values.dtype.kind == "f"
    matrix = values.astype(np.float32 if single else np.float64, "C") if small else as_native(values)
    try:
        covariance = _core.dense_covariance(matrix, n_threads)
    except _core.InputError as error:
        _require_diagonal(matrix, is_triangle=False)
        completed = _completed(matrix, names)
        if completed is None:
            raise explain(error, names, "S") from None
        try:
            return matrix_source(completed, names, n_obs, n_threads)
        except ValueError:
            _require_diagonal(completed, is_triangle=True)
            raise
    if not single and covariance.asymmetry > _FLOAT64_ROUNDING:
        return matrix_source(_symmetrised(matrix), names, n_obs, n_threads)
    if small:
        sample = private_sample(covariance)
    else:
        sample = borrowed_sample(covariance, partial(_core.dense_covariance, matrix, n_threads))
    return Source(covariance, covariance.scale, names, n_obs, sample, None, None, single)


def require_semidefinite(source: Source, n_threads: int) -> None:
    """The full check: a Cholesky factorisation, after a shift that forgives rounding."""
    n = len(source.scale)
    require_memory(24.0 * n * n, f"The full check of a {n} x {n} matrix")
    shifted = source.covariance.correlation(n_threads)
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
    sample.facts.update(log_det=-np.inf, repaired_eigenvalue=float(eigenvalues[0]))
    return source._replace(covariance=covariance, sample=sample)


def _require_diagonal(matrix: NDArray[Any], is_triangle: bool) -> None:
    """For a matrix that has been refused: say so if the cause is that it lacks its diagonal."""
    diagonal = matrix.diagonal()
    if len(matrix) > 1 and not np.nan_to_num(diagonal).any():
        raise ValueError(f"The diagonal of S is missing: it is blank or zero. {ADD_THE_DIAGONAL}") from None
    if is_triangle and np.abs(diagonal).max() < 1 and np.nanmax(np.abs(matrix)) <= 1:
        raise ValueError(
            "S looks like a triangle of correlations whose diagonal is missing: the entries in its place, "
            f"such as {diagonal[0]:.7g}, cannot be the variances. {ADD_THE_DIAGONAL}"
        ) from None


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
