"""A model as plain numbers and labels, which is all that an analysis sees of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .copies import slopes_of

if TYPE_CHECKING:
    from .._ground.types import Floats, Positions
    from .._input.labels import Names
    from .matrix import LowRankPlusDiagonal

# A standardised loading below this is what the solver's tolerance leaves of a zero.
NEGLIGIBLE_LOADING = 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class Parameters:
    """The covariance is ``unrotated @ unrotated.T + diag(noise_variance)``. The arrays are trusted."""

    unrotated: Floats
    noise_variance: Floats
    mean: Floats | None
    names: Names
    # The variables' standard deviations, 0 for a constant one.
    scale: Floats
    # `unrotated @ rotation_matrix`, or `unrotated` itself without a rotation.
    loadings: Floats
    phi: Floats
    rotation: str | None
    rotation_matrix: Floats | None
    # A row of (copy, original, sign) for each variable that was merged with an earlier one.
    copies: Positions | None = None
    n_threads: int = 0

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def matrix(self) -> LowRankPlusDiagonal:
        """Kept, so that its factorisation is reused."""
        from .matrix import LowRankPlusDiagonal

        return LowRankPlusDiagonal(self.unrotated, self.noise_variance, self.mean, self.n_threads)

    @cached_property
    def law(self) -> LowRankPlusDiagonal:
        """For densities and scores, which count a group of duplicates once."""
        if self.copies is None:
            return self.matrix
        from .matrix import LowRankPlusDiagonal

        pairs, slopes = self.copies[:, :2].tolist(), slopes_of(self.copies, self.scale).tolist()
        duplicates = [(copy, original, slope) for (copy, original), slope in zip(pairs, slopes, strict=True)]
        distinct = self.distinct
        return LowRankPlusDiagonal(
            distinct.unrotated, distinct.noise_variance, self.mean, self.n_threads, duplicates
        )

    @property
    def distinct(self) -> Parameters:
        """What was fitted: here each copy is a constant, which every figure leaves out."""
        if self.copies is None:
            return self
        arrays = {
            name: getattr(self, name).copy() for name in ("unrotated", "loadings", "noise_variance", "scale")
        }
        for array in arrays.values():
            array[self.copies[:, 0]] = 0
        return replace(self, **arrays, copies=None)

    @property
    def varying(self) -> Positions:
        """Positions of the variables that are not constant."""
        return np.flatnonzero(self.scale > 0)

    @cached_property
    def uniquenesses(self) -> Floats:
        return read_only(self.noise_variance / self._unit**2)

    @cached_property
    def communalities(self) -> Floats:
        loadings = self.standardised(self.unrotated)
        return read_only(np.einsum("ij,ij->i", loadings, loadings))

    @property
    def factor_names(self) -> list[str]:
        return [f"F{j + 1}" for j in range(self.loadings.shape[1])]

    @property
    def variable_names(self) -> list[str]:
        return [str(name) for name in self.names or range(len(self.noise_variance))]

    def standardised(self, loadings: Floats) -> Floats:
        """`loadings` over each variable's standard deviation. A constant variable keeps its zeros."""
        return loadings / self._unit[:, np.newaxis]

    @property
    def _unit(self) -> Floats:
        return np.where(self.scale > 0, self.scale, 1.0)


def filled_factors(loadings: Floats) -> Positions:
    """Positions of the columns of standardised `loadings` that are not empty."""
    return np.flatnonzero(np.abs(loadings).max(axis=0, initial=0.0) > NEGLIGIBLE_LOADING)


def explained_variance(pattern: Floats, phi: Floats) -> Floats:
    """Each factor's part of the common variance. The parts add up also where factors correlate."""
    return (phi * (pattern.T @ pattern)).sum(axis=1)


def read_only(array: Floats) -> Floats:
    array.setflags(write=False)
    return array
