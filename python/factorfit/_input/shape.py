"""The least that the shape of an input must allow."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .labels import Names, describe

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .._ground.types import Floats


class TooFewRows(ValueError):
    """A reader that has dropped rows may know the cause."""


def check_k(k: int, n: int) -> None:
    if k >= n:
        raise ValueError(f"k must be less than the number of variables, {n}; got {k}. Ask for fewer factors.")


def check_shape(shape: tuple[int, ...], weights: Floats | None, k: int) -> None:
    if not shape[1]:
        raise ValueError("X has no columns. Pass one column for each variable.")
    require_rows(shape[0], "")
    if weights is not None:
        require_rows(int(np.count_nonzero(weights)), " with a positive weight")
    check_k(k, shape[1])


def require_no_empty_column(is_empty: NDArray[np.bool_], names: Names) -> None:
    """Where no row is complete, such a column is the cause, and no treatment of gaps would help."""
    if is_empty.any():
        raise ValueError(f"X has no value at all for {describe(np.flatnonzero(is_empty), names)}. Drop that.")


def require_rows(count: int, kind: str, remedy: str = "Pass one row for each observation.") -> None:
    if count < 2:
        rows = "only 1 row" if count else "no rows"
        raise TooFewRows(f"X has {rows}{kind}, and a covariance takes at least 2. {remedy}")
