"""The matrix HH' + D in O(nk^2), for any D >= 0."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .._ground.types import Floats, Positions

# Woodbury's identity loses the digits of a variable's ratio of signal to noise: keep that below 10^2.
_LARGEST_SIGNAL_TO_NOISE = 100.0
_EPSILON = float(np.finfo(np.float64).eps)


class SingularModelError(ValueError):
    """A variable without noise is a combination of others without noise."""

    def __init__(self, position: int) -> None:
        super().__init__(position)
        self.position = position

    def __str__(self) -> str:
        return (
            f"The model's covariance is singular: the variable at position {self.position} has no noise and "
            "is a combination of other such variables. Drop it, or fit with min_uniqueness above 0."
        )


class LowRankPlusDiagonal:
    """The covariance of x = Hf + e, where f ~ N(0, I) and e ~ N(0, diag(noise)).

    Blocks are (n, b): one vector a column. The arguments are trusted, and neither copied nor changed.
    A constant variable (zero row, zero noise) is left out: `solve` applies the pseudo-inverse,
    and `logdet` is that of the other variables. Any other singularity raises `SingularModelError`.
    """

    def __init__(self, factors: Floats, noise: Floats) -> None:
        self.factors = factors
        self.noise = noise

    @cached_property
    def variances(self) -> Floats:
        return np.einsum("ij,ij->i", self.factors, self.factors) + self.noise

    def matvec(self, block: Floats) -> Floats:
        return self.factors @ (self.factors.T @ block) + self.noise[:, None] * block

    def dense(self) -> Floats:
        matrix = self.factors @ self.factors.T
        np.fill_diagonal(matrix, self.variances)
        return matrix

    def logdet(self) -> float:
        """Minus infinity if the matrix is singular."""
        try:
            return self._split.logdet
        except SingularModelError:
            return -np.inf

    def solve(self, block: Floats) -> Floats:
        split = self._split
        white, residual, _ = split.innovations(block)
        on_rest = residual / split.rest_root[:, None]
        explained = split.gain.T @ (split.rest_factors.T @ residual)
        result = np.zeros(block.shape)
        result[split.rest] = on_rest
        result[split.pivots] = split.pivot_whitener.T @ (white - explained)
        return result

    def mahalanobis(self, block: Floats) -> Floats:
        """x' inv(HH' + D) x for each column x: the squared distance, as a sum of squares."""
        return np.sum([np.einsum("ij,ij->j", part, part) for part in self._split.innovations(block)], axis=0)

    def logpdf(self, block: Floats) -> Floats:
        """The log-density of N(0, HH' + D) at each column."""
        dimension = np.count_nonzero(self.variances)
        return -(dimension * np.log(2 * np.pi) + self.logdet() + self.mahalanobis(block)) / 2

    def marginal(self, kept: NDArray[np.bool_]) -> LowRankPlusDiagonal:
        """The law of the variables in a mask. The others keep their places, as constants."""
        return self if kept.all() else LowRankPlusDiagonal(self.factors * kept[:, None], self.noise * kept)

    def inverse_diagonal(self) -> Floats:
        split = self._split
        diagonal = np.zeros(len(self.noise))
        diagonal[split.rest] = (1 - np.einsum("ij,ij->i", split.basis, split.basis)) / self.noise[split.rest]
        units = np.zeros((len(diagonal), len(split.pivots)))
        units[split.pivots, np.arange(len(split.pivots))] = 1
        diagonal[split.pivots] = self.mahalanobis(units)
        return diagonal

    def posterior_mean(self, block: Floats) -> Floats:
        """E[f | x] = H' inv(HH' + D) x for each column x, shape (k, b)."""
        split = self._split
        white, _, shift = split.innovations(block)
        return split.gain @ white + split.spread @ shift

    def posterior_covariance(self) -> Floats:
        """Cov[f | x] = I - H' inv(HH' + D) H, shape (k, k), without that subtraction."""
        root = self._split.spread @ self._split.inverse_triangle
        return root @ root.T

    @cached_property
    def _split(self) -> _Split:
        return _Split(self.factors, self.noise, np.sqrt(self.variances))


class _Split:
    """A factorisation that conditions on the few nearly noiseless variables (the pivots) first.

    Given the pivots, f is `gain @ white + spread @ u` with u ~ N(0, I). The other variables then have a
    modest signal for their noise, and u is a ridge regression on them, solved by QR.
    """

    def __init__(self, factors: Floats, noise: Floats, scale: Floats) -> None:
        k = factors.shape[1]
        self.pivots = _choose_pivots(factors, noise, scale)
        self.rest = np.setdiff1d(np.flatnonzero(scale), self.pivots, assume_unique=True)
        count, pivot_scale = len(self.pivots), scale[self.pivots]

        root = np.hstack([factors[self.pivots], np.diag(np.sqrt(noise[self.pivots]))]) / pivot_scale[:, None]
        turn, pivot_triangle = np.linalg.qr(root.T, mode="complete")
        self.gain, self.spread = turn[:k, :count], turn[:k, count:]
        self.pivot_whitener = np.linalg.inv(pivot_triangle[:count]).T / pivot_scale

        self.rest_root = np.sqrt(noise[self.rest])
        self.rest_factors = factors[self.rest] / self.rest_root[:, None]
        stacked = np.vstack([self.rest_factors @ self.spread, np.eye(k)])
        basis, triangle = np.linalg.qr(stacked)
        self.basis, self.inverse_triangle = basis[: len(self.rest)], basis[len(self.rest) :]

        roots = (pivot_scale, np.diag(pivot_triangle), self.rest_root, np.diag(triangle))
        self.logdet = 2 * float(np.log(np.abs(np.concatenate(roots))).sum())

    def innovations(self, block: Floats) -> tuple[Floats, Floats, Floats]:
        """The whitened pivots, the others' residuals in units of their noise, and the estimate of u."""
        white = self.pivot_whitener @ block[self.pivots]
        residual = block[self.rest] / self.rest_root[:, None]
        if len(self.pivots):
            residual -= self.rest_factors @ (self.gain @ white)
        projection = self.basis.T @ residual
        residual -= self.basis @ projection
        return white, residual, self.inverse_triangle @ projection


def _choose_pivots(factors: Floats, noise: Floats, scale: Floats) -> Positions:
    """At most k variables: those without noise, then greedily those whose new signal dwarfs their noise."""
    k = factors.shape[1]
    left = np.flatnonzero(scale**2 > _LARGEST_SIGNAL_TO_NOISE * noise)
    rows = factors[left] / scale[left, None]
    noise_root = np.sqrt(noise[left]) / scale[left]
    pivots: list[int] = []
    while len(left):
        signal = np.linalg.norm(rows, axis=1)
        exact = noise_root == 0
        best = int(np.argmax(np.where(exact, signal, -1) if exact.any() else signal / noise_root))
        exhausted = len(pivots) == k or signal[best] <= 8 * k * _EPSILON
        if exact[best] and exhausted:
            raise SingularModelError(int(left[best]))
        if exhausted or signal[best] ** 2 <= _LARGEST_SIGNAL_TO_NOISE * noise_root[best] ** 2:
            break
        pivots.append(left[best])
        direction = rows[best] / signal[best]
        others = left != left[best]
        left, rows, noise_root = left[others], rows[others], noise_root[others]
        rows -= np.outer(rows @ direction, direction)
    return np.array(pivots, dtype=np.intp)
