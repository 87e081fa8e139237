"""How a column's answers stand for its normal variable, and new answers read in the same way."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import replace
from numbers import Number
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..arrays import array_numbers, densified
from ..frames import Frame, as_frame
from ..labels import Names, label, match
from ..rows import Rows, as_rows, read_rows

if TYPE_CHECKING:
    from ..._ground.types import Floats, Positions


class Coding(NamedTuple):
    """Plain numbers and strings, as a model's file has them."""

    # The numbers that occurred, rising; None for a continuous column.
    levels: list[float] | None
    # For an ordered categorical, the `category_key` of each level. Its numbers are places in this list.
    categories: list[float | str] | None = None
    # What standardises a continuous column.
    mean: float = 0.0
    scale: float = 1.0

    @classmethod
    def from_stored(cls, stored: Sequence[Any], n_thresholds: int | None) -> Coding:
        """Raises ValueError or TypeError for what no model has."""
        levels, categories, mean, scale = stored
        levels = None if levels is None else list(map(float, levels))
        fits = (None if levels is None else max(len(levels) - 1, 0)) == n_thresholds
        if not fits or not np.isfinite([*(levels or []), mean, scale]).all() or scale <= 0:
            raise ValueError("coding does not fit the thresholds")
        return cls(levels, None if categories is None else list(map(category_key, categories)), mean, scale)


class UnknownCategory(ValueError):
    """A value that is none of its column's categories."""


def category_key(category: Any) -> float | str:
    """The same for a category in any library's frame, and in a file."""
    if isinstance(category, Number | np.bool_) and np.isfinite(number := float(category)):  # type: ignore[arg-type]
        return number
    return str(category)


def is_absent(entry: Any) -> bool:
    return entry is None or entry is getattr(sys.modules.get("pandas"), "NA", None) or bool(entry != entry)


def read_answers(X: Any, names: Names, codings: Sequence[Coding]) -> Rows:
    """Dense rows, in which a category is its place in the list that the model knows, whatever `X` lists."""
    categorical = [j for j, coding in enumerate(codings) if coding.categories is not None]
    table, single = as_rows(X)
    frame = as_frame(table)
    order = None if frame is None else match(frame.names, names, "X")
    width = np.shape(table)[-1] if frame is None else len(frame.names_at(order) or codings)
    if not categorical or width != len(codings):  # A wrong width is for `read_rows` to refuse.
        rows = read_rows(X, names, len(codings))
        return replace(rows, values=densified(rows.values, "X"))
    places = np.arange(width) if order is None else order
    table = densified(table, "X") if frame is None else frame
    others = np.setdiff1d(np.arange(width), categorical)
    ranks = [
        _ranks(_entries(table, int(places[j])), codings[j].categories or [], label(j, names))
        for j in categorical
    ]
    values = np.empty((len(ranks[0]), width))
    values[:, categorical] = np.transpose(ranks)
    if len(others):
        values[:, others] = _numbers(table, places[others])
    return Rows(read_rows(values, names, width).values, single, frame, order)


def _numbers(table: Any, places: Positions) -> Floats:
    if not isinstance(table, Frame):
        return array_numbers(table[:, places], tuple(places.tolist()), "X")
    return array_numbers(densified(table.values(places, "X"), "X"), table.names_at(places), "X")


def _entries(table: Any, place: int) -> list[Any]:
    if not isinstance(table, Frame):
        return table[:, place].tolist()
    return table.entries(place, sys.maxsize) or _numbers(table, np.array([place])).ravel().tolist()


def _ranks(entries: list[Any], categories: list[float | str], name: str) -> list[float]:
    places = {category: float(place) for place, category in enumerate(categories)}

    def rank(entry: Any) -> float:
        if is_absent(entry):
            return np.nan
        if (key := category_key(entry)) not in places:
            raise UnknownCategory(
                f"Column {name} of X has {entry!r:.40}, which is none of the levels that the model knows: "
                f"{', '.join(map(repr, categories)):.200}. Correct it, or make it a gap."
            )
        return places[key]

    ranks = {entry: rank(entry) for entry in dict.fromkeys(entries)}
    return [ranks[entry] for entry in entries]
