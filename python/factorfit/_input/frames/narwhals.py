"""Any frame that narwhals reads: polars, eager or lazy, pyarrow, and others."""

from __future__ import annotations

import sys
from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any

import narwhals.stable.v2 as nw
import numpy as np

from ..._ground.memory import require_memory
from ..arrays import not_numbers, real_column, stack
from ..kinds import is_arrow, is_arrow_batch
from ..labels import label
from . import Frame
from .levels import is_ordered, ordered_levels

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from ..._ground.types import Floats, Positions
    from ..labels import Names


def columnar_frame(X: Any) -> Frame | None:
    if is_arrow(X):
        return _Arrow(X)
    given = nw.from_native(X, pass_through=True)
    if not isinstance(given, nw.DataFrame | nw.LazyFrame):
        return None
    is_lazy = isinstance(given, nw.LazyFrame)

    def give(result: Any) -> Any:
        result = result.lazy() if is_lazy and isinstance(result, nw.DataFrame) else result
        return result if given is X else result.to_native()

    frame = given.collect() if is_lazy else given
    names = frame.columns
    return Columnar(frame.rename(dict(zip(names, _numbered(len(names)), strict=True))), tuple(names), give)


class Columnar(Frame):
    """The columns of `frame` go by their positions, as a name may be repeated or read as a pattern.

    `give` turns a narwhals frame or series into the caller's kind.
    """

    def __init__(self, frame: nw.DataFrame[Any], names: tuple[str, ...], give: Callable[[Any], Any]) -> None:
        self._frame, self.names, self._give = frame, names, give

    def values(self, order: Positions | None, what: str, ranks: bool = False) -> Any:
        frame = self._frame if order is None else self._frame[:, order.tolist()]
        names = self.names_at(order)
        if set(frame.schema.dtypes()) in ({nw.Float64()}, {nw.Float32()}):
            require_memory(frame.estimated_size(), f"{what} as one array")
            return frame.to_numpy().reshape(frame.shape)
        columns = (read_column(each, j, names, what, ranks) for j, each in enumerate(frame.iter_columns()))
        return stack(columns, frame.shape, names, what)

    def by_row(self, result: NDArray[Any], columns: Sequence[Hashable] | None) -> Any:
        if result.ndim == 1:
            return self._give(self._series("", result))
        if not result.shape[1]:  # A frame that is made of no columns has no rows either.
            return self._give(self._frame.drop(self._frame.columns))
        labels = map(str, range(result.shape[1]) if columns is None else columns)
        data = dict(zip(labels, np.ascontiguousarray(result.T), strict=True))
        return self._give(nw.from_dict(data, backend=self._frame.implementation))

    def replaced(self, order: Positions | None, values: Floats) -> Any:
        frame = self._with(order, values)
        return self._give(frame.rename(dict(zip(frame.columns, self.names or (), strict=True))))

    def categorical(self, ordered: bool) -> list[int]:
        kinds = enumerate(self._frame.schema.dtypes())
        return [
            j
            for j, kind in kinds
            if kind in (nw.Categorical, nw.Enum) and is_ordered(self._frame[:, j]) == ordered
        ]

    def levels(self, position: int) -> list[Any]:
        return ordered_levels(self._frame[:, position], label(position, self.names))

    def entries(self, position: int, most: int) -> list[Any]:
        return self._frame[:, position].to_list() if len(self._frame) <= most else []

    def _with(self, order: Positions | None, values: Floats) -> nw.DataFrame[Any]:
        keys = self._frame.columns
        new = dict(zip(range(len(keys)) if order is None else order.tolist(), values.T, strict=True))
        return self._frame.with_columns(self._series(keys[j], column) for j, column in new.items())

    def _series(self, name: str, values: NDArray[Any]) -> nw.Series[Any]:
        return nw.new_series(name, np.ascontiguousarray(values), backend=self._frame.implementation)


class _Arrow(Columnar):
    """narwhals takes neither a record batch nor a repeated name."""

    def __init__(self, X: Any) -> None:
        self._batch: Any = X if is_arrow_batch(X) else None
        table = sys.modules["pyarrow"].Table.from_batches([X]) if X is self._batch else X
        frame = nw.from_native(table.rename_columns(_numbered(X.num_columns)), eager_only=True)
        super().__init__(frame, tuple(X.schema.names), lambda result: self._own(result.to_native()))

    def replaced(self, order: Positions | None, values: Floats) -> Any:
        table = self._with(order, values).to_native().rename_columns(list(self.names or ()))
        return self._own(table)

    def _own(self, result: Any) -> Any:
        if self._batch is None:
            return result
        if not is_arrow(result):
            return result.combine_chunks()
        if not result.num_columns:
            return self._batch.select([])
        columns = [column.combine_chunks() for column in result.columns]
        return sys.modules["pyarrow"].RecordBatch.from_arrays(columns, schema=result.schema)


def read_column(series: Any, position: int, names: Names, what: str, ranks: bool) -> NDArray[Any]:
    """A column of any library and type as real numbers, with NaN for nulls."""
    column = nw.from_native(series, series_only=True)
    kind = column.dtype
    if column.null_count() == len(column):  # The type of an empty column is a reader's guess.
        return np.full(len(column), np.nan)
    if kind in (nw.Int64, nw.UInt64):  # Arrow refuses a cast that rounds.
        return column.to_numpy()
    if kind.is_numeric() or kind == nw.Boolean:
        return column.cast(nw.Float64).to_numpy()
    if kind.is_temporal():
        raise not_numbers(position, names, "durations" if kind == nw.Duration else "dates or times", what)
    entries = np.fromiter(column.to_list(), object, len(column))
    if not is_ordered(column):
        return real_column(entries, position, names, what)
    if ranks:
        levels = ordered_levels(column, label(position, names))
        places = {level: float(rank) for rank, level in enumerate(levels)}
        return np.array([places.get(entry, np.nan) for entry in entries])
    try:
        return real_column(entries, position, names, what)
    except TypeError:
        remedy = f"Pass {what} to polychoric, which takes them, and fit its result with fit_cov."
        raise not_numbers(position, names, "ordered categories", what, remedy) from None


def _numbered(count: int) -> list[str]:
    return [str(position) for position in range(count)]
