"""What pandas has beyond narwhals' frames: an index, labels of any type, and numbers in one block."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._ground.memory import require_memory
from ..entries import REAL_KINDS, stack
from .frame import Frame

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from ..._ground.types import Floats, Positions
    from ..labels import Names


class Indexed(Frame):
    def __init__(self, frame: Any) -> None:
        self._frame = frame
        self.names = tuple(frame.columns.tolist())
        self._types = frame.dtypes.tolist()

    def values(self, order: Positions | None, what: str, ranks: bool = False) -> Any:
        frame = self._frame if order is None else self._frame.iloc[:, order]
        types = set(self._types if order is None else (self._types[j] for j in order))
        if all(isinstance(kind, np.dtype) and kind.kind in REAL_KINDS for kind in types):
            if len(types) > 1:
                require_memory(8 * frame.size, f"{what} as one array")
            return frame.to_numpy(dtype=np.result_type(*types) if types else np.float64)
        names = self.names_at(order)
        return stack(_columns(frame, names, what, ranks), frame.shape, names, what)

    def by_row(self, result: NDArray[Any], columns: Sequence[Hashable] | None) -> Any:
        return with_index(result, self._frame.index, columns)

    def replaced(self, order: Positions | None, values: Floats) -> Any:
        frame = self._frame
        if order is None:
            return pd.DataFrame(values, index=frame.index, columns=frame.columns)
        result = frame.copy()
        result.isetitem(order.tolist(), values)
        return result

    def categorical(self, ordered: bool) -> list[int]:
        return [
            j
            for j, kind in enumerate(self._types)
            if type(kind) is pd.CategoricalDtype and kind.ordered == ordered
        ]

    def entries(self, position: int, most: int) -> list[Any]:
        return self._frame.iloc[:, position].tolist() if len(self._frame) <= most else []


def with_index(result: NDArray[Any], index: Any, columns: Sequence[Hashable] | None) -> Any:
    if result.ndim == 1:
        return pd.Series(result, index=index)
    return pd.DataFrame(result, index=index, columns=None if columns is None else list(columns))


def _columns(frame: Any, names: Names, what: str, ranks: bool) -> Iterator[NDArray[Any]]:
    from .columnar import read_column

    for position, (_, column) in enumerate(frame.items()):
        if column.dtype.kind in REAL_KINDS:
            yield column.to_numpy(dtype=np.float64, na_value=np.nan)
        elif column.dtype.kind == "c":
            yield column.to_numpy()
        else:
            yield read_column(column, position, names, what, ranks)
