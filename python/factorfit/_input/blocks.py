"""Work on a large array a few rows at a time, so that a memory-mapped one is never loaded whole."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._ground.memory import require_memory
from .kinds import is_mapped

_BLOCK_ENTRIES = 1 << 17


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
