"""A private, standardised copy of data with gaps, with its rows grouped by pattern."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..._input.arrays import row_blocks, workspace
from ..._input.faults import require_in_range, require_rows
from ..._input.labels import Names, describe
from ..._input.sample import tidy_count

if TYPE_CHECKING:
    from collections.abc import Iterator

    from ..._ground.types import Floats


class Gapped:
    """Rows that are empty or have no weight are left out. A constant column is all zeros, with no gaps.

    `values` has zeros in its gaps. Pattern p has the rows
    ``row_starts[p]:row_starts[p + 1]`` and lacks the columns ``gaps[gap_starts[p]:gap_starts[p + 1]]``.
    `shares` are the rows' weights, summing to 1, and `coverage` is the share that observes each column.
    """

    def __init__(self, values: NDArray[Any], names: Names, weights: Floats | None, center: bool) -> None:
        require_values(values, names, weights)
        weights = np.ones(len(values)) if weights is None else weights
        self.centre, self.scale, observed_weight = _column_moments(values, names, weights)
        self.center = center
        if not center:
            self.centre, self.scale = np.zeros_like(self.centre), np.hypot(self.centre, self.scale)
        varying = self.scale > 0
        packed, counted = [], []
        for rows in row_blocks(values.shape):
            absent = np.isnan(values[rows])
            packed.append(np.packbits(absent & varying, axis=1))
            counted.append(~absent.all(axis=1) & (weights[rows] > 0))
        kept = np.flatnonzero(np.concatenate(counted))
        require_rows(len(kept), " with any value")
        bits = np.ascontiguousarray(np.concatenate(packed)[kept])
        keys = bits.view(f"V{bits.shape[1]}")[:, 0]
        order = np.argsort(keys, kind="stable")
        kept, keys, self._bits = kept[order], keys[order], bits[order]

        self.n_obs = tidy_count(weights[kept].sum())
        self.shares = weights[kept] / self.n_obs
        self.coverage = np.where(varying, observed_weight / self.n_obs, 0.0)
        self.values = workspace(values, (len(kept), values.shape[1]))
        for rows in row_blocks(self.values.shape):
            standardised = (values[kept[rows]] - self.centre) / np.where(varying, self.scale, 1.0)
            self.values[rows] = np.nan_to_num(standardised, copy=False)

        self.row_starts = np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1], [True]]))
        firsts = self.row_starts[:-1]
        masks = (self.absent(firsts[part]) for part in row_blocks((len(firsts), values.shape[1])))
        counts, gaps = zip(*((mask.sum(axis=1), mask.nonzero()[1]) for mask in masks), strict=True)
        self.gap_starts = np.concatenate([[0], *counts]).cumsum()
        self.gaps = np.concatenate(gaps)

    def absent(self, rows: Any) -> NDArray[np.bool_]:
        """Where these rows have gaps."""
        return np.unpackbits(self._bits[rows], axis=1, count=len(self.scale)).view(np.bool_)

    def blocks(self) -> Iterator[tuple[slice, Floats, Floats]]:
        """Rows, their values and their shares, in blocks tall enough for BLAS."""
        for rows in row_blocks(self.values.shape, least_rows=256):
            yield rows, self.values[rows], self.shares[rows, np.newaxis]

    def log_likelihood(self, objective: float) -> float:
        """In the input's units, from the mean over rows of (log|Sigma| + x' inv(Sigma) x) / 2 in ours."""
        units = np.log(np.sqrt(2 * np.pi) * np.where(self.scale > 0, self.scale, 1.0))
        return float(-self.n_obs * (objective + self.coverage @ units))


def require_values(values: NDArray[Any], names: Names, weights: Floats | None) -> None:
    """Refuse a column that has no value in any row that counts."""
    empty = np.ones(values.shape[1], dtype=np.bool_)
    for rows in row_blocks(values.shape):
        empty &= np.isnan(values[rows] if weights is None else values[rows][weights[rows] > 0]).all(axis=0)
    if empty.any():
        raise ValueError(f"X has no value at all for {describe(np.flatnonzero(empty), names)}. Drop that.")


def _column_moments(values: NDArray[Any], names: Names, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean, standard deviation and total weight of what each column has."""

    def blocks() -> Iterator[tuple[Floats, Floats]]:
        for rows in row_blocks(values.shape):
            counted = weights[rows] > 0
            yield weights[rows][counted], values[rows][counted].astype(np.float64, copy=False)

    n = values.shape[1]
    least, weight, offset, squares = np.full(n, np.inf), np.zeros(n), np.zeros(n), np.zeros(n)
    for part, block in blocks():
        least = np.fmin(least, np.fmin.reduce(block, axis=0, initial=np.inf))
        weight += part @ ~np.isnan(block)
    with np.errstate(over="ignore", invalid="ignore"):
        # Measured from one of its own values, a constant column has a variance of exactly zero.
        for part, block in blocks():
            offset += part @ np.where(np.isnan(block), 0.0, block - least)
        centre = least + offset / weight
        for part, block in blocks():
            squares += part @ np.where(np.isnan(block), 0.0, block - centre) ** 2
    variances = squares / weight
    require_in_range(variances, offset > 0, names)
    return centre, np.sqrt(variances), weight
