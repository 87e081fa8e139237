"""Random samples for parallel analysis and the bootstrap."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from .._ground.types import Floats


def wishart_root(df: int, n: int, rng: np.random.Generator) -> Floats:
    """Rows with the cross products of `df` standard normal ones. It is Bartlett's triangle, so at most n."""
    rank = min(df, n)
    root = np.triu(rng.standard_normal((rank, n)))
    np.fill_diagonal(root, np.sqrt(rng.chisquare(df - np.arange(rank))))
    return root


def cut_into_levels(values: Floats, thresholds: Sequence[Any]) -> Floats:
    """In place. A column whose thresholds are None stays continuous."""
    for column, cuts in zip(values.T, thresholds, strict=False):
        if cuts is not None:
            column[:] = np.searchsorted(cuts, column)
    return values
