"""Rows that arrive in a stream."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._ground.memory import require_memory
from .._input.blocks import row_blocks
from .._input.kinds import is_sparse
from .._input.labels import match
from .._input.mapped import ROWS_FOR_FULL_SUMS
from .._input.observations import read_observations
from .._input.rows import as_rows
from .._input.source import tidy_count
from .._input.stream import Stream
from .._input.sums import Sums, add, sums_of
from .entry import fit

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from .._ground.types import Floats
    from .._model import FactorModel


class Moments(Stream):
    """The running mean and covariance of rows that are seen once, in O(n^2) memory.

    It stays accurate when the means dwarf the spread. It pickles, so parts can be gathered in other
    processes and merged.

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

    def __repr__(self) -> str:
        if self._sums is None:
            return "Moments(empty)"
        return f"Moments({len(self._sums.origin)} variables, {self.n_obs:.10g} observations)"

    @property
    def n_obs(self) -> float:
        """The rows seen so far, or their total weight."""
        return 0 if self._sums is None else tidy_count(self._sums.weight)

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
        """Shape (n, n), with the divisor `n_obs`."""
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
        sparse = is_sparse(values)
        n = values.shape[1]
        self._require_width(n, "The chunk")
        require_memory(24.0 * n * n, f"Keeping the {n} x {n} covariance")
        sums = self._sums
        for rows in row_blocks(values.shape, ROWS_FOR_FULL_SUMS):
            block: Any = values[rows]
            block = block.toarray() if sparse else block
            part = None if row_weights is None else row_weights[rows]
            sums = add(sums, sums_of(block, part, True, names or self._names, rows.start))
        self._sums, self._names = sums, self._names or names
        return self

    def merge(self, other: Moments) -> Moments:
        """Add the rows of `other` in place, and return this object. Labelled columns are matched by name."""
        if not isinstance(other, Moments):
            raise TypeError(f"merge takes a Moments; got {type(other).__name__}. For rows, call update.")
        sums = other._sums
        if sums is not None:
            self._require_width(len(sums.origin), "The other Moments")
            order = match(other._names, self._names, "The other Moments")
            if order is not None:
                squares = sums.squares[np.ix_(order, order)]
                sums = Sums(sums.rows, sums.weight, sums.origin[order], sums.offset[order], squares)
            self._sums, self._names = add(self._sums, sums), self._names or other._names
        return self

    def fit(self, k: int, **options: Any) -> FactorModel:
        """The same as ``factorfit.fit(self, k, **options)``. Later updates do not affect the model."""
        return fit(self, k, **options)

    def _require_width(self, n: int, what: str) -> None:
        if not n:
            raise ValueError(f"{what} has no columns. Pass one column for each variable.")
        if self._sums is not None and n != len(self._sums.origin):
            raise ValueError(
                f"{what} has {n} columns, but the rows so far have {len(self._sums.origin)}. "
                "Pass the same variables each time."
            )
