"""Frequency weights for rows."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._ground.types import Floats
from .kinds import is_pandas, is_pandas_series
from .table import read_vector

_LARGEST = 1e100


def read_weights(weights: Any, shape: tuple[int, ...], X: Any = None, first_row: int = 0) -> Floats | None:
    """A checked private copy, with one weight for each row of data of this shape."""
    if weights is None:
        return None
    if is_pandas_series(weights) and is_pandas(X) and not weights.index.equals(X.index):
        if not (weights.index.is_unique and X.index.isin(weights.index).all()):
            raise ValueError("weights and X have different indexes. Align them, or pass weights.to_numpy().")
        weights = weights.loc[X.index]
    checked = read_vector(weights, "weights").copy()
    require_weight_count(len(checked), shape[0])
    faulty = ~(np.isfinite(checked) & (checked >= 0))
    if faulty.any():
        row = int(faulty.argmax())
        raise ValueError(
            f"weights has {checked[row]} for row {first_row + row}. Each must be finite and at least 0."
        )
    if checked.max(initial=0) > _LARGEST:
        raise ValueError(
            f"weights has {checked.max():g}, which would overflow the sums. Scale them all down."
        )
    return checked


def require_weight_count(count: int, rows: int) -> None:
    if count != rows:
        raise ValueError(f"weights has {count} entries, but X has {rows} rows. Give one for each row.")
