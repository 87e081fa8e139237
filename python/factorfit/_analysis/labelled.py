"""Parts of a model as pandas frames."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._ground.arguments import one_of
from .._ground.extras import require
from .._input.covariates import regressor_names
from .law import covariance

if TYPE_CHECKING:
    from .._ground.types import Floats
    from .parameters import Parameters
    from .record import StandardErrors

_TABLES = ("loadings", "structure", "phi", "covariance", "coefficients")


def to_frame(parameters: Parameters, table: str) -> Any:
    table = one_of("table", table, _TABLES)
    names, factors = parameters.names, parameters.factors
    if table == "phi":
        return labelled(parameters.factor_correlations.copy(), factors, factors)
    if table == "covariance":
        return labelled(covariance(parameters), names, names)
    if table == "coefficients":
        if parameters.coefficients is None or parameters.covariates is None:
            raise ValueError("The model has no coefficients. Pass covariates to fit to get them.")
        return labelled(parameters.coefficients.copy(), names, regressor_names(parameters.covariates))
    pattern = parameters.standardised_loadings
    if table == "structure":
        return labelled(pattern @ parameters.factor_correlations, names, factors)
    values = np.column_stack([pattern, parameters.communalities, parameters.uniquenesses])
    return labelled(values, names, [*factors, "communality", "uniqueness"])


def with_errors(parameters: Parameters, table: str, errors: StandardErrors) -> Any:
    """Each column of `to_frame`, and after it one of its standard errors."""
    table = one_of("table", table, ("loadings", "phi"))
    frame = to_frame(parameters, table)
    # A communality and its uniqueness add up to 1, so they have the same error.
    columns = errors.phi.T if table == "phi" else [*errors.loadings.T, *[errors.uniquenesses] * 2]
    for position, (name, column) in enumerate(zip(list(frame.columns), columns, strict=True)):
        frame.insert(2 * position + 1, f"{name}_se", column.copy())
    return frame


def labelled(values: Floats, rows: Any, columns: Any) -> Any:
    """Labels of None stand for positions."""
    index, header = (None if labels is None else list(labels) for labels in (rows, columns))
    return require("pandas", "pandas").DataFrame(values, index=index, columns=header)
