"""Rows that arrive in a stream."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._ground.arguments import number_between
from .._ground.memory import require_memory
from .._input.faults import Gap
from .._input.labels import match
from .._input.rows import as_rows, read_observations
from .._input.sums import Stream, Sums, add, sums_by_blocks
from .entry import fit

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from .._ground.types import Floats
    from .._model import FactorModel


class Moments(Stream):
    """The running mean and covariance of rows that are seen once, in O(n^2) memory.

    It stays accurate when the means dwarf the spread. It pickles, so parts can be gathered in other
    processes and merged.

    Parameters
    ----------
    halflife : float, optional
        Forget old rows: a row's weight halves with each `halflife` rows that follow it.

    Examples
    --------
    >>> import numpy as np, factorfit
    >>> rng = np.random.default_rng(0)
    >>> moments = factorfit.Moments()
    >>> for _ in range(10):
    ...     _ = moments.update(rng.normal(size=(100, 1)) + rng.normal(size=(100, 6)))
    >>> moments.fit(1).n_obs
    1000
    """

    _halflife: float | None = None
    # Every row that has passed, whatever its weight.
    _age = 0

    def __init__(self, halflife: float | None = None) -> None:
        super().__init__()
        if halflife is not None:
            self._halflife = number_between("halflife", halflife, 0)

    def __repr__(self) -> str:
        memory = "" if self._halflife is None else f", halflife={self._halflife:g}"
        if self._sums is None:
            return f"Moments(empty{memory})"
        return f"Moments({len(self._sums.origin)} variables, {self.n_obs:.10g} observations{memory})"

    @property
    def halflife(self) -> float | None:
        """In rows; None if nothing is forgotten."""
        return self._halflife

    @property
    def names(self) -> tuple[Hashable, ...] | None:
        """The columns of the first frame that was seen."""
        return self._names

    @property
    def mean(self) -> Floats:
        """Shape (n,)."""
        return self._seen().mean

    @property
    def covariance(self) -> Floats:
        """Shape (n, n), with the total weight as the divisor."""
        return self._seen().squares / self._seen().weight

    def update(self, chunk: Any, *, weights: ArrayLike | None = None) -> Moments:
        """Add rows in place, and return this object. A chunk that is refused changes nothing.

        Parameters
        ----------
        chunk : array_like, data frame or sparse matrix, shape (rows, n)
            Without gaps. A 1-D array is one row. A frame is matched by column name to those before it.
        weights : array_like, shape (rows,), optional
            How many times each row counts.
        """
        values, names, row_weights = read_observations(
            as_rows(chunk)[0] if getattr(chunk, "ndim", None) == 1 else chunk,
            weights,
            "the chunk",
            names=self._names,
            sparse=True,
        )
        n = values.shape[1]
        self._require_width(n, "The chunk")
        require_memory(32.0 * n * n, f"Keeping the {n} x {n} covariance")
        count, squared_decay = values.shape[0], None
        if self._halflife is not None:
            decays = np.exp2(np.arange(1 - count, 1) / self._halflife)
            row_weights = decays if row_weights is None else row_weights * decays
            squared_decay = float(row_weights @ decays)
        sums = sums_by_blocks(values, row_weights, True, names or self._names)
        if isinstance(sums, Gap):
            raise sums.refusal()
        if sums and sums.doubts:  # They name rows of this chunk, so they are told now and once.
            sums.doubts.warn()
            sums = sums._replace(doubts=sums.doubts._replace(messages=()))
        self._append(sums, count, squared_decay)
        self._names = self._names or names
        return self

    def merge(self, other: Moments) -> Moments:
        """Add the rows of `other` in place, and return this object. Labelled columns are matched by name.

        With a half-life, which both must share, the rows of `other` count as the later ones.
        """
        if not isinstance(other, Moments):
            raise TypeError(f"merge takes a Moments; got {type(other).__name__}. For rows, call update.")
        if other._halflife != self._halflife:
            raise ValueError(
                f"The other Moments has halflife={other._halflife}, but this one has {self._halflife}. "
                "Make both with the same."
            )
        sums = other._sums
        if sums is not None:
            self._require_width(len(sums.origin), "The other Moments")
            order = match(other._names, self._names, "The other Moments")
            if order is not None:
                squares = sums.squares[np.ix_(order, order)]
                sums = sums._replace(origin=sums.origin[order], offset=sums.offset[order], squares=squares)
            self._names = self._names or other._names
        self._append(sums, other._age, other._squared_decay)
        return self

    def fit(self, k: int | None = None, **options: Any) -> FactorModel:
        """The same as ``factorfit.fit(self, k, **options)``. Later updates do not affect the model."""
        return fit(self, k, **options)

    def _append(self, later: Sums | None, count: int, squared_decay: float | None) -> None:
        """Add the sums of `count` rows that follow those so far."""
        earlier = self._sums
        if self._halflife is not None:
            decay = 2 ** (-count / self._halflife)
            self._squared_decay = (self._squared_decay or 0.0) * decay**2 + (squared_decay or 0.0)
            if earlier is not None:
                earlier = earlier._replace(weight=earlier.weight * decay, squares=earlier.squares * decay)
                if earlier.doubts:  # A wild row fades like any other.
                    earlier = earlier._replace(doubts=earlier.doubts._replace(swamp=False))
                earlier = earlier if earlier.weight > 0 else None
        self._sums, self._age = add(earlier, later), self._age + count

    def _require_width(self, n: int, what: str) -> None:
        if not n:
            raise ValueError(f"{what} has no columns. Pass one column for each variable.")
        if self._sums is not None and n != len(self._sums.origin):
            raise ValueError(
                f"{what} has {n} columns, but the rows so far have {len(self._sums.origin)}. "
                "Pass the same variables each time."
            )
