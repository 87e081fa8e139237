"""The Kaiser-Meyer-Olkin measure: how much of the correlations the other variables account for."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._memory import require_memory
from .standard import varying

if TYPE_CHECKING:
    from .._model import FactorModel
    from .._types import Floats


def squared_correlations(model: FactorModel) -> Floats:
    """Two rows: each varying variable's sum of squared correlations, and of squared partial ones."""
    keep = varying(model)
    require_memory(32.0 * len(keep) ** 2, "The inverse of the correlation matrix")
    correlation = model._sample.correlation()[np.ix_(keep, keep)]
    partial = np.linalg.inv(correlation)
    weights = 1 / partial.diagonal()
    for matrix in (correlation, partial):
        np.fill_diagonal(matrix, 0.0)
        matrix *= matrix
    return np.array([correlation.sum(axis=1), weights * (partial @ weights)])


def adequacy(sums: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        return sums[0] / sums.sum(axis=0)
