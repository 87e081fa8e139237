"""Tell the kinds of input apart without importing their libraries."""

import mmap
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np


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


def is_arrow(value: object) -> bool:
    return _is_instance(value, "pyarrow", "Table", "RecordBatch")


def is_arrow_batch(value: object) -> bool:
    return _is_instance(value, "pyarrow", "RecordBatch")


def is_xarray(value: object) -> bool:
    return _is_instance(value, "xarray", "DataArray", "Dataset")


def is_anndata(value: object) -> bool:
    return _is_instance(value, "anndata", "AnnData")


def is_labelled_row(value: Any) -> bool:
    """A Series, a named tuple, a dict, or a DataArray of one axis that has an index."""
    if is_xarray(value):
        return getattr(value, "ndim", None) == 1 and value.dims[0] in value.indexes
    if isinstance(value, Mapping):
        return not is_sparse(value)  # A DOK matrix is a dict too.
    return is_pandas_series(value) or hasattr(type(value), "_fields")


def is_struct_series(value: Any) -> bool:
    return _is_instance(value, "polars", "Series") and hasattr(value.dtype, "fields")


def is_records(value: Any) -> bool:
    """A record array, or a list of labelled rows."""
    if isinstance(value, list | tuple):
        return any(map(is_labelled_row, {type(row): row for row in value}.values()))
    return isinstance(value, np.ndarray) and value.ndim == 1 and bool(value.dtype.names)


def is_frame(value: object) -> bool:
    """Whether it is of a kind that may have labels for its columns."""
    kinds = is_xarray, is_anndata, is_records, is_struct_series
    return hasattr(type(value), "columns") or any(is_kind(value) for is_kind in kinds)


def is_masked(value: object) -> bool:
    return _is_instance(value, "numpy.ma", "MaskedArray")


def is_dask(value: object) -> bool:
    return is_dask_array(value) or is_dask_frame(value)


def is_dask_array(value: object) -> bool:
    return _is_instance(value, "dask.array", "Array")


def is_dask_frame(value: object) -> bool:
    return _is_instance(value, "dask.dataframe", "DataFrame")


def is_dask_series(value: object) -> bool:
    return _is_instance(value, "dask.dataframe", "Series")


def has_special_data(value: Any) -> bool:
    """Whether it puts labels around sparse or Dask data."""
    if _is_instance(value, "factorfit._input.frames", "Named"):
        return is_sparse(value.array)
    if is_anndata(value):
        return is_sparse(data := value.X) or is_dask(data) or hasattr(data, "to_memory")
    return _is_instance(value, "xarray", "DataArray") and value.ndim == 2 and value.chunks is not None


def is_stream(value: object) -> bool:
    return _is_instance(value, "factorfit._input.sums", "Stream")


def is_published(value: object) -> bool:
    """Whether it is a matrix that brings its `names` and `n_obs`."""
    return _is_instance(value, "factorfit.datasets", "Dataset") or is_polychoric(value)


def is_polychoric(value: object) -> bool:
    return _is_instance(value, "factorfit._input.ordinal.result", "Polychoric")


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
