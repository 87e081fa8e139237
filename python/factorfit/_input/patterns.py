"""New rows for a model, grouped by which of their entries are there."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from .blocks import row_blocks
from .kinds import is_sparse

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .._ground.types import Floats, Positions


def centred_groups(values: Any, mean: Floats | None) -> Iterator[tuple[Positions, NDArray[np.bool_], Floats]]:
    """Rows that share their gaps: their positions, which variables they have, and their centred values.

    A gap holds 0. Dense or sparse `values` are read a bounded block at a time.
    """
    for part in row_blocks(values.shape):
        block = values[part].toarray() if is_sparse(values) else values[part]
        centred = np.subtract(block, 0.0 if mean is None else mean, dtype=np.float64)
        gaps = np.isnan(centred)
        if not gaps.any():
            yield part.start + np.arange(len(centred)), ~gaps[0], centred
            continue
        centred[gaps] = 0
        groups: dict[bytes, list[int]] = {}
        for row, pattern in enumerate(np.packbits(gaps, axis=1)):
            groups.setdefault(pattern.tobytes(), []).append(row)
        for members in groups.values():
            yield part.start + np.array(members), ~gaps[members[0]], centred[members]
