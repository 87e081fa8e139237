"""Sums over the chunks of a Dask matrix, arranged so that the chunks do not move."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.base import get_scheduler

Combine = Callable[[list[Any]], Any]
Arguments = list[tuple[Any, ...]]

_FAN_IN = 8
# A cluster's client warns of a graph beyond 10 MB.
_MOST_BYTES_IN_A_GRAPH = 4 * 10**6
_SHARE_OF_CLUSTER_MEMORY = 0.5


class Grid:
    """The chunks of a matrix. With `keep`, a cluster that has the room holds them between passes."""

    def __init__(self, X: Any, keep: bool) -> None:
        self._cluster = client = _active_cluster(X)
        self._client: Any = None
        if keep and self._cluster is not None:
            memory = sum(worker["memory_limit"] or np.inf for worker in _workers(client).values())
            if X.nbytes <= _SHARE_OF_CLUSTER_MEMORY * memory:
                # Unlike scattered data, a persisted chunk is rebuilt from its graph if its worker dies.
                X, self._client = client.persist(X), client
        self._X = X
        self.row_starts, starts = (np.cumsum([0, *sizes]).tolist() for sizes in X.chunks)
        self.columns = [slice(*ends) for ends in zip(starts, starts[1:], strict=False)]

    def is_stale(self) -> bool:
        """Whether the cluster that it was made for has closed, or is no longer the scheduler."""
        return _active_cluster(self._X) is not self._cluster

    def beside(self, vector: Any) -> list[Any]:
        """The pieces of a vector that is chunked like the rows, kept if the matrix is."""
        if vector is None:
            return [None] * self._X.numblocks[0]
        if self._client is not None:
            # The cluster forgets it once no collection refers to it, and the pieces do not count.
            vector = self._vector = self._client.persist(vector)
        return list(vector.to_delayed())

    def shared(self, array: Any) -> list[Any]:
        """Its rows for each band of columns, as tasks: they travel once to a worker, not with each chunk."""
        bands = [array[columns] for columns in self.columns]
        if self._cluster is None or array.nbytes <= _MOST_BYTES_IN_A_GRAPH:
            return list(map(dask.delayed(np.asarray), bands))
        # Each piece is a small graph of its own. Scattered, it would be lost with its worker.
        first = list(_workers(self._cluster))[:1] or None
        send = partial(
            self._cluster.submit, np.asarray, pure=False, workers=first, allow_other_workers=bool(first)
        )
        pieces = [np.array_split(band, band.nbytes // _MOST_BYTES_IN_A_GRAPH + 1) for band in bands]
        return [dask.delayed(np.concatenate)(list(map(send, each))) for each in pieces]

    def reduce(
        self, function: Any, by_row: Arguments, by_column: Arguments, combine: Combine, axis: int
    ) -> Any:
        """Lazily combine ``function(chunk, *by_row[i], *by_column[j])`` along an axis: a result a band."""
        if self._client is None:
            # As a blockwise step it fuses with the reading of its chunk, which then has no chance to move.
            operands = self._X, "ij", _one_a_chunk(by_row), "i", _one_a_chunk(by_column), "j", function, None
            results = da.blockwise(_call, "ij", *operands, align_arrays=False, meta=np.empty((0, 0), object))
            return [_tree(combine, list(band)) for band in np.moveaxis(results.to_delayed(), axis, 1)]
        chunks = self._X.to_delayed()
        parts: list[dict[str, list[Any]]] = [{} for _ in range(chunks.shape[1 - axis])]
        for holder, places in self._batches(chunks):
            jobs = [((j, i)[axis], chunks[i, j], *by_row[i], *by_column[j]) for i, j in places]
            results = dask.delayed(_run_batch)(function, combine, jobs)
            for band in {job[0] for job in jobs}:
                parts[band].setdefault(holder, []).append(results[band])
        # Each worker's parts go first, so that one result leaves it however many chunks it holds.
        return [_tree(combine, [_tree(combine, own) for own in band.values()]) for band in parts]

    def _batches(self, chunks: Any) -> list[tuple[str, list[Any]]]:
        """One task for each thread of each worker. Given one a chunk, the scheduler moves chunks about."""
        futures = self._client.futures_of(self._X)
        for future in futures:
            if not future.done():
                future.exception()  # This only waits. A failure is raised by the sum that needs the chunk.
        holders, workers = self._client.who_has(futures), _workers(self._client)
        held: dict[str, list[Any]] = {}
        for place, chunk in np.ndenumerate(chunks):
            held.setdefault(min(holders.get(chunk.key, ()), default=""), []).append(place)
        batches = []
        for holder, own in held.items():
            threads = min(workers[holder]["nthreads"], len(own)) if holder in workers else len(own)
            batches += [(holder, own[thread::threads]) for thread in range(threads)]
        return batches


def _active_cluster(X: Any) -> Any:
    client = getattr(get_scheduler(collections=[X]), "__self__", None)
    return client if hasattr(client, "who_has") else None


def _workers(client: Any) -> dict[str, Any]:
    return client.sync(client.scheduler.identity)["workers"]


def _one_a_chunk(arguments: Arguments) -> Any:
    return da.concatenate([da.from_delayed(dask.delayed(each), (1,), dtype=object) for each in arguments])


def _call(chunk: Any, of_row: tuple[Any, ...], of_column: tuple[Any, ...], function: Any) -> Any:
    return function(chunk, *of_row, *of_column)


def _run_batch(function: Callable[..., Any], combine: Combine, jobs: list[Any]) -> dict[int, Any]:
    results: dict[int, Any] = {}
    for band, *arguments in jobs:
        result = function(*arguments)
        results[band] = combine([results[band], result]) if band in results else result
    return results


def _tree(combine: Combine, parts: list[Any]) -> Any:
    while len(parts) > 1:
        parts = [dask.delayed(combine)(parts[i : i + _FAN_IN]) for i in range(0, len(parts), _FAN_IN)]
    return parts[0]
