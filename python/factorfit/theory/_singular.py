"""Section 7: the problem with some noise variances held at zero."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._analysis.definite import cholesky, read_symmetric, scale_of, standardise
from .._analysis.parameters import Parameters
from .._ground.arguments import non_negative, whole_number
from .._input.labels import describe
from .._input.variables import locate
from .._model.divergence import divergence
from ._algorithms import iterate
from ._arguments import read_parameters, read_start
from ._dense import regress

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from .._ground.types import Floats, Positions


class DivergenceTerms(NamedTuple):
    reduced: float
    pinned: float
    coupling: float


class ReducedProblem:
    """The smaller factor analysis that is left when n2 variables have no noise.

    It has n1 = n - n2 variables and k - n2 factors. In the paper the variables without noise come last;
    here they may stand anywhere, and full-sized results keep the order of S.

    Parameters
    ----------
    S : array_like, shape (n, n)
        Positive definite.
    zeros : sequence
        The n2 variables without noise, by position or name.

    Attributes
    ----------
    covariance : ndarray, shape (n1, n1)
        The Schur complement ``S11 - S12 inv(S22) S21``: what the reduced problem approximates.
    free, zeros : ndarray, shapes (n1,) and (n2,)
        The positions of the variables with and without noise, ascending.

    Examples
    --------
    >>> import factorfit
    >>> problem = factorfit.theory.ReducedProblem(factorfit.datasets.harman74(), [2, 18])
    >>> small = factorfit.fit_cov(problem.covariance, 2)
    >>> H, D = problem.expand(small.loadings, small.noise_variance)
    >>> H.shape, float(D[18])
    ((24, 4), 0.0)
    """

    def __init__(self, S: ArrayLike, zeros: Any) -> None:
        target, self._names = read_symmetric(S, "S")
        cholesky(target, "S", self._names)
        self._n = len(target)
        self.zeros: Positions = np.array(locate(zeros, self._names, self._n, "zeros"), dtype=np.intp)
        self.free: Positions = np.setdiff1d(np.arange(self._n), self.zeros)
        if not len(self.free):
            raise ValueError("zeros names every variable. Leave at least one with noise.")
        order = np.concatenate([self.free, self.zeros])
        self._regression, self.covariance = regress(target[np.ix_(order, order)], len(self.free))
        self._pinned_root = np.linalg.cholesky(target[np.ix_(self.zeros, self.zeros)])

    def reduce(self, H: ArrayLike, D: ArrayLike) -> tuple[Floats, Floats]:
        """The part of a model that the variables without noise leave unexplained.

        Parameters
        ----------
        H : array_like, shape (n, k)
        D : array_like, shape (n,) or (n, n)
            Zero at `zeros`, with HH' + D invertible.

        Returns
        -------
        H11, D1 : ndarray, shapes (n1, k - n2) and (n1,)
            H11 H11' is ``H1 (I - H2' inv(H2 H2') H2) H1'``.
        """
        own, _, _, noise = self._blocks(H, D)
        return own, noise

    def expand(self, H11: ArrayLike, D1: ArrayLike) -> tuple[Floats, Floats]:
        """The best full model with this reduced part. Its divergence is that of the reduced part.

        Parameters
        ----------
        H11 : array_like, shape (n1, k - n2)
        D1 : array_like, shape (n1,) or (n1, n1)

        Returns
        -------
        H, D : ndarray, shapes (n, k) and (n,)
            The last n2 factors are those of the variables without noise.
        """
        own, free_noise = read_parameters(H11, D1, len(self.free), "H11")
        loadings, noise = np.zeros((self._n, own.shape[1] + len(self.zeros))), np.zeros(self._n)
        loadings[self.free] = np.hstack([own, self._regression @ self._pinned_root])
        loadings[self.zeros, own.shape[1] :] = self._pinned_root
        noise[self.free] = free_noise
        return loadings, noise

    def divergence_terms(self, H: ArrayLike, D: ArrayLike) -> DivergenceTerms:
        """The three terms, none negative, whose sum is ``divergence(S, HH' + D)``.

        The arguments are those of `reduce`.

        Returns
        -------
        reduced : float
            The divergence in the reduced problem.
        pinned : float
            The divergence among the variables without noise.
        coupling : float
            The cost of a wrong regression of the free variables on those.
        """
        own, shared, pinned, noise = self._blocks(H, D)
        reduced = Parameters.of(own, noise)
        scale = np.linalg.norm(pinned, axis=1, keepdims=True)
        implied = shared @ np.linalg.solve(pinned / scale, self._pinned_root / scale)
        return DivergenceTerms(
            reduced=divergence(self.covariance, reduced.dense()),
            pinned=divergence(self._pinned_root @ self._pinned_root.T, pinned @ pinned.T),
            coupling=float(reduced.mahalanobis(self._regression @ self._pinned_root - implied).sum()) / 2,
        )

    def iterate(self, H: ArrayLike, D: ArrayLike, *, steps: int = 1) -> tuple[Floats, Floats]:
        """The reduced recursion: `reduce`, one or more steps of Algorithm 1 on `covariance`, and `expand`.

        Returns
        -------
        H, D : ndarray, shapes (n, k) and (n,)
            HH' and D are those of as many steps on the full problem.
        """
        return self.expand(
            *iterate(self.covariance, *self.reduce(H, D), steps=whole_number("steps", steps, 1))
        )

    def explicit_solution(self) -> tuple[Floats, Floats]:
        """The best model with k = n2 factors. Algorithm 1 reaches it in one step.

        Returns
        -------
        H, D : ndarray, shapes (n, n2) and (n,)
        """
        return self.expand(np.zeros((len(self.free), 0)), self.covariance.diagonal())

    def is_exact(self, *, tol: float = 1e-8) -> bool:
        """Whether the free variables are independent given the others: no partial correlation exceeds `tol`.

        For k = n2 this decides whether an exact model exists. For k > n2 it is sufficient, not necessary.
        """
        return bool(self._partial_correlations().max() <= non_negative("tol", tol))

    def exact_realisation(self, k: int | None = None, *, tol: float = 1e-8) -> tuple[Floats, Floats]:
        """A model with HH' + D equal to S. It raises ValueError unless `is_exact`.

        Parameters
        ----------
        k : int, optional
            The number of factors: at least n2, the default. Those past the first n2 are empty.
        tol : float
            As for `is_exact`.

        Returns
        -------
        H, D : ndarray, shapes (n, k) and (n,)
        """
        spare = 0 if k is None else whole_number("k", k, len(self.zeros)) - len(self.zeros)
        if not self.is_exact(tol=tol):
            sizes = self._partial_correlations()
            pair = self.free[list(divmod(int(sizes.argmax()), len(sizes)))]
            raise ValueError(
                f"The Schur complement is not diagonal: {describe(pair, self._names)} have a partial "
                f"correlation of size {sizes.max():.3g}. explicit_solution gives the best approximation."
            )
        loadings, noise = self.explicit_solution()
        return np.pad(loadings, ((0, 0), (0, spare))), noise

    def _partial_correlations(self) -> Floats:
        return np.abs(np.triu(standardise(self.covariance, scale_of(self.covariance)), 1))

    def _blocks(self, H: ArrayLike, D: ArrayLike) -> tuple[Floats, Floats, Floats, Floats]:
        """H11, H12, H22 and D1, after the rotation that makes H21 zero."""
        loadings, noise = read_start(H, D, self._n)
        if len(noisy := self.zeros[noise[self.zeros] > 0]):
            raise ValueError(f"D must be zero at zeros, but it is not for {describe(noisy, self._names)}.")
        n2 = len(self.zeros)
        turn, triangle = np.linalg.qr(loadings[self.zeros].T, mode="complete")
        turned = loadings[self.free] @ turn
        return turned[:, n2:], turned[:, :n2], triangle[:n2].T, noise[self.free]
