"""Rows that carry their own labels: a record array, or a list of pandas Series."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..entries import as_array, stack
from ..labels import match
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
        names, rows = tuple(X[0].index.tolist()), []
        for number, row in enumerate(X):
            order = match(tuple(row.index.tolist()), names, f"Row {number} of {what}")
            rows.append(row.to_numpy() if order is None or len(row) > len(names) else row.to_numpy()[order])
        return cls(list(as_array(rows, what).T), names)

    def values(self, order: Positions | None, what: str, ranks: bool = False) -> Any:
        columns = self._columns if order is None else [self._columns[j] for j in order]
        return stack(columns, (len(columns[0]) if columns else 0, len(columns)), self.names_at(order), what)
