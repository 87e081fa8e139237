"""Columns that hold numbers, and yet are hardly variables."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._ground.warnings import FactorFitWarning, warn
from .labels import Names, describe

if TYPE_CHECKING:
    from numpy.typing import NDArray

_LEAST_ROWS = 8
# So many measurements would hardly all differ while they fill half of their range.
_ROWS_BEYOND_CHANCE = 32
_WRITTEN_INDEX = r"Unnamed: 0(\.\d+)?|__index_level_\d+__|level_0|\.\.\.1|"
_IDENTIFIER = (
    r"(?i:(.*[\W_])?(id|index|row|rownames?|subject|participant|respondent|case)([\W_]?(id|no|nr|number))?)"
    r"|.*[a-z](Id|ID)"
)


def warn_of_suspects(values: NDArray[Any], names: Names, unordered: list[int]) -> None:
    warn_of(row_numbers(values, names), unordered, names)


def warn_of(counters: list[int], unordered: list[int], names: Names) -> None:
    if counters:
        warn(
            f"The values of {describe(counters, names)} only number the rows, yet they are fitted as data. "
            "Drop them, or make them the index.",
            FactorFitWarning,
        )
    if unordered:
        warn(
            f"The categories of {describe(unordered, names)} have no order, yet their codes are fitted as "
            "quantities. Drop them, or convert them to numbers if that is what they are.",
            FactorFitWarning,
        )


def row_numbers(values: NDArray[Any], names: Names) -> list[int]:
    """The columns that identify the rows. Without names, only a first column that counts up is one."""
    rows, n = values.shape
    if rows < _LEAST_ROWS or n < 2 or values.dtype.kind == "b":
        return []
    if names is None:
        counts = values.item(1, 0) - values.item(0, 0) == 1 and _counts(values[:, 0])
        return [0] if counts and not _counts(values[:, 1]) else []
    whole = np.flatnonzero((values[:2] == np.rint(values[:2])).all(axis=0))
    if not len(whole):
        return []
    head = np.sort(values[:_ROWS_BEYOND_CHANCE, whole], axis=0)
    distinct = whole[(head[1:] > head[:-1]).all(axis=0)].tolist()
    named = [j for j in distinct if _is_called(_IDENTIFIER, names[j]) and _all_differ(values[:, j])]
    written = [j for j in whole[:2].tolist() if _is_called(_WRITTEN_INDEX, names[j]) and j in distinct]
    # Ranks look like row numbers too, but then most columns do.
    unnamed = [j for j in distinct if _counts(values[:, j])] if 2 * len(distinct) <= n or n < 100 else []
    return sorted({*named, *written, *(unnamed if 2 * len(unnamed) < n else [])})


def _is_called(pattern: str, name: Any) -> bool:
    import re

    return isinstance(name, str) and re.fullmatch(pattern, name.strip()) is not None


def _all_differ(column: NDArray[Any]) -> bool:
    return bool((column == np.rint(column)).all()) and len(np.unique(column)) == len(column)


def _counts(column: NDArray[Any]) -> bool:
    """Whether it goes in equal steps, or is what shuffling and dropping some rows leave of that."""
    head = column[:_ROWS_BEYOND_CHANCE].astype(np.float64)
    if not np.isfinite(head).all() or not _all_differ(head):
        return False
    if len(set(np.diff(head))) == 1:
        return _all_differ(column)
    is_dense = float(column.max()) - float(column.min()) < 2 * len(column)
    return len(column) >= _ROWS_BEYOND_CHANCE and is_dense and _all_differ(column)
