"""What the model leaves of the sample's correlations, a few columns at a time."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..._input.answers import pairs_among

if TYPE_CHECKING:
    from ..._ground.types import Floats, Positions
    from ..._input.sample import Sample
    from ..parameters import Parameters

_LARGEST_DENSE = 8000
_BLOCK_ENTRIES = 2**22


def residual_columns(
    parameters: Parameters, sample: Sample, units: Floats | None = None
) -> Iterator[tuple[Positions, Floats]]:
    """Runs of the variables that vary, each with its residual correlations with all of those.

    The diagonal is zero. So is a pair that no row has together, as it has no residual.
    With `units`, these standardise the model in place of its own deviations.
    """
    keep, n = parameters.varying, len(parameters.varying)
    loadings = (
        _correlating_loadings(parameters) if units is None else parameters.unrotated[keep] / units[:, None]
    )
    whole = sample.correlation(keep) if n <= _LARGEST_DENSE else None
    unseen = np.empty((0, 2), np.intp) if sample.unseen is None else pairs_among(sample.unseen(), keep)
    firsts, seconds = np.concatenate([unseen, unseen[:, ::-1]]).T
    for run in np.array_split(np.arange(n), min(n, -(-n * n // _BLOCK_ENTRIES))):
        block = sample.columns(keep[run])[keep] if whole is None else whole[:, run[0] : run[-1] + 1]
        block = block - loadings @ loadings[run].T
        block[run, run - run[0]] = 0
        inside = (seconds >= run[0]) & (seconds <= run[-1])
        block[firsts[inside], seconds[inside] - run[0]] = 0
        yield keep[run], block


def root_mean_square(parameters: Parameters, sample: Sample) -> float:
    """Over the lower triangle with its diagonal, as lavaan counts."""
    n = len(parameters.varying)
    cells = n * (n + 1) - 2 * sample.facts.unobserved_pairs
    return math.sqrt(sum(np.vdot(block, block) for _, block in residual_columns(parameters, sample)) / cells)


def discrepancy(parameters: Parameters, sample: Sample) -> float:
    """What a complete row adds to the chi-square, where the sample's correlations are the truth."""
    loadings = _correlating_loadings(parameters)
    implied = loadings @ loadings.T
    np.fill_diagonal(implied, 1.0)
    ratio = np.linalg.solve(implied, sample.correlation(parameters.varying))
    return float(ratio.trace() - np.linalg.slogdet(ratio)[1]) - len(ratio)


def _correlating_loadings(parameters: Parameters) -> Floats:
    """On the model's own scale, which is the sample's at an optimum, but not on a floor."""
    keep = parameters.varying
    return parameters.unrotated[keep] / np.sqrt(parameters.variances[keep])[:, np.newaxis]
