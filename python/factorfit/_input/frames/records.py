"""Rows that carry their own labels: a record array, or a list of Series, named tuples or dicts."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..entries import as_array, stack
from ..kinds import is_labelled_row, is_xarray
from ..labels import match, require_no_others
from .named import Named

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from ..._ground.types import Positions


class Records(Named):
    def __init__(self, columns: list[NDArray[Any]], names: tuple[Hashable, ...]) -> None:
        super().__init__(None, names)
        self._columns = columns

    @classmethod
    def of(cls, X: Any, what: str) -> Records:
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


def _labelled(row: Any, what: str) -> tuple[tuple[Hashable, ...], Any]:
    if not is_labelled_row(row):
        raise TypeError(f"{what} has no labels, and other rows have. Give labels to all of them, or to none.")
    if isinstance(row, Mapping):
        return tuple(row), list(row.values())
    if isinstance(row, tuple):
        return row._fields, list(row)  # type: ignore[attr-defined]
    return tuple((row.indexes[row.dims[0]] if is_xarray(row) else row.index).tolist()), row.to_numpy()
