"""The mean and the centred products of some rows, in a form that adds up without cancellation."""

from __future__ import annotations

from functools import reduce
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .faults import find_not_finite, not_finite, require_in_range
from .labels import Names
from .matrix import matrix_source
from .shape import require_rows
from .source import Request, Source, note_rank, tidy_count

if TYPE_CHECKING:
    from collections.abc import Callable, Iterable

    from .._ground.types import Floats

_MOST_VARIABLES_FOR_ONE_PASS = 2000
_FEW_VARIABLES = 100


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

    @property
    def mean(self) -> Floats:
        return self.origin + self.offset


def is_tall(rows: int, n: int) -> bool:
    """Whether one pass for the n x n covariance beats some ten passes for products."""
    return n <= _FEW_VARIABLES or n <= min(rows, _MOST_VARIABLES_FOR_ONE_PASS)


def sums_of(
    block: NDArray[Any], weights: Floats | None, full: bool, names: Names, first_row: int = 0
) -> Sums | None:
    """None if no row counts. Raises FoundGap at a NaN."""
    if entry := find_not_finite(block):
        raise not_finite(first_row + entry[0], entry[1], entry[2], names)
    if weights is not None and not weights.all():
        block, weights = block[weights > 0], weights[weights > 0]
    if not len(block):
        return None
    origin = block[0].astype(np.float64)
    with np.errstate(over="ignore", invalid="ignore"):  # `source_of` reports an overflow.
        centred = np.subtract(block, origin, dtype=np.float64)
        weight = float(len(block) if weights is None else weights.sum())
        offset = (centred.sum(axis=0) if weights is None else weights @ centred) / weight
        centred -= offset
        if weights is not None:
            centred *= np.sqrt(weights)[:, np.newaxis]
        squares = centred.T @ centred if full else np.einsum("ij,ij->j", centred, centred)
    return Sums(len(block), weight, origin, offset, squares)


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
        return Sums(a.rows + b.rows, weight, a.origin, a.offset + shift * (b.weight / weight), squares)


def total(parts: Iterable[Sums | None]) -> Sums | None:
    return reduce(add, parts, None)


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
    if product is None:
        source = matrix_source(covariance, names, tidy_count(weight), request.n_threads)
    else:
        from .operator import product_source

        def multiply(block: Floats) -> Floats:
            centred = product(block) / weight
            return centred if center else centred + np.outer(mean, mean @ block)

        source = product_source(multiply, variances, names, tidy_count(weight))
    return note_rank(source._replace(mean=mean if center else np.zeros(len(mean))), sums.rows, center)
