"""What the model leaves of the sample's correlations, a few columns at a time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from .standard import standardised, varying

if TYPE_CHECKING:
    from .._model import FactorModel
    from .._types import Floats, Positions

_LARGEST_DENSE = 8000
_BLOCK_ENTRIES = 2**22


def residual_columns(model: FactorModel) -> Iterator[tuple[Positions, Floats]]:
    """Runs of consecutive positions, each with those columns of the residual correlations, diagonal zero."""
    n = len(model.noise_variance)
    loadings = standardised(model, model._unrotated)
    loadings /= np.where(model._scale > 0, np.sqrt(_model_variances(model, loadings)), 1.0)[:, None]
    whole = model._sample.correlation() if n <= _LARGEST_DENSE else None
    for columns in np.array_split(np.arange(n), min(n, -(-n * n // _BLOCK_ENTRIES))):
        diagonal = columns, np.arange(len(columns))
        if whole is None:
            units = np.zeros((n, len(columns)))
            units[diagonal] = 1
            block = model._sample.multiply(units)
        else:
            block = whole[:, columns[0] : columns[-1] + 1]
        block = block - loadings @ loadings[columns].T
        block[diagonal] = 0
        yield columns, block


def root_mean_square(model: FactorModel) -> float:
    """Over the lower triangle with its diagonal, as lavaan counts."""
    n = len(varying(model))
    return float(np.sqrt(sum(np.vdot(block, block) for _, block in residual_columns(model)) / (n * (n + 1))))


def _model_variances(model: FactorModel, loadings: Floats) -> Floats:
    """1 at an optimum, but not on a floor or part-way to one."""
    return (loadings**2).sum(axis=1) + standardised(model, np.sqrt(model.noise_variance)[:, None])[:, 0] ** 2
