"""Any dense input as a 2-D array of numbers, with NaN for gaps, and its labels."""

from __future__ import annotations

import sys
from numbers import Complex, Number, Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._ground.memory import require_memory
from .blocks import as_native, float_type
from .kinds import is_masked, is_pandas, is_polars, is_sparse
from .labels import Names, label

_REAL_KINDS = "fiub"
_OTHER_KINDS = {"c": "complex numbers", "M": "dates", "m": "durations", "S": "text", "T": "text", "U": "text"}


class Table(NamedTuple):
    values: NDArray[Any]
    names: Names


def read_table(X: Any, what: str = "X") -> Table:
    """Read into float32 or float64 that the core can use. Floats that it already can are not copied."""
    values, names = read_numbers(X, what)
    return Table(as_native(values), names)


def read_numbers(X: Any, what: str = "X") -> Table:
    """As `read_table`, but an array of real numbers keeps its type and layout."""
    if is_pandas(X):
        return _read_pandas(X, what)
    if is_polars(X):
        return _read_polars(X, what)
    array = as_array(X, what)
    if array.dtype.names and array.ndim == 1:
        names = array.dtype.names
        return _stack([as_array(X[name], what) for name in names], names, what)
    require_two_axes(array.shape, what)
    if array.dtype.kind in _REAL_KINDS:
        return Table(array, None)
    if array.dtype.kind == "c" and array.imag.any():
        raise not_numbers(int(array.imag.any(axis=0).argmax()), None, _OTHER_KINDS["c"], what)
    if array.dtype.kind in "SU":  # One word turns every entry into text, so look for the word.
        array = np.array(X, dtype=object) if isinstance(X, list | tuple) else array
    return _stack(list(array.T), None, what) if array.size else Table(np.empty(array.shape), None)


def as_array(X: Any, what: str) -> NDArray[Any]:
    """An array of any shape, with NaN for masked entries."""
    if is_sparse(X):
        raise TypeError(f"{what} is sparse, and must be dense here. Pass {what}.toarray().")
    if is_masked(X) and X.dtype.kind in _REAL_KINDS + "O" and np.ma.is_masked(X):
        return np.asarray(X.astype(object if X.dtype.kind == "O" else float_type(X.dtype)).filled(np.nan))
    try:
        array = np.asarray(X)
    except ValueError as error:
        if isinstance(X, list | tuple):
            raise ValueError(f"{what} is ragged{_uneven_row(X)}. Give every row the same length.") from error
        raise
    if array.ndim == 0 and array.dtype.kind not in _REAL_KINDS:
        raise TypeError(f"{what} must be an array, a data frame or a list of rows, not {type(X).__name__}.")
    return array


def read_vector(values: Any, what: str) -> NDArray[np.float64]:
    """A 1-D argument as contiguous float64."""
    array = as_array(values, what)
    if array.ndim != 1:
        raise ValueError(f"{what} must have one axis, but its shape is {array.shape}.")
    try:
        return np.ascontiguousarray(_real_column(array, 0, None, what), dtype=np.float64)
    except TypeError:
        raise TypeError(f"{what} must hold real numbers, but its type is {array.dtype}.") from None


def require_two_axes(shape: tuple[int, ...], what: str) -> None:
    if len(shape) != 2:
        raise ValueError(
            f"{what} must have two axes, with one variable a column, but its shape is {shape}. Reshape it."
        )


def require_real(dtype: np.dtype[Any], what: str) -> None:
    if dtype.kind not in _REAL_KINDS:
        raise not_numbers(0, None, _OTHER_KINDS.get(dtype.kind, f"{dtype} values"), what)


def not_numbers(column: int, names: Names, content: str, what: str) -> TypeError:
    return TypeError(
        f"Column {label(column, names)} of {what} holds {content}, not real numbers. Drop it or convert it."
    )


def _uneven_row(rows: Any) -> str:
    lengths = [len(row) if hasattr(row, "__len__") else 1 for row in rows]
    for position, length in enumerate(lengths):
        if length != lengths[0]:
            return f": row {position} has length {length} and row 0 has length {lengths[0]}"
    return ""


def _read_pandas(frame: Any, what: str) -> Table:
    names = tuple(frame.columns.tolist())
    dtypes = set(frame.dtypes.tolist())
    if all(isinstance(dtype, np.dtype) and dtype.kind in _REAL_KINDS for dtype in dtypes):
        return Table(frame.to_numpy(dtype=np.result_type(*dtypes) if dtypes else np.float64), names)
    columns = []
    for position, (_, column) in enumerate(frame.items()):
        if column.dtype.kind in _REAL_KINDS:
            columns.append(column.to_numpy(dtype=np.float64, na_value=np.nan))
        elif column.dtype.kind in "Mm":
            raise not_numbers(position, names, _OTHER_KINDS[column.dtype.kind], what)
        else:
            columns.append(column.to_numpy())
    return _stack(columns, names, what)


def _read_polars(frame: Any, what: str) -> Table:
    polars = sys.modules["polars"]
    names = tuple(frame.columns)
    for position, dtype in enumerate(frame.dtypes):
        if not (dtype.is_numeric() or dtype in (polars.Boolean, polars.Null)):
            raise not_numbers(position, names, f"{dtype} values", what)
    if set(frame.dtypes) != {polars.Float32}:
        frame = frame.cast(polars.Float64)
    return Table(frame.to_numpy().reshape(frame.shape), names)


def _stack(columns: list[NDArray[Any]], names: Names, what: str) -> Table:
    require_memory(8 * len(columns[0]) * len(columns), f"{what} as floats")
    values = np.empty((len(columns[0]), len(columns)), order="F")
    for position, column in enumerate(columns):
        values[:, position] = _real_column(column, position, names, what)
    return Table(values, names)


def _as_float(number: Any) -> float:
    try:
        return float(number)
    except OverflowError:  # The check for infinity names the place.
        return np.inf if number > 0 else -np.inf


def _real_column(column: NDArray[Any], position: int, names: Names, what: str) -> NDArray[Any]:
    kind = column.dtype.kind
    if kind in _REAL_KINDS:
        return column
    if kind != "O":
        raise not_numbers(position, names, _OTHER_KINDS.get(kind, f"{column.dtype} values"), what)
    gaps = (None, getattr(sys.modules.get("pandas"), "NA", None))
    numbers = np.full(len(column), np.nan)
    for row, entry in enumerate(column):
        # Decimal is a Number that is neither Real nor Complex.
        if isinstance(entry, Real | np.bool_) or (
            isinstance(entry, Number) and not isinstance(entry, Complex)
        ):
            numbers[row] = _as_float(entry)
        elif not any(entry is gap for gap in gaps):
            content = "text" if isinstance(entry, str | bytes) else f"{type(entry).__name__} values"
            raise not_numbers(position, names, f"{content} ({entry!r:.40} in row {row})", what)
    return numbers
