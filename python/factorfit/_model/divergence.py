"""The I-divergence of two normal laws."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._analysis.definite import cholesky, read_symmetric, require_finite
from .._analysis.parameters import Parameters
from .._input.arrays import read_vector
from .._input.frames import computed
from .._input.labels import Names, describe, match
from .._input.variables import in_variable_order
from .model import FactorModel

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from .._ground.types import Floats, Positions


def divergence(
    a: FactorModel | ArrayLike,
    b: FactorModel | ArrayLike,
    *,
    mean_a: ArrayLike | None = None,
    mean_b: ArrayLike | None = None,
) -> float:
    """The I-divergence (Kullback-Leibler divergence) ``I(a || b)`` of two normal laws, in nats.

    It is ``(log|B| - log|A| - n + trace(inv(B) A) + d' inv(B) d) / 2``, with ``d = mean_a - mean_b``.
    Two models cost O(nk^2). Where both sides have labels, variables are matched by name.
    A variable that is constant on both sides is left out.

    Parameters
    ----------
    a, b : FactorModel or array_like, shape (n, n)
        Positive definite covariances.
    mean_a, mean_b : array_like, shape (n,), optional
        Zero by default, for a model too: pass ``model.mean`` to count it.

    Raises
    ------
    ValueError
        If the variables differ, or a covariance is not symmetric and positive definite.

    Examples
    --------
    >>> import factorfit
    >>> factorfit.divergence([[1.0]], [[1.0]], mean_a=[2.0])
    2.0
    """
    first, second = _Law(a, mean_a, "a"), _Law(b, mean_b, "b")
    n = len(first.varies)
    if n != len(second.varies):
        raise ValueError(f"a has {n} variables and b has {len(second.varies)}. Give both the same variables.")
    order = match(second.names, first.names, "b")
    order = np.arange(n) if order is None else order
    varies = second.varies[order]
    for what, lone in (("a", varies & ~first.varies), ("b", first.varies & ~varies)):
        if lone.any():
            raise ValueError(
                f"{what} is not positive definite: it alone gives no variance to "
                f"{describe(np.flatnonzero(lone), first.names or second.names)}. Leave that out of both."
            )
    kept_a, kept_b = np.flatnonzero(varies), order[varies]
    left, right = first.covariance(kept_a), second.covariance(kept_b)

    gap = first.mean[kept_a] - second.mean[kept_b]
    trace = right.mahalanobis(left.loadings).sum() + right.mahalanobis(gap[:, None])[0]
    if isinstance(left, Parameters):
        trace += left.noise_variance @ right.inverse_diagonal()
    return max(float(right.logdet() - left.logdet() - len(gap) + trace) / 2, 0.0)


class _Dense:
    """A covariance by its Cholesky factor, with the methods of `Parameters` that are needed here."""

    def __init__(self, loadings: Floats) -> None:
        self.loadings = loadings

    def logdet(self) -> float:
        return 2 * float(np.log(self.loadings.diagonal()).sum())

    def mahalanobis(self, block: Floats) -> Floats:
        scale = np.linalg.norm(self.loadings, axis=1, keepdims=True)
        return (np.linalg.solve(self.loadings / scale, block / scale) ** 2).sum(axis=0)

    def inverse_diagonal(self) -> Floats:
        return self.mahalanobis(np.eye(len(self.loadings)))


class _Law:
    """One side, checked."""

    def __init__(self, source: Any, mean: Any, what: str) -> None:
        self.what = what
        self.names: Names
        self.source: FactorModel | Floats
        if isinstance(source, FactorModel):
            self.source, self.names = source, source.names
            self.varies = source.unrotated_loadings.any(axis=1) | (source.noise_variance > 0)
        else:
            self.source, self.names = read_symmetric(source, what)
            self.varies = np.count_nonzero(self.source, axis=1) > 0
        self.mean = np.zeros(len(self.varies)) if mean is None else self._read_mean(mean, f"mean_{what}")

    def _read_mean(self, mean: Any, what: str) -> Floats:
        mean = computed(mean)
        values = read_vector(mean, what)
        if values.shape != self.varies.shape:
            raise ValueError(
                f"{what} has {len(values)} entries, but {self.what} has {len(self.varies)} variables."
            )
        require_finite(values, what)
        return in_variable_order(values, mean, self.names, what)

    def covariance(self, kept: Positions) -> Parameters | _Dense:
        if not isinstance(self.source, FactorModel):
            names = tuple(kept.tolist() if self.names is None else (self.names[i] for i in kept))
            return _Dense(cholesky(self.source[np.ix_(kept, kept)], self.what, names))
        own = self.source._parameters
        matrix = Parameters.of(own.unrotated[kept], own.noise_variance[kept], n_threads=own.n_threads)
        if matrix.logdet() == -np.inf:
            raise ValueError(
                f"{self.what} is not positive definite: its variables without noise are linearly dependent. "
                "Fit it with min_uniqueness above 0."
            )
        return matrix
