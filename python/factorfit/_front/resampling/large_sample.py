"""The covariance of a large normal sample of many variables, drawn with nothing n x n.

For the covariance C of m rows, Sigma + sqrt(m / N) (C - Sigma) has the mean and the covariances of that of
N rows. It is semidefinite, and a product with it costs O(mn).
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ..._analysis.copies import slopes_of
from ..._analysis.law import sample

if TYPE_CHECKING:
    from ..._analysis.parameters import Parameters
    from ..._ground.types import Floats

# With fewer rows, a variance would be skewed enough to move an interval's ends.
_FEWEST_ROWS = 250
_MOST_ROWS = 2000
# The chance directions of m rows have the strength n / sqrt(mN). The weakest factor must stand clear of them.
_CLEARANCE = 4


def rows_to_draw(population: Parameters, n_obs: int) -> int:
    """The m for which the draws do not rival any factor, within bounds."""
    distinct = population.distinct
    noisy = distinct.noise_variance > 0
    whitened = distinct.unrotated[noisy] / np.sqrt(distinct.noise_variance[noisy, np.newaxis])
    weakest = max(np.linalg.eigvalsh(whitened.T @ whitened).min(initial=math.inf), 1e-6)
    wanted = (_CLEARANCE * len(whitened) / weakest) ** 2 / n_obs
    return min(n_obs, int(np.clip(wanted, _FEWEST_ROWS, _MOST_ROWS)))


class LargeSample:
    """One draw, as an operator. The population has no mean."""

    def __init__(self, population: Parameters, n_obs: int, rows: int, rng: np.random.Generator) -> None:
        self._population, self._share = population, math.sqrt(rows / n_obs)
        self._root = sample(population, rows, seed=rng)
        self._root *= math.sqrt(self._share / rows)
        self.shape = (len(population.scale),) * 2
        self.diagonal = (1 - self._share) * population.variances + np.einsum(
            "ti,ti->i", self._root, self._root
        )

    def matmat(self, block: Floats) -> Floats:
        return (1 - self._share) * self._times_sigma(block) + self._root.T @ (self._root @ block)

    def _times_sigma(self, block: Floats) -> Floats:
        """Here a copy shares its original's noise, as it does in the rows."""
        population = self._population
        if population.copies is None:
            return population.matvec(block)
        copy, original, _ = population.copies.T
        slopes, folded = slopes_of(population.copies, population.scale)[:, np.newaxis], block.copy()
        np.add.at(folded, original, slopes * block[copy])
        folded[copy] = 0
        product = population.matvec(folded)
        product[copy] = slopes * product[original]
        return product
