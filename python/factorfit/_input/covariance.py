"""The `Source` of a covariance that is given as such: a dense or sparse matrix, or an operator."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import NDArray

from .._ground import _core
from .._ground.memory import require_memory
from .._ground.warnings import IndefiniteWarning, warn
from .arrays import as_native, read_compressed, read_vector, row_blocks, workspace
from .faults import Indefinite, check_k, explain, find_not_finite, not_finite_in_matrix
from .kinds import is_sparse
from .labels import Names
from .sample import (
    CHANGED,
    SMALL,
    Request,
    Sample,
    SampleUnavailable,
    Source,
    borrowed_sample,
    private_sample,
)
from .square import completed, require_diagonal, require_square
from .suspects import warn_of_rounding

if TYPE_CHECKING:
    from .._ground.types import Floats

# Asymmetry that the solver does not notice. What the core lets pass in float32 is all rounding.
_FLOAT64_ROUNDING = 1e-12
# Products may be in float32, or from an iterative solver.
_ASYMMETRY_LIMIT = 1e-3
_CHANGE_LIMIT = 1e-9


def matrix_source(values: NDArray[Any], names: Names, n_obs: float | None, n_threads: int) -> Source:
    small = len(values) <= SMALL
    single = values.itemsize == 4 and values.dtype.kind == "f"
    matrix = values.astype(np.float32 if single else np.float64, "C") if small else as_native(values)
    try:
        covariance = _core.dense_covariance(matrix, n_threads)
    except _core.InputError as error:
        require_diagonal(matrix, is_triangle=False)
        whole = completed(matrix, names)
        if whole is None:
            raise explain(error, names, "S") from None
        try:
            return matrix_source(whole, names, n_obs, n_threads)
        except ValueError:
            require_diagonal(whole, is_triangle=True)
            raise
    if not single and covariance.asymmetry > _FLOAT64_ROUNDING:
        return matrix_source(_symmetrised(matrix), names, n_obs, n_threads)
    if small:
        sample = private_sample(covariance, n_threads)
    else:
        sample = borrowed_sample(covariance, partial(_core.dense_covariance, matrix, n_threads))
    return Source(covariance, covariance.scale, names, n_obs, sample, None, None, single)


def is_semidefinite(source: Source, n_threads: int) -> bool:
    """The full check: a Cholesky factorisation, after a shift that forgives rounding."""
    n = len(source.scale)
    require_memory(24.0 * n * n, f"The full check of a {n} x {n} matrix")
    shifted = source.covariance.correlation(n_threads)
    np.fill_diagonal(shifted, 1 + (2e-7 if source.single else 1e-11) * n**0.5)
    try:
        np.linalg.cholesky(shifted)
    except np.linalg.LinAlgError:
        return False
    return True


def repaired(source: Source, n_threads: int, what: str = "S") -> Source:
    """Set the correlations' negative eigenvalues to zero, and restore the variances."""
    root, least = _root(source, n_threads)
    warn(
        f"{what} is not positive semidefinite: the smallest eigenvalue of the correlation matrix is "
        f"{least:.3g}. A copy with the negative eigenvalues set to zero and the same variances was fitted.",
        IndefiniteWarning,
    )
    covariance = _core.dense_covariance(root @ root.T, n_threads)
    sample = private_sample(covariance).knowing(log_det=-np.inf, repaired_eigenvalue=least)
    return source._replace(covariance=covariance, sample=sample)


def through_its_root(source: Source, n_threads: int) -> Source:
    """The same covariance as the products of some rows, which no rounding can make indefinite."""
    root, _ = _root(source, n_threads)
    rows = np.ascontiguousarray(root.T) * np.sqrt(root.shape[1])
    return source._replace(covariance=cast(_core.Covariance, _core.samples(rows, None, n_threads, False)))


def _root(source: Source, n_threads: int) -> tuple[Floats, float]:
    """R with RR' the covariance less its negative eigenvalues; and the correlations' least eigenvalue."""
    n, varying = len(source.scale), np.flatnonzero(source.scale)
    require_memory(48.0 * n * n, f"The repair of an indefinite {n} x {n} matrix")
    eigenvalues, vectors = np.linalg.eigh(source.covariance.correlation(n_threads)[np.ix_(varying, varying)])
    vectors *= np.sqrt(np.maximum(eigenvalues, 0))
    root = np.zeros((n, len(varying)))
    root[varying] = vectors * (source.scale[varying] / np.linalg.norm(vectors, axis=1))[:, np.newaxis]
    return root, float(eigenvalues[0])


def _symmetrised(matrix: NDArray[Any]) -> NDArray[Any]:
    average = workspace(matrix, matrix.shape)
    for rows in row_blocks(matrix.shape):
        average[rows] = matrix[rows] / 2 + matrix[:, rows].T / 2
    return average


def operator_source(S: Any, diagonal: Any, n_obs: float | None, full_check: bool, request: Request) -> Source:
    require_square(S.shape)
    check_k(request.k, S.shape[0])
    if is_sparse(S):
        S = read_compressed(S, "S")
        if entry := find_not_finite(S):
            raise not_finite_in_matrix(*entry, None)
        multiply, diagonal = S.dot, S.diagonal() if diagonal is None else diagonal
    elif diagonal is None:
        raise TypeError("An operator does not show its variances. Pass them as diagonal=, shape (n,).")
    else:
        multiply = S.matmat
    variances = read_vector(diagonal, "diagonal").copy()
    if len(variances) != S.shape[0]:
        raise ValueError(
            f"diagonal has {len(variances)} entries, but S has {S.shape[0]} rows. Give one each."
        )
    if not np.isfinite(variances).all():
        position = np.isfinite(variances).argmin()
        raise ValueError(f"diagonal has {variances[position]} for variable {position}. It must be finite.")
    source = product_source(multiply, variances, None, n_obs)
    warn_of_rounding(source.scale, None)
    if full_check and not is_semidefinite(source, request.n_threads):
        raise Indefinite
    return source


def product_source(
    multiply: Callable[[Floats], Any], variances: Floats, names: Names, n_obs: float | None
) -> Source:
    product = _WatchedProduct(multiply, np.sqrt(np.abs(variances)))
    try:
        covariance = _core.callback_covariance(product, variances)
    except _core.InputError as error:
        raise explain(error, names, "S") from None

    def reopen() -> _core.Covariance:
        try:
            has_changed = product.has_changed()
        except Exception as error:  # The products are the caller's, or those of a cluster that may be gone.
            raise SampleUnavailable(
                f"This needs the input, which can no longer be read ({type(error).__name__}). "
                "Ask for it while it can, or refit with init=model."
            ) from error
        if has_changed:
            raise SampleUnavailable(CHANGED)
        return covariance

    return Source(covariance, covariance.scale, names, n_obs, Sample(reopen))


class _WatchedProduct:
    """Checks each product, and remembers a blend of the first so as to notice a later change."""

    def __init__(self, multiply: Callable[[Floats], Any], scale: Floats) -> None:
        self._multiply = multiply
        self._scale = np.where(scale > 0, scale, np.inf)
        self._witness: tuple[Floats, Floats] | None = None
        self._rounding = _CHANGE_LIMIT

    def __call__(self, block: Floats) -> Floats:
        if self._witness is not None:
            return self._checked(block)
        product = self._checked(block.copy())  # The caller's function may write over its argument.
        _require_symmetric(block.T @ product)
        blend = np.cos(np.arange(block.shape[1]))[:, np.newaxis]
        self._witness = block @ blend, product @ blend
        return product

    def has_changed(self) -> bool:
        if self._witness is None:  # A fit without products read only the diagonal.
            self(1 / self._scale[:, np.newaxis])
            return False
        vector, before = self._witness
        difference = (self._checked(vector.copy()) - before)[:, 0] / self._scale
        return bool(np.abs(difference).max() > self._rounding * np.abs(before[:, 0] / self._scale).max())

    def _checked(self, block: Floats) -> Floats:
        product = np.asarray(self._multiply(block))
        if product.shape != block.shape or product.dtype.kind not in "fiu":
            raise ValueError(
                f"The operator returned {product.dtype} of shape {product.shape} for a block of shape "
                f"{block.shape}. It must return real numbers of the same shape."
            )
        if not np.isfinite(product).all():
            row = np.isfinite(product).all(axis=1).argmin()
            raise ValueError(f"The operator's product is not finite for variable {row}. Check the operator.")
        if product.dtype == np.float32:
            self._rounding = 1e-4
        return product.astype(np.float64, copy=False)


def _require_symmetric(projected: Floats) -> None:
    """V'SV is symmetric if S is, so the check costs no product of its own."""
    if np.abs(projected - projected.T).max(initial=0) > _ASYMMETRY_LIMIT * np.abs(projected).max(initial=0):
        raise ValueError(
            "S is not symmetric: u'(Sv) and v'(Su) differ. Pass a covariance, or (S + S.T) / 2. "
            "If its rows are observations, call fit, not fit_cov."
        )
