"""Data of any kind as a `Source`. A new kind is one `Reader`, and one line in `_reader_of`."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from .._ground import _core
from .._ground.memory import require_memory
from .._ground.warnings import SwappedInputWarning, warn
from . import kinds
from .arrays import as_native, float_type, is_native, read_compressed, row_blocks, stays_on_disk, workspace
from .faults import (
    Gap,
    check_k,
    check_shape,
    explain,
    gap_at,
    require_no_empty_column,
    require_no_infinity,
    require_rows,
)
from .frames import as_frame
from .rows import Observations, read_observations
from .sample import SMALL, Sample, Source, borrowed_sample, note_rank, private_sample, tidy_count
from .sums import Stream, centred_product, is_tall, source_of, sums_by_blocks
from .suspects import doubts_of
from .weights import in_row_order, read_weights, with_weights

if TYPE_CHECKING:
    from collections.abc import Callable

    from numpy.typing import NDArray

    from .._ground.types import Floats
    from .labels import Names
    from .sample import Request


_NEARLY_PERFECT = 1 - 1e-9


class Reader(Protocol):
    """Rows of one kind, with their weights and labels."""

    # What the user can do about a gap that is refused.
    remedy: str

    def read(self, request: Request) -> Source | Gap:
        """The source of all the rows, or else the first gap."""

    def complete_rows(self) -> Reader:
        """The same without the rows that have a gap."""


def read_data(X: Any, weights: Any, missing: str, request: Request) -> Source | Observations:
    """Rows whose gaps are left for the fit to treat come back as they are."""
    if isinstance(X, Stream):
        return _stream_source(X, weights, request)
    reader = _reader_of(X, weights)
    found = reader.read(request)
    if isinstance(found, Source):
        return found
    if missing == "drop" and isinstance(source := reader.complete_rows().read(request), Source):
        return source._replace(missing="drop")
    if missing != "raise" and isinstance(reader, _Dense):
        return reader.rows
    raise found.refusal(reader.remedy)


def _reader_of(X: Any, weights: Any) -> Reader:
    if type(X) is np.ndarray:
        return _Dense(read_observations(X, weights))
    names = None
    if kinds.has_special_data(X) and (frame := as_frame(X)):
        weights = weights if kinds.is_dask(weights) else in_row_order(weights, X)
        X, names = frame.values(None, "X"), frame.names
    if kinds.is_sparse(X):
        return _Sparse(X, names, weights)
    if kinds.is_dask(X):
        from .dask import dask_reader

        return dask_reader(X, names, weights)
    if kinds.is_operator(X) or kinds.is_published(X):
        raise TypeError(f"A {type(X).__name__} stands for a covariance, not for rows: call fit_cov, not fit.")
    return _Dense(read_observations(X, weights))


def _stream_source(stream: Stream, weights: Any, request: Request) -> Source:
    """Its rows have come and gone, and left their sums."""
    if weights is not None:
        raise TypeError("A Moments has no rows left to weight. Pass weights to its update method.")
    check_k(request.k, len(stream._seen().origin))
    return source_of(stream._sums, stream._names, request)._replace(n_obs=stream.n_obs)


class _Dense:
    """An array in this process, or a memory-mapped one."""

    remedy = 'Fill it in, or pass missing="fiml", "drop" or "pairwise".'

    def __init__(self, rows: Observations) -> None:
        self.rows = rows

    def read(self, request: Request) -> Source | Gap:
        values, names, weights = self.rows
        check_shape(values.shape, weights, request.k)
        if _is_symmetric(values):
            warn(
                "X is square and symmetric, like a covariance matrix, but fit treats its rows as "
                "observations. For a covariance or correlation matrix, call fit_cov.",
                SwappedInputWarning,
            )
        if not is_native(values) and stays_on_disk(values):
            return self._read_by_blocks(request)
        native = as_native(values)
        read = partial(_core.samples, native, weights, request.n_threads, request.center)
        return _read_in_core(read, Observations(native, names, weights), request)

    def complete_rows(self) -> Reader:
        values, names, weights = self.rows
        require_no_infinity(values, names)
        complete = np.concatenate([~np.isnan(values[rows]).any(axis=1) for rows in row_blocks(values.shape)])
        kept = np.flatnonzero(complete if weights is None else complete & (weights > 0))
        if not complete.any():
            require_no_empty_column(np.isnan(np.fmax.reduce(values)), names)
        require_rows(len(kept), " without a gap", 'Pass missing="fiml" to use the other rows too.')
        copy = workspace(values, (len(kept), values.shape[1]), float_type(values.dtype))
        for rows in row_blocks(copy.shape):
            copy[rows] = values[kept[rows]]
        return _Dense(Observations(copy, names, None if weights is None else weights[kept]))

    def _read_by_blocks(self, request: Request) -> Source | Gap:
        """For a file that the core cannot read where it lies."""
        values, names, weights = self.rows
        full = is_tall(*values.shape)
        sums = sums_by_blocks(values, weights, full, names)
        if isinstance(sums, Gap):
            return sums
        if full or sums is None:
            return source_of(sums, names, request)
        mean = sums.mean

        def product(block: Floats) -> Floats:
            result = np.zeros(block.shape)
            for rows in row_blocks(values.shape):
                part = None if weights is None else weights[rows]
                result += centred_product(values[rows], part, mean, block)
            return result

        return source_of(sums, names, request, product)


class _Sparse:
    """A matrix or an array of scipy's, which is never made dense and never changed."""

    remedy = 'Fill it in, pass missing="drop", or pass X.toarray().'

    def __init__(self, X: Any, names: Names, weights: Any) -> None:
        self._matrix = matrix = read_compressed(X)
        require_memory(24.0 * matrix.nnz, f"A fit of a sparse matrix with {matrix.nnz} entries")
        self._names, self._weights = names, read_weights(weights, matrix.shape)

    def read(self, request: Request) -> Source | Gap:
        matrix, weights = self._matrix, self._weights
        check_shape(matrix.shape, weights, request.k)

        def compress() -> _core.Covariance:
            indices, starts = np.ascontiguousarray(matrix.indices), np.ascontiguousarray(matrix.indptr)
            by_rows, threads = matrix.format == "csr", request.n_threads
            return _core.sparse_samples(
                matrix.data, indices, starts, matrix.shape, by_rows, weights, threads, request.center
            )

        return _read_in_core(compress, Observations(matrix, self._names, weights), request)

    def complete_rows(self) -> Reader:
        matrix, names = self._matrix, self._names
        require_no_infinity(matrix, names)
        entries = matrix.tocoo()
        gaps = np.isnan(entries.data)
        require_no_empty_column(np.bincount(entries.col[gaps]) == matrix.shape[0], names)
        complete = np.setdiff1d(np.arange(matrix.shape[0]), entries.row[gaps])
        weights = None if self._weights is None else self._weights[complete]
        count = len(complete) if weights is None else int(np.count_nonzero(weights))
        require_rows(count, " without a gap", "Fill the gaps in, or pass X.toarray().")
        return _Sparse(matrix.tocsr()[complete], names, weights)


def _read_in_core(read: Callable[[], Any], data: Observations, request: Request) -> Source | Gap:
    values, names, weights = data
    rows, n_threads = values.shape[0], request.n_threads
    try:
        covariance = read()
    except _core.InputError as error:
        _, kind, row, column, value = error.args
        if kind == "not_finite" and min(row, column) >= 0:
            return gap_at(row, column, value, names)
        raise explain(error, names, "X") from None
    if isinstance(covariance, tuple):
        return gap_at(covariance[0], covariance[1], np.nan, names)
    scale, mean = covariance.scale, covariance.mean
    if len(scale) > SMALL:
        sample = borrowed_sample(covariance, partial(_read_again, read))
    elif rows > len(scale):
        correlation = covariance.correlation(n_threads)
        matrix = _core.dense_covariance(correlation * np.outer(scale, scale), n_threads)
        sample = private_sample(matrix)
        # The model keeps this matrix, so the solver may as well start from it and spare the rows a pass. But
        # only the rows show whether a perfect correlation is a copy or an accident.
        is_plain = np.count_nonzero(np.abs(correlation) > _NEARLY_PERFECT) <= np.count_nonzero(scale)
        if is_plain and not request.prior:  # The prior weighs the rows.
            covariance = matrix
    else:
        sample = Sample(partial(_core.dense_covariance, covariance.correlation(n_threads)))
    if doubts := doubts_of(values, names, weights, mean, scale):
        sample = doubts.noted_in(sample)
    n_obs = rows if weights is None else tidy_count(weights.sum())
    source = Source(covariance, scale, names, n_obs, with_weights(sample, weights), mean)
    return note_rank(source, rows if weights is None else int(np.count_nonzero(weights)), request.center)


def _read_again(read: Callable[[], Any]) -> _core.Covariance:
    if isinstance(again := read(), tuple):
        raise ValueError("The data have a gap now.")
    return again


def _is_symmetric(values: NDArray[Any]) -> bool:
    """Judged by three rows, which data would not mirror by chance."""
    n = len(values)
    if values.shape[1] != n:
        return False
    rows = [0, n // 2, n - 1]
    return bool(np.allclose(values[rows], values[:, rows].T, rtol=1e-6, atol=0, equal_nan=True))
