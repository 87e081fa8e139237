"""The paper's matrices as checked float64 arrays."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._analysis.definite import cholesky, read_symmetric, require_finite
from .._analysis.parameters import Parameters
from .._input.arrays import as_array, read_vector
from .._input.frames import read_numbers

if TYPE_CHECKING:
    from .._ground.types import Floats


def require_shape(values: Floats, shape: tuple[int, ...], what: str) -> None:
    if values.shape != shape:
        raise ValueError(f"{what} must have shape {shape} to match the other arguments, not {values.shape}.")


def read_definite(matrix: Any, what: str, size: int | None = None) -> Floats:
    values, names = read_symmetric(matrix, what)
    if size is not None:
        require_shape(values, (size, size), what)
    cholesky(values, what, names)
    return values


def read_matrix(matrix: Any, what: str) -> Floats:
    values = np.array(read_numbers(matrix, what).values, dtype=np.float64)
    require_finite(values, what)
    return values


def read_noise(D: Any, n: int) -> Floats:
    """The diagonal of D, given as such or as a matrix."""
    if as_array(D, "D").ndim == 2:
        matrix = read_matrix(D, "D")
        require_shape(matrix, (n, n), "D")
        D = matrix.diagonal()
        if stray := np.argwhere(matrix != np.diag(D)).tolist():
            raise ValueError(f"D must be diagonal, but D{stray[0]} is not zero.")
    noise = read_vector(D, "D").copy()
    require_shape(noise, (n,), "D")
    require_finite(noise, "D")
    if (noise < 0).any():
        raise ValueError(f"D holds variances, but its entry {noise.argmin()} is {noise.min():g}.")
    return noise


def read_parameters(H: Any, D: Any, n: int | None = None, what: str = "H") -> tuple[Floats, Floats]:
    loadings = read_matrix(H, what)
    if n is not None:
        require_shape(loadings, (n, loadings.shape[1]), what)
    return loadings, read_noise(D, len(loadings))


def read_start(H: Any, D: Any, n: int, what: str = "H") -> tuple[Floats, Floats]:
    """Parameters with fewer factors than variables, and an invertible covariance."""
    loadings, noise = read_parameters(H, D, n, what)
    if loadings.shape[1] >= n:
        raise ValueError(f"{what} must have fewer columns than rows, but its shape is {loadings.shape}.")
    matrix = Parameters.of(loadings, noise)
    if matrix.logdet() == -np.inf or not matrix.variances.all():
        raise ValueError(
            f"The model is not positive definite: the rows of {what} where D is zero, "
            f"{np.flatnonzero(noise == 0).tolist()}, must be linearly independent."
        )
    return loadings, noise


def read_root(Q: Any, k: int | None, what: str = "Q") -> Floats:
    """An invertible square matrix; None stands for the identity."""
    root = np.eye(k) if Q is None and k is not None else read_matrix(Q, what)
    size = len(root) if k is None else k
    require_shape(root, (size, size), what)
    lengths = np.linalg.norm(root, axis=0)
    if size and not (lengths.all() and np.linalg.matrix_rank(root / lengths) == size):
        raise ValueError(f"{what} must be invertible, but its columns are linearly dependent.")
    return root
