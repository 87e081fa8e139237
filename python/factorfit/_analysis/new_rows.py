"""Rows as a model's methods take them: checked against its units, and a Dask frame part by part."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, wraps
from typing import TYPE_CHECKING, Any

import numpy as np

from .._ground.memory import require_memory
from .._ground.warnings import FactorFitWarning, warn
from .._input.arrays import densified
from .._input.covariates import read_covariates
from .._input.kinds import is_dask_frame, is_sparse
from .._input.labels import describe
from .._input.rows import Rows, read_rows
from .ordinal import OrdinalParameters

if TYPE_CHECKING:
    from .._ground.types import Floats
    from .parameters import Parameters

_MOST_LOOKED_AT = 64
_ENOUGH_ROWS = 10


def by_partition(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make ``function(parameters, X, ...)`` give a lazy result for a Dask frame."""

    @wraps(function)
    def apply(parameters: Parameters, X: Any, *arguments: Any, **options: Any) -> Any:
        if not is_dask_frame(X):
            return function(parameters, X, *arguments, **options)
        from .._input.dask_frame import mapped

        return mapped(X, partial(_on_part, apply, parameters, arguments, options), parameters.names)

    return apply


def _on_part(function: Any, parameters: Parameters, arguments: Any, options: Any, part: Any) -> Any:
    return function(parameters, part, *arguments, **options)


@dataclass(frozen=True, kw_only=True)
class AdjustedRows(Rows):
    """`values` are the `given` ones less the covariates' `part`."""

    given: Floats
    part: Floats

    def restored(self, filled: Floats) -> Floats:
        """The given values, with their gaps from a filled copy of `values`."""
        return np.where(np.isnan(self.given), filled + self.part, self.given)


def covariates_part(parameters: Parameters, covariates: Any, X: Any, rows: int) -> Floats | None:
    """What the covariates add to the mean of each row of `X`. None for a model that has none."""
    if parameters.covariates is None and covariates is None:
        return None
    regressors = read_covariates(covariates, parameters.covariates, X, np.ones(rows, dtype=bool))
    assert regressors is not None and parameters.coefficients is not None
    require_memory(24.0 * rows * len(parameters.scale), "The covariates' part of the rows")
    return regressors @ parameters.coefficients.T


def rows_for(parameters: Parameters, X: Any, covariates: Any = None, *, may_lie_far: bool = False) -> Rows:
    """With `may_lie_far`, distance from a known mean is what the caller wants to measure."""
    if isinstance(parameters, OrdinalParameters) and covariates is None:
        return parameters.read(X)
    rows = read_rows(X, parameters.names, len(parameters.scale))
    part = covariates_part(parameters, covariates, None if rows.single else X, rows.values.shape[0])
    if part is not None:
        given = densified(rows.values, "X")
        rows = AdjustedRows(**vars(rows) | {"values": given - part}, given=given, part=part)
    if parameters.mean is None or (not may_lie_far and rows.values.shape[0] >= _ENOUGH_ROWS):
        _check_scale(parameters, rows.values)
    return rows


def _check_scale(parameters: Parameters, values: Any) -> None:
    """Judged by a lattice of entries, so that it costs the same for any size."""
    down, across = (slice(None, None, size // _MOST_LOOKED_AT + 1) for size in values.shape)
    entries, scale = values[down, across], parameters.scale[across]
    entries = entries.toarray() if is_sparse(entries) else entries
    with np.errstate(all="ignore"):
        units = (entries if parameters.mean is None else entries - parameters.mean[across]) / scale
        seen = np.isfinite(units)
        units[~seen] = 0
        count = seen.sum(axis=0)
        chance, spread = 3 / np.sqrt(count), np.sqrt((units * units).sum(axis=0) / count)
        strange = spread > 3 + chance
        if parameters.mean is None:
            strange |= np.abs(units.sum(axis=0)) / count > 1 + chance
            strange |= (count >= _ENOUGH_ROWS) & (spread > 0) & (spread < 0.2)
    if 3 * np.count_nonzero(strange) <= np.count_nonzero(count):
        return
    remedy = "Put them in the units of the rows that were fitted."
    if parameters.mean is None:
        remedy = (
            "The model has no mean, and takes rows as centred: subtract the column means, and for a model "
            "of correlations divide by the standard deviations too. Or fit the rows themselves."
        )
    variables = describe(np.flatnonzero(strange) * across.step, parameters.names)
    warn(f"The rows are not on the model's scale, judging by {variables}. {remedy}", FactorFitWarning)
