"""Rows of observations held in this process."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._ground import _core
from .._ground.warnings import SwappedInputWarning, warn
from .blocks import as_native, is_native, stays_on_disk
from .labels import Names
from .shape import check_shape
from .source import Request, Source, rows_source

if TYPE_CHECKING:
    from .._ground.types import Floats


def dense_source(values: NDArray[Any], names: Names, weights: Floats | None, request: Request) -> Source:
    """Raises FoundGap at a NaN."""
    check_shape(values.shape, weights, request.k)
    if _is_symmetric(values):
        warn(
            "X is square and symmetric, like a covariance matrix, but fit treats its rows as observations. "
            "For a covariance or correlation matrix, call fit_cov.",
            SwappedInputWarning,
        )
    if not is_native(values) and stays_on_disk(values):
        from .mapped import mapped_source

        return mapped_source(values, names, weights, request)
    read = partial(_core.samples, as_native(values), weights, request.n_threads, request.center)
    return rows_source(read, len(values), names, weights, request)


def _is_symmetric(values: NDArray[Any]) -> bool:
    """Judged by three rows, which data would not mirror by chance."""
    n = len(values)
    if values.shape[1] != n:
        return False
    rows = [0, n // 2, n - 1]
    return bool(np.allclose(values[rows], values[:, rows].T, rtol=1e-6, atol=0, equal_nan=True))
