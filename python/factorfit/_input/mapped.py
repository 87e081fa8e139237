"""Memory-mapped rows that the core cannot read where they lie: converted one block at a time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .blocks import row_blocks
from .sums import is_tall, source_of, sums_of, total

if TYPE_CHECKING:
    from .._ground.types import Floats
    from .labels import Names
    from .source import Request, Source

# With fewer rows in a block, adding its n x n sums to the total would cost more than forming them.
ROWS_FOR_FULL_SUMS = 256


def mapped_source(values: NDArray[Any], names: Names, weights: Floats | None, request: Request) -> Source:
    full = is_tall(*values.shape)

    def blocks() -> Iterator[tuple[slice, Floats | None]]:
        for rows in row_blocks(values.shape, ROWS_FOR_FULL_SUMS if full else 1):
            yield rows, None if weights is None else weights[rows]

    sums = total(sums_of(values[rows], part, full, names, rows.start) for rows, part in blocks())
    if full or sums is None:
        return source_of(sums, names, request)
    mean = sums.mean

    def product(block: Floats) -> Floats:
        result = np.zeros(block.shape)
        for rows, part in blocks():
            centred = np.subtract(values[rows], mean, dtype=np.float64)
            scores = centred @ block
            result += centred.T @ (scores if part is None else part[:, np.newaxis] * scores)
        return result

    return source_of(sums, names, request, product)
