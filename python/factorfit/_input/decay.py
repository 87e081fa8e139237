"""`halflife=`: weights that decay from the last row back."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._ground.warnings import FactorFitWarning, collected, warn
from . import kinds
from .frames import row_index
from .rows import read_observations
from .weights import read_weights

if TYPE_CHECKING:
    from .._ground.types import Floats


def decayed(weights: Floats | None, rows: int, halflife: float) -> Floats:
    """Their sum is their effective number (Kish), where a row of weight w stands for w rows."""
    counts = np.ones(rows) if weights is None else weights
    if not counts.any():
        return counts
    ages = np.maximum(np.flatnonzero(counts)[-1] - np.arange(rows), 0)
    with np.errstate(under="ignore", over="ignore"):
        decay = 0.5 ** (ages / halflife)
        return counts * decay * (counts @ decay) / (counts @ decay**2)


def read_decay(X: Any, weights: Any, halflife: float) -> Floats:
    """A weight for each row of `X`, in its order."""
    if kinds.is_stream(X):
        raise TypeError("A Moments has no rows left to weight. Leave halflife out, and weight its updates.")
    if kinds.is_operator(X) or kinds.is_published(X):
        raise TypeError(f"A {type(X).__name__} has no rows for halflife to weight. Pass the rows.")
    _warn_of_order(row_index(X))
    shape = (_count_rows(X), 1)
    return decayed(read_weights(weights, shape, X), shape[0], halflife)


def _count_rows(X: Any) -> int:
    if kinds.is_dask_frame(X):
        return len(X)
    if kinds.is_dask_array(X) and np.isnan(X.shape).any():
        X = X.copy().compute_chunk_sizes()
    if len(getattr(X, "shape", ())) == 2:
        return X.shape[0]
    with collected():  # The fit gives the warnings.
        return read_observations(X, sparse=True).values.shape[0]


def _warn_of_order(index: Any) -> None:
    is_of_dates = index is not None and (index.dtype.kind == "M" or hasattr(index, "to_timestamp"))
    if is_of_dates and not index.is_monotonic_increasing:
        warn(
            "halflife takes the last row for the newest, but the dates of X do not rise. Sort its index.",
            FactorFitWarning,
        )
