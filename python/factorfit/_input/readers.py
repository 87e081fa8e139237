"""Which reader takes which kind of data. A new kind is one file with a `read` function, and one line here."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import kinds

if TYPE_CHECKING:
    from .source import Request, Source

# Each module has ``read(X, weights, missing, request) -> Source``, and is imported when first needed.
_READERS = (
    (kinds.is_sparse, "sparse"),
    (kinds.is_dask, "dask"),
    (kinds.is_stream, "stream"),
    (kinds.has_special_data, "labelled"),
)


def special_source(X: Any, weights: Any, missing: str, request: Request) -> Source | None:
    """The source for data that is not a dense table in this process."""
    for takes, module in _READERS:
        if takes(X):
            return import_module(f".{module}", __package__).read(X, weights, missing, request)
    if kinds.is_operator(X) or kinds.is_published(X):
        raise TypeError(f"A {type(X).__name__} stands for a covariance, not for rows: call fit_cov, not fit.")
    return None
