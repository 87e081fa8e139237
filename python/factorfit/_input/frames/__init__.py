"""Tables with labels. `as_frame` is the one way in, and a `Frame` gives results back in the caller's kind.

Each library has a module here, which is imported when one of its tables arrives.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import kinds
from ..arrays import array_numbers, as_array, as_native, densified, stack
from ..labels import Names, match, require_no_others

if TYPE_CHECKING:
    from ..._ground.types import Floats, Positions


class Table(NamedTuple):
    values: NDArray[Any]
    names: Names


class Frame(ABC):
    """`order` holds positions of columns; None stands for all of them, as they lie."""

    names: Names

    @abstractmethod
    def values(self, order: Positions | None, what: str, ranks: bool = False) -> Any:
        """The entries as an array, a sparse matrix or a Dask array, in place where they lie as one.

        With `ranks`, an ordered categorical column gives the positions of its levels.
        """

    @abstractmethod
    def by_row(self, result: NDArray[Any], columns: Sequence[Hashable] | None) -> Any:
        """A result that has one entry, or one row, for each row here."""

    @abstractmethod
    def replaced(self, order: Positions | None, values: Floats) -> Any:
        """A copy with new values in these columns, and all else as it is."""

    def categorical(self, ordered: bool) -> list[int]:
        """The categorical columns whose levels have an order, or those whose levels have none."""
        return []

    def levels(self, position: int) -> list[Any]:
        """Those of an ordered categorical column, lowest first."""
        return []

    def entries(self, position: int, most: int) -> list[Any]:
        """One column as it is, such as row labels or answers in words; nothing if it is too long."""
        return []

    def names_at(self, order: Positions | None) -> Names:
        return self.names if order is None or self.names is None else tuple(self.names[j] for j in order)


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


class _Records(Named):
    """Rows that carry their own labels: a record array, or a list of Series, named tuples or dicts."""

    def __init__(self, columns: list[NDArray[Any]], names: tuple[Hashable, ...]) -> None:
        super().__init__(None, names)
        self._columns = columns

    @classmethod
    def of(cls, X: Any, what: str) -> _Records:
        if isinstance(X, np.ndarray):
            names = X.dtype.names or ()
            return cls([as_array(X[name], what) for name in names], names)
        names, rows = _labelled(X[0], f"Row 0 of {what}")[0], []
        for number, row in enumerate(X):
            labels, entries = _labelled(row, place := f"Row {number} of {what}")
            if (order := match(labels, names, place)) is not None:
                require_no_others(order, labels, place)
                entries = [entries[j] for j in order]
            rows.append(entries)
        return cls(list(as_array(rows, what).T), names)

    def values(self, order: Positions | None, what: str, ranks: bool = False) -> Any:
        columns = self._columns if order is None else [self._columns[j] for j in order]
        return stack(columns, (len(columns[0]) if columns else 0, len(columns)), self.names_at(order), what)

    def entries(self, position: int, most: int) -> list[Any]:
        return self._columns[position].tolist() if len(self._columns[position]) <= most else []


def read_table(X: Any, what: str = "X") -> Table:
    """Read into float32 or float64 that the core can use. Floats that it already can are not copied."""
    values, names = read_numbers(X, what)
    return Table(as_native(values), names)


def read_numbers(X: Any, what: str = "X") -> Table:
    """Any table as a dense 2-D array, and its labels. An array of real numbers keeps its type and layout."""
    if frame := as_frame(X, what):
        return frame_numbers(frame, None, what)
    return Table(array_numbers(X, None, what), None)


def frame_numbers(frame: Frame, order: Positions | None, what: str) -> Table:
    names = frame.names_at(order)
    return Table(array_numbers(densified(frame.values(order, what), what), names, what), names)


def as_frame(X: Any, what: str = "X") -> Frame | None:
    """None if `X` is no table with labels. A lazy frame is computed."""
    if isinstance(X, np.ndarray | list | tuple):
        return _Records.of(X, what) if kinds.is_records(X) else None
    if isinstance(X, Named):
        return X
    if kinds.is_dask_frame(X):
        X = X.compute()
    if kinds.is_pandas(X):
        from .pandas import Indexed

        return Indexed(X)
    if kinds.is_xarray(X):
        from .xarray import cube_frame

        return cube_frame(X, what)
    if kinds.is_anndata(X):
        from .pandas import Annotated

        return Annotated(X)
    if kinds.is_struct_series(X):
        X = X.struct.unnest()
    if hasattr(type(X), "columns"):
        from .narwhals import columnar_frame

        return columnar_frame(X)
    return None


def row_index(x: Any) -> Any:
    """The pandas Index along the first axis of a table or a vector in memory; None if it has none."""
    if kinds.is_pandas(x) or kinds.is_pandas_series(x):
        return x.index
    if kinds.is_xarray(x):
        return x.indexes.get(next(iter(x.dims), None))
    return x.obs_names if kinds.is_anndata(x) else None


def collected_frame(X: Any) -> Any:
    """A lazy frame such as polars' as an eager one, for work that reads it many times. Dask stays lazy."""
    return (
        X.collect()
        if hasattr(type(X), "columns") and hasattr(type(X), "collect_schema") and hasattr(type(X), "collect")
        else X
    )


def computed(x: Any) -> Any:
    """A Dask frame or Series as pandas, so that its labels and its values come from one run."""
    return x.compute() if kinds.is_dask_frame(x) or kinds.is_dask_series(x) else x


def _labelled(row: Any, what: str) -> tuple[tuple[Hashable, ...], Any]:
    if not kinds.is_labelled_row(row):
        raise TypeError(f"{what} has no labels, and other rows have. Give labels to all of them, or to none.")
    if isinstance(row, Mapping):
        return tuple(row), list(row.values())
    if isinstance(row, tuple):
        return row._fields, list(row)  # type: ignore[attr-defined]
    return tuple((row.indexes[row.dims[0]] if kinds.is_xarray(row) else row.index).tolist()), row.to_numpy()
