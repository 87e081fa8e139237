"""Entries of any type as real numbers, with NaN for gaps; or an error that shows the one at fault."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from numbers import Complex, Number, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._ground.memory import require_memory
from .blocks import float_type
from .kinds import is_dask_array, is_masked, is_sparse
from .labels import Names, label

REAL_KINDS = "fiub"
OTHER_KINDS = {"c": "complex numbers", "M": "dates", "m": "durations", "S": "text", "T": "text", "U": "text"}


def as_array(X: Any, what: str) -> NDArray[Any]:
    """An array of any shape, with NaN for masked entries."""
    if is_sparse(X):
        raise TypeError(f"{what} is sparse, and must be dense here. Pass {what}.toarray().")
    if is_dask_array(X):
        require_memory(X.nbytes, f"Computing {what}")
        X = X.compute()  # Unlike numpy's conversion, this keeps a mask.
    if is_masked(X) and X.dtype.kind in REAL_KINDS + "O" and np.ma.is_masked(X):
        return np.asarray(X.astype(object if X.dtype.kind == "O" else float_type(X.dtype)).filled(np.nan))
    if isinstance(X, list | tuple):
        X = _unmasked(X, what)
    try:
        array = np.asarray(X)
    except ValueError as error:
        if isinstance(X, list | tuple):
            raise ValueError(f"{what} is ragged{_uneven_row(X)}. Give every row the same length.") from error
        raise
    if array.ndim == 0 and array.dtype.kind not in REAL_KINDS:
        raise TypeError(f"{what} must be an array, a data frame or a list of rows, not {type(X).__name__}.")
    if array.dtype.kind in "SU" and isinstance(X, list | tuple):  # One word has made text of every entry.
        return np.array(X, dtype=object)
    return array


def stack(columns: Iterable[NDArray[Any]], shape: tuple[int, ...], names: Names, what: str) -> NDArray[Any]:
    require_memory(8 * shape[0] * shape[1], f"{what} as floats")
    values = np.empty(shape, order="F")
    for position, column in enumerate(columns):
        values[:, position] = real_column(column, position, names, what)
    return values


def real_column(column: NDArray[Any], position: int, names: Names, what: str) -> NDArray[Any]:
    kind = column.dtype.kind
    if kind in REAL_KINDS:
        return column
    if kind not in "OSTU":
        raise not_numbers(position, names, OTHER_KINDS.get(kind, f"{column.dtype} values"), what)
    gaps = (
        None,
        getattr(sys.modules.get("pandas"), "NA", None),
        getattr(sys.modules.get("numpy.ma"), "masked", None),
    )
    entries = column.tolist()
    numbers = np.full(len(entries), np.nan)
    for row, entry in enumerate(entries):
        # Decimal is a Number that is neither Real nor Complex.
        if isinstance(entry, Real | np.bool_) or (
            isinstance(entry, Number) and not isinstance(entry, Complex)
        ):
            numbers[row] = _as_float(entry)
        elif isinstance(entry, str | bytes):
            raise _text(entries, row, position, names, what)
        elif not any(entry is gap for gap in gaps):
            content = f"{type(entry).__name__} values ({entry!r:.40} in row {row})"
            raise not_numbers(position, names, content, what)
    return numbers


def require_real(dtype: np.dtype[Any], what: str) -> None:
    if dtype.kind not in REAL_KINDS:
        raise not_numbers(0, None, OTHER_KINDS.get(dtype.kind, f"{dtype} values"), what)


def not_numbers(
    column: int, names: Names, content: str, what: str, remedy: str = "Drop it or convert it."
) -> TypeError:
    return TypeError(f"Column {label(column, names)} of {what} holds {content}, not real numbers. {remedy}")


def _text(entries: list[Any], first: int, position: int, names: Names, what: str) -> TypeError:
    """One word makes a file's reader keep a whole column as text, so the word is to blame."""
    words = [
        row
        for row, entry in enumerate(entries)
        if isinstance(entry, str | bytes) and not spells_number(entry)
    ]
    row = words[0] if words else first
    content = f"text ({entries[row]!r:.40} in row {row})"
    if words and any(spells_number(entry) for entry in entries):
        remedy = "Drop it, or correct that entry. If it marks a gap, tell the file's reader so (na_values=)."
        return not_numbers(position, names, content, what, remedy)
    return not_numbers(position, names, content, what)


def spells_number(entry: Any) -> bool:
    try:
        return not np.isnan(float(entry))
    except (TypeError, ValueError, OverflowError):
        return False


def _as_float(number: Any) -> float:
    try:
        return float(number)
    except OverflowError:  # The check for infinity names the place.
        return np.inf if number > 0 else -np.inf


def _unmasked(rows: Any, what: str) -> Any:
    """numpy drops the masks of the rows in a list, and would read their placeholders."""
    masked = sys.modules.get("numpy.ma")
    if masked is None or not any(issubclass(kind, masked.MaskedArray) for kind in set(map(type, rows))):
        return rows
    return [as_array(row, what) if is_masked(row) else row for row in rows]


def _uneven_row(rows: Any) -> str:
    lengths = [len(row) if hasattr(row, "__len__") else 1 for row in rows]
    for position, length in enumerate(lengths):
        if length != lengths[0]:
            return f": row {position} has length {length} and row 0 has length {lengths[0]}"
    return ""
