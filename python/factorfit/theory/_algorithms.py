"""Sections 5 and 6: the three forms of the alternating minimisation, and EM."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np

from .._analysis.definite import cholesky, read_symmetric, scale_of, standardise
from .._ground import _core
from .._ground.arguments import one_of, whole_number
from ._arguments import read_definite, read_noise, read_parameters, read_root, read_start, require_shape
from ._dense import symmetric

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from .._ground.types import Floats

# On the correlation scale, an eigenvalue below this share of the largest is rounding.
_RANK_TOLERANCE = 1e-12


def iterate(
    S: ArrayLike, H: ArrayLike, D: ArrayLike, *, method: Literal["aml", "em"] = "aml", steps: int = 1
) -> tuple[Floats, Floats]:
    """Steps of Algorithm 1 ("aml") or of EM ("em") from (H, D).

    Parameters
    ----------
    S : array_like, shape (n, n)
        Positive definite.
    H : array_like, shape (n, k)
    D : array_like, shape (n,) or (n, n)
        Positive. For zeros, see `ReducedProblem.iterate` and `iterate_common`.
    method : {"aml", "em"}
    steps : int

    Returns
    -------
    H : ndarray, shape (n, k)
    D : ndarray, shape (n,)
    """
    chosen = one_of("method", method, ("aml", "em"))
    target = read_definite(S, "S")
    loadings, noise = read_start(H, D, len(target))
    loadings, _, noise = _run(target, chosen, loadings, np.eye(loadings.shape[1]), noise, steps)
    return loadings, noise


def iterate_lpd(
    S: ArrayLike, L: ArrayLike, P: ArrayLike, D: ArrayLike, *, steps: int = 1
) -> tuple[Floats, Floats, Floats]:
    """Steps of Algorithm 2 on the model LPL' + D: no square roots, and only k x k inversions.

    Parameters
    ----------
    S : array_like, shape (n, n)
    L : array_like, shape (n, k)
    P : array_like, shape (k, k)
        S and P are positive definite.
    D : array_like, shape (n,) or (n, n)
        Positive.
    steps : int

    Returns
    -------
    L, P, D : ndarray, shapes (n, k), (k, k) and (n,)
        LPL' and D are Algorithm 1's HH' and D after as many steps.
    """
    target = read_definite(S, "S")
    loadings, noise = read_start(L, D, len(target), "L")
    return _run(target, "lpd", loadings, read_definite(P, "P", loadings.shape[1]), noise, steps)


def to_lpd(H: ArrayLike, D: ArrayLike, Q: ArrayLike | None = None) -> tuple[Floats, Floats, Floats]:
    """Convert (H, D, Q) to (L, P, D), with H = LQ' and P = Q'Q.

    Parameters
    ----------
    H : array_like, shape (n, k)
    D : array_like, shape (n,) or (n, n)
    Q : array_like, shape (k, k), optional
        Invertible; the identity by default.

    Returns
    -------
    L, P, D : ndarray, shapes (n, k), (k, k) and (n,)
    """
    loadings, noise = read_parameters(H, D)
    root = read_root(Q, loadings.shape[1])
    return np.asarray(np.linalg.solve(root, loadings.T)).T, root.T @ root, noise


def from_lpd(L: ArrayLike, P: ArrayLike, D: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """Convert (L, P, D) to (H, D, Q). It undoes `to_lpd` up to a rotation of the factors.

    Parameters
    ----------
    L : array_like, shape (n, k)
    P : array_like, shape (k, k)
        Positive definite.
    D : array_like, shape (n,) or (n, n)

    Returns
    -------
    H, D, Q : ndarray, shapes (n, k), (n,) and (k, k)
        Q is the upper triangular root of P.
    """
    loadings, noise = read_parameters(L, D, what="L")
    lower = cholesky(read_definite(P, "P", loadings.shape[1]), "P")
    return loadings @ lower, noise, lower.T


def iterate_common(S: ArrayLike, common: ArrayLike, D: ArrayLike, *, steps: int = 1) -> tuple[Floats, Floats]:
    """Steps of the recursion on the common part HH', at O(n^3) each.

    The recursion keeps the rank only in exact arithmetic: it amplifies rounding errors into new factors.
    Each step here therefore ends by cutting back to the rank of the start.

    Parameters
    ----------
    S : array_like, shape (n, n)
        Positive definite.
    common : array_like, shape (n, n)
        HH': positive semidefinite.
    D : array_like, shape (n,) or (n, n)
        It may have zeros if HH' + D is invertible. They stay zero.
    steps : int

    Returns
    -------
    common : ndarray, shape (n, n)
        `factor_common` leads back to H.
    D : ndarray, shape (n,)
    """
    target, start = read_definite(S, "S"), read_symmetric(common, "common")[0]
    require_shape(start, target.shape, "common")
    noise = read_noise(D, len(target))
    rank = _full_root(start).shape[1]
    cholesky(start + np.diag(noise), "common + D")

    scale = scale_of(target)
    target, part, noise = standardise(target, scale), standardise(start, scale), noise / scale**2
    for _ in range(whole_number("steps", steps, 0)):
        product = target @ np.linalg.solve(part + np.diag(noise), part)
        values, vectors = _spectrum(symmetric(product @ np.linalg.solve(np.diag(noise) + product, target)))
        root = vectors[:, :rank] * np.sqrt(values[:rank].clip(0))
        part = root @ root.T
        noise = np.where(noise > 0, (target.diagonal() - part.diagonal()).clip(0), 0.0)
    return part * np.outer(scale, scale), noise * scale**2


def factor_common(common: ArrayLike, k: int) -> Floats:
    """An H with HH' equal to `common`. Any other is a rotation of it.

    Parameters
    ----------
    common : array_like, shape (n, n)
        Positive semidefinite, of rank at most k.
    k : int

    Returns
    -------
    ndarray, shape (n, k)
        Columns past the rank are zero.
    """
    root = _full_root(read_symmetric(common, "common")[0])
    rank = root.shape[1]
    if rank > whole_number("k", k, 0):
        raise ValueError(f"common has rank {rank}, so it has no factor with {k} columns. Pass k >= {rank}.")
    return np.pad(root, ((0, 0), (0, k - rank)))


def _spectrum(matrix: Floats) -> tuple[Floats, Floats]:
    values, vectors = np.linalg.eigh(matrix)
    return values[::-1], vectors[:, ::-1]


def _full_root(common: Floats) -> Floats:
    """A factor with as many columns as the rank."""
    scale = scale_of(common)
    values, vectors = _spectrum(standardise(common, scale))
    rounding = _RANK_TOLERANCE * values.max(initial=0)
    if (values < -rounding).any() or (common.diagonal() < 0).any():
        raise ValueError(
            f"common must be positive semidefinite, as HH' is, but it has the eigenvalue {values[-1]:.3g} "
            "on the correlation scale."
        )
    kept = values > rounding
    return vectors[:, kept] * np.sqrt(values[kept]) * np.sqrt(common.diagonal())[:, None]


def _run(
    target: Floats, method: str, loadings: Floats, factor_cov: Floats, noise: Floats, steps: int
) -> tuple[Floats, Floats, Floats]:
    count = whole_number("steps", steps, 0, 2**31 - 1)
    if not noise.all():
        raise ValueError(
            f"D is zero at {np.flatnonzero(noise == 0).tolist()}, and a k x k step divides by it. "
            "Run ReducedProblem(S, zeros).iterate, or iterate_common."
        )
    try:
        return _core.iterate(_core.dense_covariance(target), method, loadings, factor_cov, noise, count)
    except _core.InputError as error:
        raise ValueError(error.args[0]) from None
