"""The core's model HH' + D, with its faults in Python's terms."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from .._ground import _core

if TYPE_CHECKING:
    from .._ground.types import Floats

_Result = TypeVar("_Result")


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
    """The law of x = mean + Hf + e, where f ~ N(0, I) and e ~ N(0, diag(noise)), for any noise >= 0.

    Blocks are (n, b): one vector a column. Rows are (b, n), with NaN for gaps. Both are float32 or float64,
    and are read where they lie. The parameters are trusted, and must not change.
    A constant variable (zero row, zero noise) is left out: `solve` applies the pseudo-inverse,
    and `logdet` is that of the other variables. Any other singularity raises `SingularModelError`.
    Each of `duplicates` is (copy, original, slope): such a constant stands in where a row lacks its original.
    """

    def __init__(
        self,
        factors: Floats,
        noise: Floats,
        mean: Floats | None = None,
        n_threads: int = 0,
        duplicates: Sequence[tuple[int, int, float]] = (),
    ) -> None:
        self.factors = factors
        self.noise = noise
        self._model = _core.Model(factors, noise, mean, n_threads, duplicates)

    @cached_property
    def variances(self) -> Floats:
        return np.einsum("ij,ij->i", self.factors, self.factors) + self.noise

    def dense(self) -> Floats:
        matrix = self.factors @ self.factors.T
        np.fill_diagonal(matrix, self.variances)
        return matrix

    def matvec(self, block: Floats) -> Floats:
        return self._model.multiply(block)

    def logdet(self) -> float:
        """Minus infinity if the matrix is singular."""
        return self._model.log_det()

    def solve(self, block: Floats) -> Floats:
        return _if_regular(self._model.solve, block)

    def inverse_diagonal(self) -> Floats:
        return _if_regular(self._model.inverse_diagonal)

    def posterior_mean(self, block: Floats) -> Floats:
        """H' inv(HH' + D) x for each column x, shape (k, b)."""
        return _if_regular(self._model.posterior_mean, block)

    def posterior_covariance(self) -> Floats:
        """Cov[f | x] = I - H' inv(HH' + D) H, shape (k, k), without that subtraction."""
        return _if_regular(self._model.posterior_covariance)

    def mahalanobis(self, block: Floats) -> Floats:
        """The squared distance of each column from the mean."""
        return self.measure(block.T, as_log_density=False)

    def measure(self, rows: Floats, *, as_log_density: bool) -> Floats:
        """Each row's squared distance from the mean, or its log-density."""
        return _if_regular(self._model.measure, rows, as_log_density)

    def fill(self, rows: Floats) -> None:
        """Set each gap of float64 rows to its expectation."""
        _if_regular(self._model.fill, rows)

    def scores(self, rows: Floats, method: str, rotation: Floats) -> Floats:
        """Scores of the factors whose loadings are ``factors @ rotation``, shape (b, k)."""
        return _if_regular(self._model.scores, rows, method, rotation, False)

    def score_variances(self, rows: Floats, method: str, rotation: Floats) -> Floats:
        """The expected squared error of each of those scores, given the row's gaps."""
        return _if_regular(self._model.scores, rows, method, rotation, True)

    def score_weights(self, method: str, rotation: Floats) -> Floats:
        """The (n, k) map from a complete centred row to its scores."""
        return _if_regular(self._model.score_weights, method, rotation)


def _if_regular(operation: Callable[..., _Result], *arguments: Any) -> _Result:
    try:
        return operation(*arguments)
    except _core.InputError as error:
        _, kind, position, *_ = error.args
        if kind == "dependent_zeros":
            raise SingularModelError(position) from None
        raise
