"""Tables with labels. `as_frame` is the one way in, and a `Frame` gives results back in the caller's kind."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import kinds
from .frame import Frame
from .named import Named


def as_frame(X: Any, what: str = "X") -> Frame | None:
    """None if `X` is no table with labels. A lazy frame is computed."""
    if isinstance(X, np.ndarray | list | tuple):
        if not kinds.is_records(X):
            return None
        from .records import Records

        return Records.of(X, what)
    if isinstance(X, Named):
        return X
    if kinds.is_dask_frame(X):
        X = X.compute()
    if kinds.is_pandas(X):
        from .indexed import Indexed

        return Indexed(X)
    if kinds.is_xarray(X):
        from .cube import cube_frame

        return cube_frame(X, what)
    if kinds.is_anndata(X):
        from .annotated import Annotated

        return Annotated(X)
    if kinds.is_struct_series(X):
        X = X.struct.unnest()
    if hasattr(type(X), "columns"):
        from .columnar import columnar_frame

        return columnar_frame(X)
    return None


def row_index(x: Any) -> Any:
    """The pandas Index along the first axis of a table or a vector in memory; None if it has none."""
    if kinds.is_pandas(x) or kinds.is_pandas_series(x):
        return x.index
    if kinds.is_xarray(x):
        return x.indexes.get(next(iter(x.dims), None))
    return x.obs_names if kinds.is_anndata(x) else None


def collected_frame(X: Any) -> Any:
    """A lazy frame such as polars' as an eager one, for work that reads it many times. Dask stays lazy."""
    return (
        X.collect()
        if hasattr(type(X), "columns") and hasattr(type(X), "collect_schema") and hasattr(type(X), "collect")
        else X
    )


def computed(x: Any) -> Any:
    """A Dask frame or Series as pandas, so that its labels and its values come from one run."""
    return x.compute() if kinds.is_dask_frame(x) or kinds.is_dask_series(x) else x
