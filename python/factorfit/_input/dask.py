"""Dask arrays, on whichever scheduler is active. The chunks stay where they are, and only sums move."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING, Any

import dask
import dask.array as da
import numpy as np

from .arrays import densified, read_vector, require_two_axes
from .dask_grid import Grid
from .faults import Gap, check_k, check_shape, require_no_empty_column
from .frames import read_numbers
from .kinds import is_dask, is_dask_frame
from .labels import Names
from .sums import Sums, add, centred_product, is_tall, source_of, sums_of
from .suspects import joined
from .weights import read_weights, require_fixed_order, require_weight_count

if TYPE_CHECKING:
    from .._ground.types import Floats
    from .sample import Request, Source

# A fault in the data comes back as a value: raised on a worker, it would also be logged there.
Found = Sums | Gap | Exception | None
# In place of weights: they are each chunk's last column, so that no second run can part them from their rows.
_CARRIED = True


def dask_reader(X: Any, names: Names, weights: Any) -> _Chunks:
    carried = False
    if is_dask_frame(X):
        from .dask_frame import frame_as_array

        X, names, weights, carried = frame_as_array(X, weights)
    else:
        require_two_axes(X.shape, "X")
        if weights is not None:
            require_fixed_order(X, weights)
        X = _with_known_chunks(X)
    shape = X.shape[0], X.shape[1] - carried
    check_shape(shape, None, 0)
    X = X.rechunk({1: -1}) if is_tall(*shape) else X
    if weights is not None:
        is_lazy = is_dask(weights)
        weights = _weights_array(weights, X.chunks[0])
        if is_lazy and X.numblocks[1] == 1:
            X, carried = _carrying(X, weights), True
    return _Chunks(X, names, _CARRIED if carried else weights)


@dataclass(frozen=True, eq=False)
class _Chunks:
    """The `Reader` of a Dask array whose chunks are known."""

    X: Any
    names: Names
    weights: Any
    # The array as it was before its rows with gaps lost their weight.
    with_gaps: Any = None
    remedy = 'Fill it in, pass missing="drop", or pass X.compute().'

    def read(self, request: Request) -> Source | Gap:
        names, n = self.names, self.X.shape[1] - (self.weights is _CARRIED)
        check_k(request.k, n)
        tall = is_tall(self.X.shape[0], n)
        grid, weights = self._grid(keep=not tall)
        sums = _sums(grid, weights, names or range(n), full=tall)
        if isinstance(sums, Gap):
            return sums
        if sums is None and self.with_gaps is not None:
            require_no_empty_column(da.isnan(self.with_gaps).all(axis=0).compute(), names)
        if tall or sums is None:
            return source_of(sums, names, request)
        mean = sums.mean

        def product(block: Floats) -> Floats:
            """The model asks for more after the fit, maybe on another scheduler."""
            current = self._grid(keep=False) if grid.is_stale() else (grid, weights)
            return _product(*current, mean, block)

        return source_of(sums, names, request, product)

    def complete_rows(self) -> _Chunks:
        X, weights = self.X.map_blocks(_as_floats, meta=np.empty((0, 0))), self.weights
        if X.numblocks[1] > 1:
            gaps = da.isnan(X)
            weights = ~gaps.any(axis=1) * (1.0 if weights is None else weights)
            return _Chunks(da.where(gaps, 0.0, X), self.names, weights, X)
        if weights is None:
            weights = da.ones(len(X), chunks=X.chunks[:1])
        carrying = X if weights is _CARRIED else _carrying(X, weights)
        return _Chunks(carrying.map_blocks(_without_gaps, meta=np.empty((0, 0))), self.names, _CARRIED, X)

    def _grid(self, keep: bool) -> tuple[Grid, list[Any]]:
        """With the weights of each band of rows."""
        grid = Grid(self.X, keep)
        return grid, [_CARRIED] * self.X.numblocks[0] if self.weights is _CARRIED else grid.beside(
            self.weights
        )


def _sums(grid: Grid, weights: list[Any], labels: Sequence[Any], full: bool) -> Sums | Gap | None:
    """One pass. Full sums need one chunk across."""
    by_row = list(zip(weights, grid.row_starts, strict=False))
    by_column = [(dask.delayed(labels[columns], traverse=False), full) for columns in grid.columns]
    found = dask.compute(*grid.reduce(_chunk_sums, by_row, by_column, _add_sums, axis=0))
    for band in found:
        if isinstance(band, Exception):
            raise band
        if isinstance(band, Gap):
            return band
    if found[0] is None:
        return None
    origin, offset, squares = (np.concatenate([band[field] for band in found]) for field in (2, 3, 4))
    doubts = reduce(joined, (band.doubts for band in found))
    return Sums(found[0].rows, found[0].weight, origin, offset, squares, doubts)


def _product(grid: Grid, weights: list[Any], mean: Floats, block: Floats) -> Floats:
    """The centred, weighted X'X times a block."""
    by_column = list(zip(grid.shared(mean), grid.shared(block), strict=True))
    if len(grid.columns) == 1:
        bands = grid.reduce(_there_and_back, [(part,) for part in weights], by_column, sum, axis=0)
    else:
        scores = grid.reduce(_there, [()] * len(weights), by_column, sum, axis=1)
        by_row = list(zip(weights, scores, strict=True))
        bands = grid.reduce(_back, by_row, [pair[:1] for pair in by_column], sum, axis=0)
    return np.concatenate(dask.compute(*bands))


def _chunk_sums(chunk: Any, weights: Any, first_row: int, names: Names, full: bool) -> Found:
    try:
        chunk, weights = _parted(chunk, weights)
        values = _numbers(chunk)
        return sums_of(values, read_weights(weights, values.shape, None, first_row), full, names, first_row)
    except (TypeError, ValueError) as fault:
        return fault


def _add_sums(parts: list[Any]) -> Found:
    faults = [part for part in parts if isinstance(part, Gap | Exception)]
    return faults[0] if faults else reduce(add, parts, None)


def _as_floats(chunk: Any) -> Floats:
    return _numbers(chunk).astype(np.float64, copy=False)


def _numbers(chunk: Any) -> Any:
    return read_numbers(densified(chunk, "A chunk")).values


def _centred(chunk: Any, mean: Floats) -> Floats:
    return np.subtract(_numbers(chunk), mean, dtype=np.float64)


def _there(chunk: Any, mean: Floats, block: Floats) -> Floats:
    return _centred(chunk, mean) @ block


def _back(chunk: Any, weights: Any, scores: Floats, mean: Floats) -> Floats:
    weighted = scores if weights is None else np.asarray(weights)[:, np.newaxis] * scores
    return _centred(chunk, mean).T @ weighted


def _there_and_back(chunk: Any, weights: Any, mean: Floats, block: Floats) -> Floats:
    """In one task, so that a chunk that is read from storage is read once a round."""
    chunk, weights = _parted(chunk, weights)
    return centred_product(_numbers(chunk), weights, mean, block)


def _carrying(X: Any, weights: Any) -> Any:
    sizes = {"j": X.shape[1] + 1}
    return da.blockwise(_beside, "ij", X, "ij", weights, "i", adjust_chunks=sizes, meta=np.empty((0, 0)))


def _beside(chunk: Any, weights: Any) -> Floats:
    return np.column_stack([_as_floats(chunk), read_vector(weights, "weights")])


def _parted(chunk: Any, weights: Any) -> tuple[Any, Any]:
    return (chunk[:, :-1], chunk[:, -1]) if weights is _CARRIED else (chunk, weights)


def _without_gaps(chunk: Floats) -> Floats:
    """A row with a gap gets a weight of zero."""
    gaps = np.isnan(chunk)
    gaps[:, -1] = gaps[:, :-1].any(axis=1)
    return np.where(gaps, 0.0, chunk)


def _with_known_chunks(array: Any) -> Any:
    # Dask fills in the sizes in place, so it gets a copy of the handle.
    return array.copy().compute_chunk_sizes() if np.isnan(array.shape).any() else array


def _weights_array(weights: Any, rows: tuple[int, ...]) -> Any:
    if is_dask(weights) and weights.ndim == 1:
        weights = _with_known_chunks(weights)
    else:
        weights = da.from_array(read_vector(weights, "weights").copy(), chunks=-1)
    require_weight_count(len(weights), sum(rows))
    return weights.rechunk((rows,))
