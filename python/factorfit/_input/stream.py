"""Rows that have come and gone, and left their sums."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .shape import check_k
from .sums import Sums, source_of

if TYPE_CHECKING:
    from .labels import Names
    from .source import Request, Source


class Stream:
    """What a fit needs of a `Moments`."""

    def __init__(self) -> None:
        self._sums: Sums | None = None
        self._names: Names = None

    def _seen(self) -> Sums:
        if self._sums is None:
            raise ValueError("This Moments has no rows yet. Call update first.")
        return self._sums


def read(stream: Stream, weights: Any, missing: str, request: Request) -> Source:
    if weights is not None:
        raise TypeError("A Moments has no rows left to weight. Pass weights to its update method.")
    check_k(request.k, len(stream._seen().origin))
    return source_of(stream._sums, stream._names, request.n_threads)
