"""The answers behind polychoric correlations. Only they can tell how much those correlations vary."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._ground import _core
from .._ground.memory import require_memory

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .._ground.types import Floats, Positions


class Answers(NamedTuple):
    # A private copy, with NaN for gaps.
    values: NDArray[np.floating]
    weights: Floats
    ordinal: NDArray[np.bool_]
    unknown_pairs: Positions

    @property
    def are_counted(self) -> bool:
        """Whole weights count respondents. Others weigh one respondent each."""
        return bool((self.weights == np.rint(self.weights)).all())

    def scaled_test(self, keep: Positions, loadings: Floats, df: int, n_threads: int) -> tuple[float, float]:
        """For the columns in `keep`: the scaled chi-square, and the effective number of respondents."""
        n = len(keep)
        require_memory(13.0 * len(self.values) * n + 400.0 * n * n, f"The test of {n} ordinal items")
        values = np.asarray(self.values[:, keep], dtype=np.float64)
        unknown = pairs_among(self.unknown_pairs, keep).tolist()
        kinds = self.ordinal[keep].tolist()
        return _core.scaled_test(values, self.weights, kinds, unknown, loadings, df, n_threads)


def compact_copy(values: Floats) -> NDArray[np.floating]:
    """In single precision, if that loses nothing."""
    with np.errstate(over="ignore", under="ignore"):
        single = values.astype(np.float32)
    return single if ((single == values) | np.isnan(single)).all() else values.copy()


def pairs_among(pairs: Positions, keep: Positions) -> Positions:
    """Those that lie within `keep`, which rises, as positions in it."""
    return np.searchsorted(keep, pairs[np.isin(pairs, keep).all(axis=1)])
