"""Tables that describe the variables or the rows. Unlike data, a column of theirs may hold categories."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from numbers import Number
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from . import kinds
from .arrays import REAL_KINDS, as_array, densified, real_column
from .frames import as_frame, computed, frame_numbers
from .labels import keys_of

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .._ground.types import Floats, Positions


class Column(NamedTuple):
    # None if it has no name.
    name: Hashable
    entries: NDArray[Any]
    # What it came from, which may have labels for its rows.
    source: Any
    # Only of a categorical type.
    categories: Sequence[Hashable] | None = None

    @property
    def is_numeric(self) -> bool:
        if self.categories is not None or self.entries.dtype.kind != "O":
            return self.categories is None and self.entries.dtype.kind in REAL_KINDS + "c"
        return all(isinstance(label, Number | np.bool_ | None) for label in self.labels())

    def at(self, order: Positions | None) -> Column:
        return self if order is None else self._replace(entries=self.entries[order])

    def numbers(self, what: str) -> Floats:
        """With NaN for gaps."""
        return real_column(self.entries, 0, (self.name,), what).astype(np.float64)

    def labels(self) -> tuple[Hashable, ...]:
        """With None for gaps."""
        # As Python objects, the finer dates would be integers.
        return keys_of(list(self.entries) if self.entries.dtype.kind in "Mm" else self.entries.tolist())

    def levels(self, *, sort_text: bool) -> list[Hashable]:
        """The labels that occur: in their type's order if it has one, and else sorted or as they come."""
        found = dict.fromkeys(self.labels())
        found.pop(None, None)
        if self.categories is not None:
            return [level for level in self.categories if level in found]
        with suppress(TypeError):  # Labels of several types have no order.
            if sort_text or self.is_numeric:
                return sorted(found)  # type: ignore[type-var]
        return list(found)

    def codes(self, levels: Sequence[Hashable]) -> Positions:
        """Each entry's place among `levels`; -1 for a gap or any other label."""
        places = {level: place for place, level in enumerate(levels)}
        return np.array([places.get(label, -1) for label in self.labels()], dtype=np.intp)


def read_columns(table: Any, what: str) -> tuple[list[Column], bool]:
    """The columns of a frame, a mapping or an array; and whether it was a single vector instead."""
    table = computed(table)
    if kinds.is_pandas(table):
        return [_vector(column, name, what) for name, column in table.items()], False
    if isinstance(table, Mapping) and not kinds.is_sparse(table):
        return [_vector(computed(column), name, what) for name, column in table.items()], False
    if isinstance(table, np.ndarray) and table.dtype.names:
        return [_vector(table[name], name, what) for name in table.dtype.names], False
    if hasattr(type(table), "columns"):
        import narwhals.stable.v2 as nw

        frame = nw.from_native(table)
        frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
        return [_vector(column.to_native(), column.name, what) for column in frame.iter_columns()], False
    if getattr(table, "ndim", 2) != 1 and (labelled := as_frame(table, what)):
        values, names = frame_numbers(labelled, None, what)
    else:
        values, names = as_array(densified(table, what), what), None
    if values.ndim == 1:
        return [_vector(table, getattr(table, "name", None), what)], True
    if values.ndim != 2:
        raise ValueError(f"{what} must be a table or a vector, but its shape is {values.shape}. Reshape it.")
    return [Column(names and names[j], column, table) for j, column in enumerate(values.T)], False


def indicators(codes: Positions, count: int) -> NDArray[np.bool_]:
    return codes[:, np.newaxis] == np.arange(count)


def _vector(column: Any, name: Hashable, what: str) -> Column:
    categories = _categories(column)
    if categories is not None and hasattr(column, "to_pylist"):
        column = column.to_pylist()
    entries = as_array(column.astype(object) if hasattr(column, "isna") and categories else column, what)
    if entries.ndim != 1:
        raise ValueError(f"Column {name!r} of {what} must have one axis, but its shape is {entries.shape}.")
    return Column(name, entries, column, categories)


def _categories(column: Any) -> list[Hashable] | None:
    kind = getattr(column, "dtype", None)
    if (known := getattr(kind, "categories", None)) is not None and np.iterable(known):
        return list(known) if hasattr(known, "__len__") and hasattr(known, "shape") else None
    if hasattr(getattr(column, "type", None), "index_type"):  # An Arrow dictionary.
        return column.unique().drop_null().to_pylist()
    return None
