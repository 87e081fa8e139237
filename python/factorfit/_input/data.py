"""Rows of observations held in this process."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._options import Options, check_k
from .._sample import SMALL, Sample
from .._warnings import SwappedInputWarning, warn
from .blocks import as_native, is_native, stays_on_disk
from .faults import explain
from .labels import Names
from .source import Source, borrowed_sample, note_rank, private_sample, tidy_count

if TYPE_CHECKING:
    from .._types import Floats


def dense_source(values: NDArray[Any], names: Names, weights: Floats | None, options: Options) -> Source:
    """Raises FoundGap at a NaN."""
    check_shape(values.shape, weights, options.k)
    if _is_symmetric(values):
        warn(
            "X is square and symmetric, like a covariance matrix, but fit treats its rows as observations. "
            "For a covariance or correlation matrix, call fit_cov.",
            SwappedInputWarning,
        )
    if not is_native(values) and stays_on_disk(values):
        from .mapped import mapped_source

        return mapped_source(values, names, weights, options)
    read = partial(_core.samples, as_native(values), weights, options.n_threads)
    return rows_source(read, len(values), names, weights, options.n_threads)


def rows_source(
    read: Callable[[], _core.Covariance], rows: int, names: Names, weights: Floats | None, n_threads: int
) -> Source:
    try:
        covariance = read()
    except _core.InputError as error:
        raise explain(error, names, "X") from None
    scale, mean = covariance.scale, covariance.mean
    if len(scale) > SMALL:
        sample = borrowed_sample(covariance, read)
    elif rows > len(scale):
        # The model keeps this matrix, so the solver may as well start from it and spare the rows a pass.
        covariance = _core.dense_covariance(
            covariance.correlation(n_threads) * np.outer(scale, scale), n_threads
        )
        sample = private_sample(covariance)
    else:
        sample = Sample(partial(_core.dense_covariance, covariance.correlation(n_threads)))
    n_obs = rows if weights is None else tidy_count(weights.sum())
    source = Source(covariance, scale, names, n_obs, sample, mean)
    return note_rank(source, rows if weights is None else int(np.count_nonzero(weights)))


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


def _is_symmetric(values: NDArray[Any]) -> bool:
    """Judged by three rows, which data would not mirror by chance."""
    n = len(values)
    if values.shape[1] != n:
        return False
    rows = [0, n // 2, n - 1]
    return bool(np.allclose(values[rows], values[:, rows].T, rtol=1e-6, atol=0, equal_nan=True))
