"""The leading eigenvalues of independent variables that have a sample's size, gaps and weights."""

from __future__ import annotations

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._analysis.simulation import cut_into_levels
from ..._analysis.spectrum import filled_eigenvalues, largest_eigenvalues, noise_eigenvalues
from ..._ground import _core
from ..._ground.warnings import FactorFitWarning, warn
from .design import effective_count

if TYPE_CHECKING:
    from ..._ground.types import Floats, Positions
    from .design import Design

# The most multiplications in one draw; and in all, beyond the least number. Large draws vary little.
_WORK_OF_ONE, _WORK_OF_ALL = 3e10, 2e10
_LEAST_DRAWS = 10
# Drawing a number costs about as much as this many multiplications.
_WORK_OF_AN_ENTRY = 300
# With more rows than both of these, chance correlations just fall as one over the root of the rows.
_ENOUGH_ROWS, _ENOUGH_ROWS_PER_VARIABLE = 20_000, 50


def normal_noise(design: Design, count: int, n_draws: int, rng: np.random.Generator, center: bool) -> Floats:
    """A row for each draw. There are fewer than `n_draws` if they are large."""
    rows = _enough_rows(design)
    shape = len(rows), design.n
    work = math.prod(shape) * (min(shape) + _WORK_OF_AN_ENTRY)
    if work > _WORK_OF_ONE:
        warn(
            "X is too large to draw noise with its gaps and weights, so the noise has only its effective "
            'number of rows. Uneven ones can then pass for factors. Use criterion="auto".',
            FactorFitWarning,
        )
    if not 0 < work <= _WORK_OF_ONE:
        n_obs = max(round(design.n_effective), 2) + (not center)
        return np.array([noise_eigenvalues(n_obs, design.n, count, rng) for _ in range(n_draws)])
    gaps = False if design.gaps is None else design.gaps[rows]
    weights = None if design.weights is None else design.weights[rows]
    draws = [
        filled_eigenvalues(np.where(gaps, np.nan, rng.standard_normal(shape)), count, weights, center)
        for _ in range(min(n_draws, max(_LEAST_DRAWS, int(_WORK_OF_ALL / work))))
    ]
    return 1 + (np.array(draws) - 1) * _weakening(design, rows)


def ordinal_noise(
    design: Design,
    thresholds: Sequence[Any],
    count: int,
    n_draws: int,
    rng: np.random.Generator,
    n_threads: int,
) -> Floats:
    """The same for items with these thresholds, which are correlated as `polychoric` does."""
    assert design.gaps is not None
    rows = _enough_rows(design)
    gaps, weights = design.gaps[rows], None if design.weights is None else design.weights[rows]
    kinds: list[bool | None] = [cuts is not None for cuts in thresholds]
    draws = []
    for _ in range(n_draws):
        noise = cut_into_levels(rng.standard_normal(gaps.shape[::-1]).T, thresholds)
        noise[gaps] = np.nan
        draws.append(largest_eigenvalues(_core.polychoric(noise, weights, kinds, n_threads).matrix, count))
    return 1 + (np.array(draws) - 1) * _weakening(design, rows)


def upper_quantile(draws: Floats, quantile: float, n_draws: int) -> Floats:
    """If the draws were cut short of `n_draws`, their tail is taken from their mean and spread."""
    if len(draws) == n_draws or not 0 < quantile < 1:
        return np.quantile(draws, quantile, axis=0)
    return draws.mean(axis=0) + NormalDist().inv_cdf(quantile) * draws.std(axis=0, ddof=1)


def _enough_rows(design: Design) -> Positions:
    """At even steps, from the heaviest. There are none if the rows are all alike."""
    if design.weights is not None:
        rows = np.argsort(-design.weights, kind="stable")
    else:
        rows = np.arange(0 if design.gaps is None else len(design.gaps))
    size = min(len(rows), max(_ENOUGH_ROWS, _ENOUGH_ROWS_PER_VARIABLE * design.n))
    return rows[np.arange(size) * len(rows) // max(size, 1)]


def _weakening(design: Design, rows: Positions) -> float:
    drawn = len(rows) if design.weights is None else effective_count(design.weights[rows])
    return math.sqrt(drawn / design.n_effective)
