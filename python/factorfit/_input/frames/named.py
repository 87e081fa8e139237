"""Rows that have been read already, with their names: for fits of parts of them."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .frame import Frame

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from ..._ground.types import Floats, Positions
    from ..labels import Names


class Named(Frame):
    """A dense or sparse array whose columns have names. Results are plain arrays."""

    def __init__(self, array: Any, names: Names) -> None:
        self.array, self.names = array, names

    def values(self, order: Positions | None, what: str, ranks: bool = False) -> Any:
        return self.array if order is None else self.array[:, order]

    def by_row(self, result: NDArray[Any], columns: Sequence[Hashable] | None) -> Any:
        return result

    def replaced(self, order: Positions | None, values: Floats) -> Any:
        return values if order is None else values[:, np.argsort(order)]
