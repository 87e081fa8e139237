"""Labels around data that has a reader of its own: an AnnData or a DataArray on sparse or Dask data."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .frames import as_frame
from .kinds import is_dask, is_sparse
from .weights import in_row_order

if TYPE_CHECKING:
    from .source import Request, Source


def read(X: Any, weights: Any, missing: str, request: Request) -> Source:
    frame = as_frame(X)
    assert frame is not None
    values = frame.values(None, "X")
    reader = import_module(".sparse" if is_sparse(values) else ".dask", __package__)
    weights = weights if is_dask(weights) else in_row_order(weights, X)
    return reader.read(values, weights, missing, request, frame.names)
