"""Dask arrays, on whichever scheduler is active. The chunks stay where they are, and only sums move."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import dask
import dask.array as da
import numpy as np
from dask.base import get_scheduler

from .data import check_shape
from .faults import FoundGap
from .kinds import is_dask
from .labels import Names
from .sums import Sums, is_tall, source_of, sums_of, total
from .table import read_numbers, read_vector, require_two_axes
from .weights import read_weights, require_weight_count

if TYPE_CHECKING:
    from .._options import Options
    from .._types import Floats
    from .source import Source

# A fault in the data comes back as a value: raised on a worker, it would also be logged there.
Found = Sums | Exception | None

_FAN_IN = 8
_SHARE_OF_CLUSTER_MEMORY = 0.5


def dask_source(X: Any, weights: Any, missing: str, options: Options) -> Source:
    X, names = _as_array(X)
    check_shape(X.shape, None, options.k)
    weights = None if weights is None else _weights_array(weights, X.chunks[0])
    try:
        return _source(X, weights, names, options.n_threads)
    except FoundGap as gap:
        if missing != "drop":
            raise gap.refusal('Fill it in, pass missing="drop", or pass X.compute().') from None
    X = X.map_blocks(_as_floats, meta=np.empty((0, 0)))
    gaps = da.isnan(X)
    kept = ~gaps.any(axis=1) * (1.0 if weights is None else weights)
    return _source(da.where(gaps, 0.0, X), kept, names, options.n_threads)._replace(missing="drop")


def _source(X: Any, weights: Any, names: Names, n_threads: int) -> Source:
    if is_tall(*X.shape):
        return source_of(_Grid(X.rechunk({1: -1}), weights).sums(names, full=True), names, n_threads)
    client = getattr(get_scheduler(collections=[X]), "__self__", None)
    if hasattr(client, "who_has") and X.nbytes <= _SHARE_OF_CLUSTER_MEMORY * _cluster_memory(client):
        # Unlike scattered data, a persisted chunk is rebuilt from its graph if its worker dies.
        X, weights = dask.persist(X, weights)
        grid = _Grid(X, weights, client)
    else:
        grid = _Grid(X, weights)
    sums = grid.sums(names, full=False)
    return source_of(sums, names, n_threads, lambda block: grid.product(sums, block))


class _Grid:
    """The chunks of a matrix, and the weights of each band of rows."""

    def __init__(self, X: Any, weights: Any, client: Any = None) -> None:
        self._X, self._client = X, client
        self._chunks = X.to_delayed()
        self._weights = [None] * X.numblocks[0] if weights is None else list(weights.to_delayed())
        self._row_starts, column_starts = (np.cumsum([0, *sizes]).tolist() for sizes in X.chunks)
        self._columns = [slice(*ends) for ends in zip(column_starts, column_starts[1:], strict=False)]

    def sums(self, names: Names, full: bool) -> Sums | None:
        """One pass. Full sums need one chunk across."""
        holders, labels = self._holders(), names or range(self._X.shape[1])
        bands = []
        for j, columns in enumerate(self._columns):
            task = dask.delayed(_ChunkSums(labels[columns], full))
            parts = map(task, self._chunks[:, j], self._weights, self._row_starts)
            bands.append(_reduce(_add_sums, list(parts), holders[:, j]))
        found = dask.compute(*bands)
        for band in found:
            if isinstance(band, Exception):
                raise band
        if found[0] is None:
            return None
        return Sums(
            *found[0][:2], *(np.concatenate(parts) for parts in zip(*(f[2:] for f in found), strict=True))
        )

    def product(self, sums: Sums | None, block: Floats) -> Floats:
        """The centred, weighted X'X times a block: X times it band by band, then X' times that."""
        assert sums is not None
        holders, mean = self._holders(), sums.mean
        # As tasks of their own, these travel once to each worker and not once with each chunk.
        means = [dask.delayed(np.asarray)(mean[columns]) for columns in self._columns]
        blocks = [dask.delayed(np.asarray)(block[columns]) for columns in self._columns]
        if len(self._columns) == 1:
            task = dask.delayed(_there_and_back)
            parts = [
                task(x, means[0], blocks[0], w)
                for x, w in zip(self._chunks[:, 0], self._weights, strict=True)
            ]
            bands = [_reduce(sum, parts, holders[:, 0])]
        else:
            scores = [
                _reduce(sum, list(map(dask.delayed(_there), chunks, means, blocks)), where)
                for chunks, where in zip(self._chunks, holders, strict=True)
            ]
            back = dask.delayed(_back)
            bands = [
                _reduce(sum, list(map(back, chunks, [centre] * len(scores), scores, self._weights)), where)
                for chunks, centre, where in zip(self._chunks.T, means, holders.T, strict=True)
            ]
        # The block is meant to be in the graph: scattered, it would be lost with a worker.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": 2 * block.nbytes + 10**7}):
            return np.concatenate(dask.compute(*bands))

    def _holders(self) -> Any:
        """The worker that holds each chunk now, where that is known."""
        holders = np.full(self._chunks.shape, "", dtype=object)
        if self._client is not None:
            known = self._client.who_has(self._client.futures_of(self._X))
            for place, chunk in np.ndenumerate(self._chunks):
                holders[place] = min(known.get(chunk.key, ()), default="")
        return holders


def _reduce(combine: Callable[[list[Any]], Any], parts: list[Any], holders: Any) -> Any:
    """Combine the parts of each worker first, so that one result leaves it however many chunks it holds."""
    groups: dict[str, list[Any]] = {}
    for part, holder in zip(parts, holders, strict=True):
        groups.setdefault(holder, []).append(part)
    return _tree(combine, [_tree(combine, group) for group in groups.values()])


def _tree(combine: Callable[[list[Any]], Any], parts: list[Any]) -> Any:
    while len(parts) > 1:
        parts = [dask.delayed(combine)(parts[i : i + _FAN_IN]) for i in range(0, len(parts), _FAN_IN)]
    return parts[0]


class _ChunkSums:
    def __init__(self, labels: Any, full: bool) -> None:
        self._labels, self._full = labels, full

    def __call__(self, chunk: Any, weights: Any, first_row: int) -> Found:
        try:
            values = read_numbers(chunk).values
            checked = read_weights(weights, values.shape, first_row=first_row)
            return sums_of(values, checked, self._full, tuple(self._labels), first_row)
        except (TypeError, ValueError) as fault:
            return fault


def _add_sums(parts: list[Any]) -> Found:
    faults = [part for part in parts if isinstance(part, Exception)]
    return faults[0] if faults else total(parts)


def _as_floats(chunk: Any) -> Floats:
    return read_numbers(chunk).values.astype(np.float64, copy=False)


def _centred(chunk: Any, mean: Floats) -> Floats:
    return np.subtract(read_numbers(chunk).values, mean, dtype=np.float64)


def _weighted(scores: Floats, weights: Any) -> Floats:
    return scores if weights is None else np.asarray(weights)[:, np.newaxis] * scores


def _there(chunk: Any, mean: Floats, block: Floats) -> Floats:
    return _centred(chunk, mean) @ block


def _back(chunk: Any, mean: Floats, scores: Floats, weights: Any) -> Floats:
    return _centred(chunk, mean).T @ _weighted(scores, weights)


def _there_and_back(chunk: Any, mean: Floats, block: Floats, weights: Any) -> Floats:
    """In one task, so that a chunk that is read from storage is read once a round."""
    centred = _centred(chunk, mean)
    return centred.T @ _weighted(centred @ block, weights)


def _as_array(X: Any) -> tuple[Any, Names]:
    if hasattr(X, "to_dask_array"):
        names = read_numbers(X._meta_nonempty).names
        return X.astype(np.float64).to_dask_array(lengths=True), names
    require_two_axes(X.shape, "X")
    return _with_known_chunks(X), None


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


def _cluster_memory(client: Any) -> float:
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    return sum(worker["memory_limit"] or np.inf for worker in workers)
