"""The Kaiser-Meyer-Olkin measure: how much of the correlations the other variables account for."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._ground.memory import require_memory

if TYPE_CHECKING:
    from ..._ground.types import Floats
    from ..._input.sample import Sample
    from ..parameters import Parameters


def squared_correlations(parameters: Parameters, sample: Sample) -> Floats:
    """Two rows: each varying variable's sum of squared correlations, and of squared partial ones."""
    keep = parameters.varying
    require_memory(32.0 * len(keep) ** 2, "The inverse of the correlation matrix")
    correlation = sample.correlation(keep)
    partial = np.linalg.inv(correlation)
    weights = 1 / partial.diagonal()
    for matrix in (correlation, partial):
        np.fill_diagonal(matrix, 0.0)
        matrix *= matrix
    return np.array([correlation.sum(axis=1), weights * (partial @ weights)])


def adequacy(sums: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        return sums[0] / sums.sum(axis=0)
