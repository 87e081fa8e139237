"""The least that the shape of an input must allow."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from .._ground.types import Floats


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


def require_rows(count: int, kind: str, remedy: str = "Pass one row for each observation.") -> None:
    if count < 2:
        rows = "only 1 row" if count else "no rows"
        raise ValueError(f"X has {rows}{kind}, and a covariance takes at least 2. {remedy}")
