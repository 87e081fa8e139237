"""Factor scores, and gaps filled from them."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._ground.arguments import one_of
from .._ground.memory import require_memory
from .._input.arrays import densified, row_blocks
from .._input.kinds import is_sparse
from .law import on_dense_rows
from .new_rows import AdjustedRows, by_partition, rows_for
from .ordinal import OrdinalParameters

if TYPE_CHECKING:
    from .._ground.types import Floats
    from .parameters import Parameters

_METHODS = ("regression", "bartlett", "ten_berge")


@by_partition
def scores(parameters: Parameters, X: Any, method: str = "regression", covariates: Any = None) -> Any:
    method = one_of("method", method, _METHODS)
    rows = rows_for(parameters, X, covariates)
    result = _scores(parameters, rows.values, method)
    return result[0] if rows.single else rows.label(result, parameters.factors)


@by_partition
def score_errors(parameters: Parameters, X: Any, method: str = "regression", covariates: Any = None) -> Any:
    """The root of each score's expected squared error, given its row's gaps. It is NaN where the score is.

    For regression scores that is the factor's posterior standard deviation.
    """
    method = one_of("method", method, _METHODS)
    rows = rows_for(parameters, X, covariates)
    variances = partial(parameters.score_variances, method=method)
    result = np.sqrt(np.maximum(on_dense_rows(variances, rows.values), 0.0))
    return result[0] if rows.single else rows.label(result, parameters.factors)


def scoring_matrix(parameters: Parameters, method: str) -> Floats:
    return parameters.score_weights(one_of("method", method, _METHODS))


@by_partition
def impute(parameters: Parameters, X: Any, covariates: Any = None) -> Any:
    rows = rows_for(parameters, X, covariates)
    require_memory(8.0 * rows.values.size, "A filled copy of X")
    filled = rows.values.astype(np.float64)
    if is_sparse(filled):
        _fill_sparse(parameters, filled)
    else:
        parameters.fill(filled)
    return rows.replaced(rows.restored(filled) if isinstance(rows, AdjustedRows) else filled)


@by_partition
def residuals(parameters: Parameters, X: Any, method: str, covariates: Any) -> Any:
    if isinstance(parameters, OrdinalParameters):
        raise TypeError("Ordinal answers are no sum of factors and noise, so they have no residuals.")
    method = one_of("method", method, _METHODS)
    rows = rows_for(parameters, X, covariates)
    factors, loadings = _scores(parameters, rows.values, method), parameters.common_loadings
    require_memory(16.0 * len(factors) * len(loadings), "The residuals")
    result = densified(rows.values, "X") - _mean(parameters)
    result -= np.nan_to_num(factors) @ loadings.T
    if (unknown := np.isnan(factors)).any():  # A factor without a score spoils only its own variables.
        result[unknown @ (loadings != 0).T] = np.nan
    return rows.replaced(result)


def _fill_sparse(parameters: Parameters, matrix: Any) -> None:
    """The rows that have gaps are made dense, a bounded block at a time."""
    gaps = np.flatnonzero(np.isnan(matrix.data))
    rows, places = np.unique(np.searchsorted(matrix.indptr, gaps, side="right") - 1, return_inverse=True)
    for part in row_blocks((len(rows), matrix.shape[1])):
        block = matrix[rows[part]].toarray()
        parameters.fill(block)
        own = slice(*np.searchsorted(places, [part.start, part.stop]))
        matrix.data[gaps[own]] = block[places[own] - part.start, matrix.indices[gaps[own]]]


def _scores(parameters: Parameters, values: Any, method: str) -> Floats:
    if is_sparse(values) and not np.isnan(values.data).any():
        weights = parameters.score_weights(method)
        return values @ weights - _mean(parameters) @ weights
    return on_dense_rows(partial(parameters.scores, method=method), values)


def _mean(parameters: Parameters) -> Floats:
    return np.zeros(len(parameters.noise_variance)) if parameters.mean is None else parameters.mean
