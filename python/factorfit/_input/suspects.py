"""Input that can be fitted, and yet is hardly what the user means. Each doubt is a warning that names it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._ground import _core
from .._ground.warnings import FactorFitWarning, warn
from .arrays import as_native, densified
from .kinds import is_sparse
from .labels import Names, describe, label
from .weights import SURVEY_WEIGHTS, survey_weight

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .._ground.types import Floats
    from .sample import Sample

_LEAST_ROWS = 8
# So many measurements would hardly all differ while they fill half of their range.
_ROWS_BEYOND_CHANCE = 32
_WRITTEN_INDEX = r"Unnamed: 0(\.\d+)?|__index_level_\d+__|level_0|\.\.\.1|"
_IDENTIFIER = (
    r"(?i:(.*[\W_])?(id|index|row|rownames?|subject|participant|respondent|case)([\W_]?(id|no|nr|number))?)"
    r"|.*[a-z](Id|ID)"
)
_MOST_ROWS_LISTED = 5
# Of a sparse matrix, so many columns are looked at if an entry is so many times the usual one.
_SPARSE_COLUMNS, _FAR_ENTRY = 32, 300
# Returns at a fixed rate vary by 1e-14 of a stock's. Variables in unlike units seldom leave such a gap.
_ROUNDING, _ALIKE = 1e-11, 1e-6


class Doubts(NamedTuple):
    """What some rows give reason to doubt."""

    messages: tuple[str, ...] = ()
    # The typical weight, if they look like a survey's.
    survey_weight: float | None = None
    # Whether far values swamp several variables, so that they would pass for copies.
    swamp: bool = False

    def warn(self) -> None:
        for message in self.messages:
            warn(message, FactorFitWarning)

    def noted_in(self, sample: Sample) -> Sample:
        """Warn, and record what the caveats must repeat."""
        self.warn()
        return sample if self.survey_weight is None else sample.knowing(typical_weight=self.survey_weight)


def joined(earlier: Doubts | None, later: Doubts | None) -> Doubts | None:
    """Of two sets of rows. The first messages stand for all."""
    if earlier is None or later is None:
        return earlier or later
    messages = max(earlier.messages, later.messages, key=len)
    return Doubts(messages, earlier.survey_weight or later.survey_weight, earlier.swamp or later.swamp)


def doubts_of(
    values: Any,
    names: Names,
    weights: Floats | None,
    mean: Floats | None = None,
    scale: Floats | None = None,
    first_row: int = 0,
) -> Doubts | None:
    """Of dense or sparse rows. Given their `mean` and `scale`, clean ones cost no pass."""
    typical = None if weights is None else survey_weight(weights, values)
    if is_sparse(values):
        found, names = _sparse_outliers(values, names, weights)
    else:
        found = _core.find_outliers(as_native(values), weights, mean, scale)
    messages = () if typical is None else (SURVEY_WEIGHTS.format(typical),)
    if found is None:
        return Doubts(messages, typical) if messages else None
    return Doubts((*messages, _of_outliers(found, names, first_row)), typical, found.swamp)


def _sparse_outliers(
    matrix: Any, names: Names, weights: Floats | None
) -> tuple[_core.Outliers | None, Names]:
    """Among the variables of the row that has the largest entry; and their names."""
    entries = matrix.data
    if not len(entries):
        return None, names
    largest = max(entries.argmax(), entries.argmin(), key=lambda place: abs(entries[place]))
    some = np.sort(np.abs(entries[:: len(entries) // 64 + 1]))
    if abs(entries[largest]) <= _FAR_ENTRY * some[len(some) // 2]:
        return None, names
    outer = int(np.searchsorted(matrix.indptr, largest, side="right")) - 1
    row, column = (outer, matrix.indices[largest])[:: 1 if matrix.format == "csr" else -1]
    others = matrix[[row], :].nonzero()[1]
    columns = np.union1d(others[:: len(others) // _SPARSE_COLUMNS + 1], [column]).tolist()
    found = _core.find_outliers(as_native(densified(matrix[:, columns], "A part of X")), weights, None, None)
    return found, tuple(columns if names is None else (names[j] for j in columns))


def _of_outliers(found: _core.Outliers, names: Names, first_row: int) -> str:
    values = " and ".join(f"{value:.8g}" for value in found.values)
    if not found.rows:
        return (
            f"X has {values} far from the other values of {describe(found.variables, names)}. If that is a "
            "code for no answer, replace it with NaN: it is taken as an answer."
        )
    rows = ", ".join(str(first_row + row) for row in found.rows[:_MOST_ROWS_LISTED])
    if (more := len(found.rows) - _MOST_ROWS_LISTED) > 0:
        rows += f" and {more} more"
    subject = f"Rows {rows} of X lie" if len(found.rows) > 1 else f"Row {rows} of X lies"
    return (
        f"{subject} so far from the others as to decide the correlations of "
        f"{describe(found.variables, names)}: {label(found.variables[0], names)} has {values} in row "
        f"{first_row + found.rows[0]}. Correct that, or mark it missing with NaN."
    )


def warn_of_rounding(scale: Floats, names: Names) -> None:
    """For a matrix, which has no mean to judge a variance by."""
    sizes = np.sort(scale)
    if sizes[0] >= _ROUNDING * sizes[-1] or not len(sizes := sizes[sizes > 0]):
        return
    usual = sizes[len(sizes) // 2]
    tiny = np.flatnonzero((scale > 0) & (scale < _ROUNDING * usual))
    if len(tiny) and sizes[len(tiny)] >= _ALIKE * usual and usual >= _ROUNDING * sizes[-1]:
        warn(
            f"The variance of {describe(tiny, names)} is {(scale[tiny].max() / usual) ** 2:.0e} of a typical "
            "one, as rounding leaves that of a constant, yet it is fitted as a variable. If it is constant, "
            "drop it or set its row and column to 0; if not, put it in smaller units.",
            FactorFitWarning,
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
