"""Entries of any type as an array of real numbers that the core can read, with NaN for gaps.

Large arrays are handled a few rows at a time, so that a memory-mapped one is never loaded whole.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Iterator
from numbers import Complex, Number, Real
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._ground.memory import require_memory
from .kinds import is_dask_array, is_mapped, is_masked, is_sparse
from .labels import Names, label

REAL_KINDS = "fiub"
OTHER_KINDS = {"c": "complex numbers", "M": "dates", "m": "durations", "S": "text", "T": "text", "U": "text"}
_BLOCK_ENTRIES = 1 << 17


def array_numbers(X: Any, names: Names, what: str) -> NDArray[Any]:
    if type(X) is np.ndarray and X.ndim == 2 and X.dtype.kind in REAL_KINDS:
        return X
    array = as_array(X, what)
    require_two_axes(array.shape, what)
    if array.dtype.kind in REAL_KINDS:
        return array
    if array.dtype.kind == "c" and array.imag.any():
        raise not_numbers(int(array.imag.any(axis=0).argmax()), names, OTHER_KINDS["c"], what)
    return stack(array.T, array.shape, names, what) if array.size else np.empty(array.shape)


def read_vector(values: Any, what: str) -> NDArray[np.float64]:
    """A 1-D argument as contiguous float64."""
    array = as_array(values, what)
    if array.ndim != 1:
        raise ValueError(f"{what} must have one axis, but its shape is {array.shape}.")
    try:
        return np.ascontiguousarray(real_column(array, 0, None, what), dtype=np.float64)
    except TypeError:
        raise TypeError(f"{what} must hold real numbers, but its type is {array.dtype}.") from None


def read_compressed(X: Any, what: str = "X") -> Any:
    """Floats in CSR or CSC form without duplicates, on the input's own arrays if it is that already."""
    require_two_axes(X.shape, what)
    if X.dtype.kind not in REAL_KINDS:
        raise not_numbers(0, None, OTHER_KINDS.get(X.dtype.kind, f"{X.dtype} values"), what)
    # Before any conversion, which takes room for each row or each column, however few the entries.
    copied = 0 if X.format in ("csr", "csc") else X.nnz
    require_memory(48.0 * sum(X.shape) + 24.0 * copied, f"A sparse matrix of {X.shape[0]} x {X.shape[1]}")
    dtype = float_type(X.dtype)
    if X.dtype.kind == "b":  # Repeated entries add up to True.
        X = X.tocsr(copy=True)
        X.has_canonical_format = False
        X.sum_duplicates()
    if X.format not in ("csr", "csc"):
        # Converting sums the duplicates, which could overflow a small integer type.
        entries = X.tocoo()
        return type(entries)((entries.data.astype(dtype), (entries.row, entries.col)), shape=X.shape).tocsr()
    # A new wrapper, since scipy caches its verdict on the order of indices and may hold a stale one.
    X = type(X)((np.ascontiguousarray(X.data, dtype), X.indices, X.indptr), shape=X.shape)
    if not X.has_canonical_format:
        X = X.copy()
        X.sum_duplicates()
    return X


def densified(values: Any, what: str) -> Any:
    if not is_sparse(values):
        return values
    require_memory(8.0 * values.shape[0] * values.shape[1], f"{what} as a dense array")
    return values.toarray()


def gathered(X: Any, what: str) -> Any:
    """A Dask array in memory, where sparse chunks stay sparse; anything else as it is."""
    if not is_dask_array(X):
        return X
    if X.ndim == 2 and is_sparse(X._meta):
        from dask.base import compute
        from scipy.sparse import bmat, coo_array

        bands = compute(*X.to_delayed().tolist())
        return bmat([list(map(coo_array, band)) for band in bands], "csr")
    require_memory(X.nbytes, f"Computing {what}")
    return X.compute()  # Unlike numpy's conversion, this keeps a mask.


def as_array(X: Any, what: str) -> NDArray[Any]:
    """An array of any shape, with NaN for masked entries."""
    if is_sparse(X):
        raise TypeError(f"{what} is sparse, and must be dense here. Pass {what}.toarray().")
    X = densified(gathered(X, what), what) if is_dask_array(X) else X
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


def row_blocks(shape: tuple[int, ...], least_rows: int = 1) -> Iterator[slice]:
    """Slices that cover the rows, about a megabyte of float64 each."""
    step = max(least_rows, _BLOCK_ENTRIES // max(shape[1], 1))
    return (slice(start, min(start + step, shape[0])) for start in range(0, shape[0], step))


def stays_on_disk(values: NDArray[Any]) -> bool:
    return values.size > _BLOCK_ENTRIES and is_mapped(values)


def workspace(like: NDArray[Any], shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Room for a changed copy of `like`: in a nameless temporary file if `like` is on disk itself."""
    n_bytes = shape[0] * shape[1] * np.dtype(dtype).itemsize
    if not (n_bytes and stays_on_disk(like)):
        require_memory(n_bytes, f"A {shape[0]} x {shape[1]} copy of the input")
        return np.empty(shape, dtype)
    import tempfile

    with tempfile.TemporaryFile() as file:
        if hasattr(os, "posix_fallocate"):  # A full disk is then an OSError now, not a SIGBUS later.
            os.posix_fallocate(file.fileno(), 0, n_bytes)
        return np.asarray(np.memmap(file, dtype=dtype, mode="r+", shape=shape))


def is_native(values: NDArray[Any]) -> bool:
    """Whether the core can read a 2-D array where it lies."""
    return (
        values.dtype in (np.float64, np.float32)
        and values.flags.aligned
        and (values.flags.forc or (values.itemsize in values.strides and min(values.strides) > 0))
    )


def float_type(dtype: np.dtype[Any]) -> type[np.floating[Any]]:
    """float32 stays float32; all else becomes float64."""
    return np.float32 if dtype.kind == "f" and dtype.itemsize == 4 else np.float64


def as_native(values: NDArray[Any]) -> NDArray[Any]:
    """The array itself if the core can read it, else a copy that it can."""
    if is_native(values):
        return values
    copy = workspace(values, values.shape, float_type(values.dtype))
    copy[...] = values
    return copy


def require_two_axes(shape: tuple[int, ...], what: str) -> None:
    if len(shape) != 2:
        raise ValueError(
            f"{what} must have two axes, with one variable a column, but its shape is {shape}. Reshape it."
        )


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
