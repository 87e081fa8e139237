"""pandas, and AnnData, which is built on it.

Beyond narwhals' frames they have an index, labels of any type, and numbers in one block.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._ground.memory import require_memory
from ..arrays import REAL_KINDS, stack
from ..kinds import is_dask, is_sparse
from ..labels import label
from . import Frame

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
        return [j for j, kind in enumerate(self._types) if _is_ordered(kind) == ordered]

    def levels(self, position: int) -> list[Any]:
        from .levels import ordered_levels

        return ordered_levels(self._frame.iloc[:, position], label(position, self.names))

    def entries(self, position: int, most: int) -> list[Any]:
        return self._frame.iloc[:, position].tolist() if len(self._frame) <= most else []


class Annotated(Frame):
    """An AnnData, in memory or backed by a file. Its `X` is the data, and `var_names` the labels."""

    def __init__(self, data: Any) -> None:
        self._data = data
        self.names = tuple(data.var_names.tolist())

    def values(self, order: Positions | None, what: str, ranks: bool = False) -> Any:
        matrix = self._data.X
        if matrix is None:
            raise ValueError(f"{what} is an AnnData without X. Set its X, to one of its layers for instance.")
        if hasattr(matrix, "to_memory"):
            matrix = matrix.to_memory()
        elif not (isinstance(matrix, np.ndarray) or is_sparse(matrix) or is_dask(matrix)):
            require_memory(matrix.size * matrix.dtype.itemsize, f"Reading {what} from its file")
            matrix = matrix[...]
        return matrix if order is None else matrix[:, order]

    def by_row(self, result: NDArray[Any], columns: Sequence[Hashable] | None) -> Any:
        """As pandas, which is what `obs` and `obsm` take."""
        return with_index(result, self._data.obs_names, columns)

    def replaced(self, order: Positions | None, values: Any) -> Any:
        result = self._data.to_memory(copy=True)
        if order is not None:
            whole = result.X.astype(np.float64)
            if is_sparse(whole):
                from scipy.sparse import hstack

                others = np.setdiff1d(np.arange(whole.shape[1]), order)
                whole = hstack([values, whole[:, others]], "csr")[:, np.argsort(np.r_[order, others])]
            else:
                whole[:, order] = values
            values = whole
        result.X = None  # Or the new values would take the old ones' type.
        result.X = values
        return result


def with_index(result: NDArray[Any], index: Any, columns: Sequence[Hashable] | None) -> Any:
    if result.ndim == 1:
        return pd.Series(result, index=index)
    return pd.DataFrame(result, index=index, columns=None if columns is None else list(columns))


def _is_ordered(kind: Any) -> bool | None:
    """None for a type that has no categories. They may be pandas' own, or an Arrow dictionary."""
    return getattr(getattr(kind, "pyarrow_dtype", kind), "ordered", None)


def _columns(frame: Any, names: Names, what: str, ranks: bool) -> Iterator[NDArray[Any]]:
    from .narwhals import read_column

    for position, (_, column) in enumerate(frame.items()):
        if column.dtype.kind in REAL_KINDS:
            yield column.to_numpy(dtype=np.float64, na_value=np.nan)
        elif column.dtype.kind == "c":
            yield column.to_numpy()
        else:
            yield read_column(column, position, names, what, ranks)
