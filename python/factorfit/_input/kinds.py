"""Tell the kinds of input apart without importing their libraries."""

import mmap
import sys
from typing import Any


def _is_instance(value: object, module: str, *classes: str) -> bool:
    # A library that was never imported has no instances.
    library = sys.modules.get(module)
    return library is not None and isinstance(value, tuple(getattr(library, name, ()) for name in classes))


def is_pandas(value: object) -> bool:
    return _is_instance(value, "pandas", "DataFrame")


def is_pandas_series(value: object) -> bool:
    return _is_instance(value, "pandas", "Series")


def is_polars(value: object) -> bool:
    return _is_instance(value, "polars", "DataFrame")


def is_masked(value: object) -> bool:
    return _is_instance(value, "numpy.ma", "MaskedArray")


def is_dask(value: object) -> bool:
    return _is_instance(value, "dask.array", "Array") or _is_instance(value, "dask.dataframe", "DataFrame")


def is_stream(value: object) -> bool:
    return _is_instance(value, "factorfit._input.stream", "Stream")


def is_published(value: object) -> bool:
    return _is_instance(value, "factorfit.datasets", "Dataset")


def is_sparse(value: object) -> bool:
    library = sys.modules.get("scipy.sparse")
    return library is not None and library.issparse(value)


def is_operator(value: object) -> bool:
    return hasattr(type(value), "matmat") and hasattr(value, "shape")


def is_mapped(array: Any) -> bool:
    """Whether an array is a view of a memory-mapped file."""
    while array is not None and not isinstance(array, mmap.mmap):
        array = array.obj if isinstance(array, memoryview) else getattr(array, "base", None)
    return array is not None
