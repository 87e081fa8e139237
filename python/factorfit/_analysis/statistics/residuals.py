"""What the model leaves of the sample's correlations, a few columns at a time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from ..._ground.types import Floats, Positions
    from ..._input.sample import Sample
    from ..parameters import Parameters

_LARGEST_DENSE = 8000
_BLOCK_ENTRIES = 2**22


def residual_columns(parameters: Parameters, sample: Sample) -> Iterator[tuple[Positions, Floats]]:
    """Runs of consecutive positions, each with those columns of the residual correlations, diagonal zero.

    A pair that no row has together has no residual, and gets zero too.
    """
    n = len(parameters.noise_variance)
    loadings = parameters.standardised(parameters.unrotated)
    loadings /= np.where(parameters.scale > 0, np.sqrt(_model_variances(parameters, loadings)), 1.0)[:, None]
    whole = sample.correlation() if n <= _LARGEST_DENSE else None
    unseen = sample.unseen() if sample.unseen else None
    for columns in np.array_split(np.arange(n), min(n, -(-n * n // _BLOCK_ENTRIES))):
        diagonal = columns, np.arange(len(columns))
        if whole is None:
            units = np.zeros((n, len(columns)))
            units[diagonal] = 1
            block = sample.multiply(units)
        else:
            block = whole[:, columns[0] : columns[-1] + 1]
        block = block - loadings @ loadings[columns].T
        block[diagonal] = 0
        if unseen is not None:
            block[unseen[:, columns]] = 0
        yield columns, block


def root_mean_square(parameters: Parameters, sample: Sample) -> float:
    """Over the lower triangle with its diagonal, as lavaan counts."""
    n = len(parameters.varying)
    cells = n * (n + 1) - 2 * sample.facts.unobserved_pairs
    return float(
        np.sqrt(sum(np.vdot(block, block) for _, block in residual_columns(parameters, sample)) / cells)
    )


def _model_variances(parameters: Parameters, loadings: Floats) -> Floats:
    """1 at an optimum, but not on a floor or part-way to one."""
    return (loadings**2).sum(axis=1) + parameters.standardised(np.sqrt(parameters.noise_variance)[:, None])[
        :, 0
    ] ** 2
