"""Factor scores, and gaps filled from them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._arguments import one_of
from .._input.blocks import row_blocks
from .._input.kinds import is_pandas, is_polars, is_sparse
from .._input.labels import match
from .._input.rows import read_rows
from .._lowrank import LowRankPlusDiagonal
from .._patterns import centred_groups
from .standard import factor_names, filled_factors, standardised

if TYPE_CHECKING:
    from .._model import FactorModel
    from .._types import Floats

# Every method is G**-power times the regression scores, where G = H' inv(HH' + D) H.
_POWERS = {"regression": 0.0, "bartlett": 1.0, "ten_berge": 0.5}
# G lies between 0 and I. Below this eigenvalue the observed entries say nothing of a direction.
_UNINFORMED = 1e-13


def scores(model: FactorModel, X: Any, method: str = "regression") -> Any:
    power = _POWERS[one_of("method", method, _POWERS)]
    rows = read_rows(X, model)
    result = _unrotated_scores(model, rows.values, power)
    if model._rotation_matrix is not None:
        result = result @ np.linalg.inv(model._rotation_matrix).T
    return result[0] if rows.single else rows.label(result, factor_names(model))


def impute(model: FactorModel, X: Any) -> Any:
    rows = read_rows(X, model)
    filled = rows.values.astype(np.float64)
    factors, mean = _unrotated_scores(model, filled, power=0.0), _mean(model)
    if is_sparse(filled):
        gaps = np.flatnonzero(np.isnan(filled.data))
        row, column = np.searchsorted(filled.indptr, gaps, side="right") - 1, filled.indices[gaps]
        filled.data[gaps] = mean[column] + np.einsum("ij,ij->i", factors[row], model._unrotated[column])
        return filled
    for part in row_blocks(filled.shape):
        np.copyto(filled[part], mean + factors[part] @ model._unrotated.T, where=np.isnan(filled[part]))
    if not (is_pandas(X) or is_polars(X)):
        return filled[0] if rows.single else filled
    order = match(tuple(X.columns), model.names, "X")
    if order is None:
        return rows.label(filled, X.columns)
    # The frame keeps its own order of columns, and those that the model does not know.
    if is_polars(X):
        return X.with_columns(rows.label(filled, model.names))
    result = X.copy()
    result.isetitem(order.tolist(), filled)
    return result


def _unrotated_scores(model: FactorModel, values: Any, power: float) -> Floats:
    """Empty factors score 0."""
    result = np.zeros((values.shape[0], model.loadings.shape[1]))
    factors = filled_factors(standardised(model, model._unrotated))
    if not len(factors):
        return result
    matrix = LowRankPlusDiagonal(model._unrotated[:, factors], model.noise_variance)
    complete = _weights(matrix, power)
    if is_sparse(values) and not np.isnan(values.data).any():
        result[:, factors] = values @ complete - _mean(model) @ complete
        return result
    for members, seen, centred in centred_groups(values, model.mean):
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


def _mean(model: FactorModel) -> Floats:
    return np.zeros(len(model.noise_variance)) if model.mean is None else model.mean
