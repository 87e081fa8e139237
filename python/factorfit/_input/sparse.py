"""scipy's sparse matrices and arrays, which are never made dense and never changed."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._ground import _core
from .._ground.memory import require_memory
from .blocks import float_type
from .entries import require_real
from .faults import FoundGap, require_no_infinity
from .labels import Names
from .shape import check_shape, require_no_empty_column, require_rows
from .source import rows_source
from .table import require_two_axes
from .weights import read_weights

if TYPE_CHECKING:
    from .._ground.types import Floats
    from .source import Request, Source


def read_compressed(X: Any, what: str = "X") -> Any:
    """Floats in CSR or CSC form without duplicates, on the input's own arrays if it is that already."""
    require_two_axes(X.shape, what)
    require_real(X.dtype, what)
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


def read(X: Any, weights: Any, missing: str, request: Request, names: Names = None) -> Source:
    matrix = read_compressed(X)
    require_memory(24.0 * matrix.nnz, f"A fit of a sparse matrix with {matrix.nnz} entries")
    row_weights = read_weights(weights, matrix.shape)
    check_shape(matrix.shape, row_weights, request.k)
    try:
        return _source(matrix, names, row_weights, request)
    except FoundGap as gap:
        if missing != "drop":
            raise gap.refusal('Fill it in, pass missing="drop", or pass X.toarray().') from None
    require_no_infinity(matrix, names)
    entries = matrix.tocoo()
    gaps = np.isnan(entries.data)
    require_no_empty_column(np.bincount(entries.col[gaps]) == matrix.shape[0], names)
    complete = np.setdiff1d(np.arange(matrix.shape[0]), entries.row[gaps])
    row_weights = None if row_weights is None else row_weights[complete]
    count = len(complete) if row_weights is None else int(np.count_nonzero(row_weights))
    require_rows(count, " without a gap", "Fill the gaps in, or pass X.toarray().")
    return _source(matrix.tocsr()[complete], names, row_weights, request)._replace(missing="drop")


def _source(matrix: Any, names: Names, weights: Floats | None, request: Request) -> Source:
    def compress() -> _core.Covariance:
        indices, starts = np.ascontiguousarray(matrix.indices), np.ascontiguousarray(matrix.indptr)
        by_rows = matrix.format == "csr"
        return _core.sparse_samples(
            matrix.data, indices, starts, matrix.shape, by_rows, weights, request.n_threads, request.center
        )

    return rows_source(compress, matrix.shape[0], names, weights, request)
