"""The order of a categorical column's levels, where its owner declared one. It is never guessed."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

import narwhals.stable.v2 as nw

from ..kinds import is_pandas_series


def is_ordered(column: nw.Series[Any]) -> bool:
    """A polars Categorical is not: its order is that of first appearance, or of the alphabet."""
    if column.dtype == nw.Enum:
        return True
    return column.dtype == nw.Categorical and (chunks := _arrow(column)) is not None and chunks.type.ordered


def ordered_levels(series: Any, name: str) -> list[Any]:
    """Of a column that `is_ordered`, lowest first."""
    column = nw.from_native(series, series_only=True)
    if isinstance(kind := column.dtype, nw.Enum):
        return list(kind.categories)
    levels = _merged(chunk.dictionary.drop_null().to_pylist() for chunk in _arrow(column).chunks)
    if levels is None:
        raise ValueError(
            f"Column {name} is joined from parts whose lists of levels do not settle one order. Give every "
            "part the whole list, or convert the column to numbers."
        )
    return levels


def _arrow(column: nw.Series[Any]) -> Any:
    """The column as Arrow's chunks, if that is how it is stored."""
    native = column.to_native()
    if is_pandas_series(native) and hasattr(native.dtype, "pyarrow_dtype"):
        return native.array.__arrow_array__()
    arrow = sys.modules.get("pyarrow")
    return native if arrow is not None and isinstance(native, arrow.ChunkedArray) else None


def _merged(orders: Iterable[list[Any]]) -> list[Any] | None:
    """The one order that agrees with all of these; None if there is none, or more than one."""
    lower: dict[Any, set[Any]] = {}
    for order in orders:
        for place, level in enumerate(order):
            lower.setdefault(level, set()).update(order[max(place - 1, 0) : place])
    try:
        merged = list(TopologicalSorter(lower).static_order())
    except CycleError:
        return None
    return merged if all(below in lower[above] for below, above in pairwise(merged)) else None
