"""Rows that have come and gone, and left their sums."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .shape import check_k
from .source import tidy_count
from .sums import Sums, source_of

if TYPE_CHECKING:
    from .labels import Names
    from .source import Request, Source


class Stream:
    """What a fit needs of a `Moments`."""

    # With a half-life: the sum over rows of weight times the square of its decay.
    _squared_decay: float | None = None

    def __init__(self) -> None:
        self._sums: Sums | None = None
        self._names: Names = None

    @property
    def n_obs(self) -> float:
        """The rows seen so far, or their total weight. With a half-life, their effective number."""
        if self._sums is None:
            return 0
        weight = self._sums.weight
        return weight / self._squared_decay * weight if self._squared_decay else tidy_count(weight)

    def _seen(self) -> Sums:
        if self._sums is None:
            raise ValueError("This Moments has no rows yet. Call update first.")
        return self._sums


def read(stream: Stream, weights: Any, missing: str, request: Request) -> Source:
    if weights is not None:
        raise TypeError("A Moments has no rows left to weight. Pass weights to its update method.")
    check_k(request.k, len(stream._seen().origin))
    return source_of(stream._sums, stream._names, request)._replace(n_obs=stream.n_obs)
