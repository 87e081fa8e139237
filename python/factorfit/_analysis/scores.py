"""Factor scores, and gaps filled from them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._ground.arguments import one_of
from .._input.blocks import row_blocks
from .._input.kinds import is_pandas, is_polars, is_sparse
from .._input.labels import match
from .._input.patterns import centred_groups
from .._input.rows import read_rows
from .matrix import LowRankPlusDiagonal
from .parameters import filled_factors

if TYPE_CHECKING:
    from .._ground.types import Floats
    from .parameters import Parameters

# Every method is G**-power times the regression scores, where G = H' inv(HH' + D) H.
_POWERS = {"regression": 0.0, "bartlett": 1.0, "ten_berge": 0.5}
# G lies between 0 and I. Below this eigenvalue the observed entries say nothing of a direction.
_UNINFORMED = 1e-13


def scores(parameters: Parameters, X: Any, method: str = "regression") -> Any:
    power = _POWERS[one_of("method", method, _POWERS)]
    rows = read_rows(X, parameters.names, len(parameters.scale))
    result = _unrotated_scores(parameters, rows.values, power)
    if parameters.rotation_matrix is not None:
        result = result @ np.linalg.inv(parameters.rotation_matrix).T
    return result[0] if rows.single else rows.label(result, parameters.factor_names)


def impute(parameters: Parameters, X: Any) -> Any:
    rows = read_rows(X, parameters.names, len(parameters.scale))
    filled = rows.values.astype(np.float64)
    factors, mean = _unrotated_scores(parameters, filled, power=0.0), _mean(parameters)
    if is_sparse(filled):
        gaps = np.flatnonzero(np.isnan(filled.data))
        row, column = np.searchsorted(filled.indptr, gaps, side="right") - 1, filled.indices[gaps]
        filled.data[gaps] = mean[column] + np.einsum("ij,ij->i", factors[row], parameters.unrotated[column])
        return filled
    for part in row_blocks(filled.shape):
        np.copyto(filled[part], mean + factors[part] @ parameters.unrotated.T, where=np.isnan(filled[part]))
    if not (is_pandas(X) or is_polars(X)):
        return filled[0] if rows.single else filled
    order = match(tuple(X.columns), parameters.names, "X")
    if order is None:
        return rows.label(filled, X.columns)
    # The frame keeps its own order of columns, and those that the model does not know.
    if is_polars(X):
        return X.with_columns(rows.label(filled, parameters.names))
    result = X.copy()
    result.isetitem(order.tolist(), filled)
    return result


def _unrotated_scores(parameters: Parameters, values: Any, power: float) -> Floats:
    """Empty factors score 0."""
    result = np.zeros((values.shape[0], parameters.loadings.shape[1]))
    factors = filled_factors(parameters.standardised(parameters.unrotated))
    if not len(factors):
        return result
    matrix = LowRankPlusDiagonal(parameters.unrotated[:, factors], parameters.noise_variance)
    complete = _weights(matrix, power)
    if is_sparse(values) and not np.isnan(values.data).any():
        result[:, factors] = values @ complete - _mean(parameters) @ complete
        return result
    for members, seen, centred in centred_groups(values, parameters.mean):
        weights = complete if seen.all() else _weights(matrix.marginal(seen), power)
        result[np.ix_(members, factors)] = centred @ weights
    return result


def _weights(matrix: LowRankPlusDiagonal, power: float) -> Floats:
    """The (n, k) map from centred values to scores; NaN if these variables cannot tell the factors apart."""
    weights = matrix.solve(matrix.factors)
    if not power:
        return weights
    values, vectors = np.linalg.eigh(matrix.factors.T @ weights)
    if values[0] <= _UNINFORMED:
        return np.full(weights.shape, np.nan)
    return weights @ (vectors * values**-power) @ vectors.T


def _mean(parameters: Parameters) -> Floats:
    return np.zeros(len(parameters.noise_variance)) if parameters.mean is None else parameters.mean
