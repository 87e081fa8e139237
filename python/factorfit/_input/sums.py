"""The mean and the centred products of some rows, in a form that adds up without cancellation."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._ground import _core
from .arrays import row_blocks
from .covariance import matrix_source, product_source
from .faults import Gap, find_not_finite, gap_at, require_in_range, require_rows
from .kinds import is_sparse
from .labels import Names
from .sample import SMALL, Request, Source, note_rank, tidy_count
from .suspects import Doubts, doubts_of, joined

if TYPE_CHECKING:
    from collections.abc import Callable

    from .._ground.types import Floats

_MOST_VARIABLES_FOR_ONE_PASS = 2000
# With fewer rows in a block, adding its n x n sums to the total would cost more than forming them.
_ROWS_FOR_FULL_SUMS = 256
# With a smaller share of the largest weight, a variable that varies only in such rows would underflow.
_LEAST_WEIGHT = 1e-200


class Sums(NamedTuple):
    """The mean is `origin + offset`, where the origin is a row of the data.

    Held apart, they lose nothing to a large mean, and a constant column has a variance of exactly zero.
    `squares` has shape (n, n), or (n,) if only the variances are wanted.
    """

    rows: int
    weight: float
    origin: Floats
    offset: Floats
    squares: Floats
    # Of the first rows that gave any.
    doubts: Doubts | None = None

    @property
    def mean(self) -> Floats:
        return self.origin + self.offset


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


def is_tall(rows: int, n: int) -> bool:
    """Whether one pass for the n x n covariance beats some ten for products, or a model would keep it."""
    return n <= SMALL or n <= min(rows, _MOST_VARIABLES_FOR_ONE_PASS)


def sums_of(
    block: NDArray[Any], weights: Floats | None, full: bool, names: Names, first_row: int = 0
) -> Sums | Gap | None:
    """None if no row counts."""
    if entry := find_not_finite(block):
        return gap_at(first_row + entry[0], entry[1], entry[2], names)
    given, given_weights = block, weights
    if weights is not None and not weights.all():
        block, weights = block[weights > 0], weights[weights > 0]
    if not len(block):
        return None
    weights = None if weights is None else _lifted(weights)
    origin = block[0].astype(np.float64)
    with np.errstate(over="ignore", invalid="ignore"):  # `source_of` reports an overflow.
        centred = np.subtract(block, origin, dtype=np.float64)
        weight = float(len(block) if weights is None else weights.sum())
        offset = (centred.sum(axis=0) if weights is None else weights @ centred) / weight
        centred -= offset
        if weights is not None:
            centred *= np.sqrt(weights)[:, np.newaxis]
        squares = centred.T @ centred if full else np.einsum("ij,ij->j", centred, centred)
        scale = np.sqrt((squares.diagonal() if full else squares) / weight)
        doubts = doubts_of(given, names, given_weights, origin + offset, scale, first_row)
    return Sums(len(block), weight, origin, offset, squares, doubts)


def _lifted(weights: Floats) -> Floats:
    return np.where(weights > 0, np.maximum(weights, _LEAST_WEIGHT * float(weights.max(initial=0))), 0.0)


def sums_by_blocks(values: Any, weights: Floats | None, full: bool, names: Names) -> Sums | Gap | None:
    """As `sums_of`, for dense or CSR rows that may be too many to copy at once."""
    sums = None
    for rows in row_blocks(values.shape, _ROWS_FOR_FULL_SUMS if full else 1):
        block = values[rows].toarray() if is_sparse(values) else values[rows]
        found = sums_of(block, None if weights is None else weights[rows], full, names, rows.start)
        if isinstance(found, Gap):
            return found
        sums = add(sums, found)
    return sums


def centred_product(values: Any, weights: Any, mean: Floats, block: Floats) -> Floats:
    """The centred, weighted X'X of some rows times a block."""
    centred = np.subtract(values, mean, dtype=np.float64)
    scores = centred @ block
    return centred.T @ (scores if weights is None else _lifted(np.asarray(weights))[:, np.newaxis] * scores)


def add(a: Sums | None, b: Sums | None) -> Sums | None:
    """The pairwise update of Chan, Golub and LeVeque."""
    if a is None or b is None:
        return b if a is None else a
    weight = a.weight + b.weight
    with np.errstate(over="ignore", invalid="ignore"):
        shift = (b.origin - a.origin) + (b.offset - a.offset)
        spread = shift * np.sqrt(a.weight / weight * b.weight)
        squares = np.outer(spread, spread) if a.squares.ndim == 2 else spread**2
        squares += a.squares
        squares += b.squares
        offset = a.offset + shift * (b.weight / weight)
    return Sums(a.rows + b.rows, weight, a.origin, offset, squares, joined(a.doubts, b.doubts))


def source_of(
    sums: Sums | None, names: Names, request: Request, product: Callable[[Floats], Floats] | None = None
) -> Source:
    """From full sums; or from variances, and the `product` of the centred sum of squares with a block."""
    require_rows(sums.rows if sums else 0, " to fit")
    assert sums is not None
    weight, covariance, mean = sums.weight, sums.squares / sums.weight, sums.mean
    center = request.center
    if not center:
        with np.errstate(over="ignore"):
            covariance += np.outer(mean, mean) if product is None else mean**2
    variances = covariance.diagonal() if product is None else covariance
    require_in_range(variances, (sums.offset if center else mean) != 0, names)
    if center:
        varies = _core.without_rounding(variances, mean, np.finfo(np.float64).eps) > 0
        covariance[~varies] = covariance[..., ~varies] = 0
    if product is None:
        source = matrix_source(covariance, names, tidy_count(weight), request.n_threads)
    else:

        def multiply(block: Floats) -> Floats:
            centred = product(block) / weight
            return centred if center else centred + np.outer(mean, mean @ block)

        source = product_source(multiply, variances, names, tidy_count(weight))
    if sums.doubts:
        source = source._replace(
            sample=sums.doubts.noted_in(source.sample).knowing(swamped=sums.doubts.swamp)
        )
    return note_rank(source._replace(mean=mean if center else np.zeros(len(mean))), sums.rows, center)
