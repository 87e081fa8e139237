"""The answers behind polychoric correlations. Only they can tell how much those correlations vary."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._ground import _core
from .._ground.memory import require_memory

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .._ground.types import Floats, Positions

# Parallel analysis draws at most this many rows, and scales what it finds to the true number.
_MOST_ROWS_OF_NOISE = 20_000


class Answers(NamedTuple):
    # A private copy, with NaN for gaps.
    values: NDArray[np.floating]
    weights: Floats
    ordinal: NDArray[np.bool_]
    unknown_pairs: Positions

    def scaled_test(
        self, keep: Positions, factors: Floats, free: NDArray[np.bool_], df: int, n_threads: int
    ) -> tuple[float, float]:
        """For the columns in `keep`: the scaled chi-square, and the effective number of respondents.

        `factors` has their loadings above the factors' covariance, and `free` marks what is estimated.
        """
        n = len(keep)
        require_memory(13.0 * len(self.values) * n + 400.0 * n * n, f"The test of {n} ordinal items")
        values = np.asarray(self.values[:, keep], dtype=np.float64)
        unknown = pairs_among(self.unknown_pairs, keep).tolist()
        kinds = self.ordinal[keep].tolist()
        return _core.scaled_test(
            values, self.weights, kinds, unknown, factors, free.astype(np.float64), df, n_threads
        )


def compact_copy(values: Floats) -> NDArray[np.floating]:
    """In single precision, if that loses nothing."""
    with np.errstate(over="ignore", under="ignore"):
        single = values.astype(np.float32)
    return single if ((single == values) | np.isnan(single)).all() else values.copy()


def typical_gaps(gaps: NDArray[np.bool_], counts: Floats) -> NDArray[np.bool_]:
    """Of rows at even steps of the cumulative weight: each row once, if they are few and unweighted."""
    ends = np.cumsum(counts)
    size = int(np.clip(round(ends[-1]), 2, _MOST_ROWS_OF_NOISE))
    return gaps[np.searchsorted(ends, (np.arange(size) + 0.5) * (ends[-1] / size))]


def pairs_among(pairs: Positions, keep: Positions) -> Positions:
    """Those that lie within `keep`, which rises, as positions in it."""
    return np.searchsorted(keep, pairs[np.isin(pairs, keep).all(axis=1)])
