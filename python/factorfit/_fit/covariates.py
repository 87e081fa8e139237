"""A mean that is linear in covariates.

Where the rows are complete, each variable's own least squares give the slopes of the maximum, so the
residuals are fitted as any data. With gaps they are only a start, which the core's descent moves on from.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._ground import _core
from .._ground.memory import require_memory
from .._input import kinds
from .._input.arrays import as_native, densified
from .._input.covariates import fitted_weights, learn_covariates, regressor_names
from .._input.faults import check_shape, explain, require_no_infinity, require_rows, require_values
from .._input.frames import Named
from .._input.rows import read_observations

if TYPE_CHECKING:
    from .._model import FactorModel
    from .options import Options

    # Fits rows, given their weights, the treatment of gaps and the options.
    FitRows = Callable[[Any, Any, str, Options], FactorModel]


def fit_with_covariates(
    fit_rows: FitRows, X: Any, covariates: Any, weights: Any, missing: str, options: Options
) -> FactorModel:
    if kinds.is_dask(X) or kinds.is_stream(X) or kinds.is_operator(X) or kinds.is_published(X):
        raise TypeError(
            f"covariates need the rows in memory, which a {type(X).__name__} does not hold. Pass those, or "
            "regress the covariates out first."
        )
    values, names, weights = read_observations(X, weights, sparse=True)
    values = as_native(densified(values, "X"))
    check_shape(values.shape, weights, options.k)
    require_no_infinity(values, names)
    require_values(values, names, weights)
    require_memory(10.0 * values.size, "The residuals of X")

    counts = fitted_weights(values, weights, missing)
    require_rows(int(np.count_nonzero(counts)), " without a gap" if missing == "drop" else " with any value")
    regressors, reading = learn_covariates(covariates, X, counts > 0, options.center)
    try:
        residuals, intercept, slopes = _core.regress_out(
            values, regressors, counts, options.center, options.n_threads
        )
    except _core.InputError as error:
        _, kind, _, column, _ = error.args
        if kind != "argument" or column < 0:
            raise explain(error, names, "X") from None
        raise ValueError(
            f"Covariate {regressor_names(reading)[column]!r} is {'constant, or ' if options.center else ''}a "
            "linear combination of those before it, so its slopes are not identified. Drop it."
        ) from None

    if missing == "fiml" and not options.prior and np.isnan(values).any():
        options = options._replace(covariates=regressors)
    model = fit_rows(Named(residuals, names), weights, missing, options)
    assert model.mean is not None
    return replace(
        model,
        mean=intercept + model.mean,
        coefficients=slopes if model.coefficients is None else slopes + model.coefficients,
        _covariates=reading,
    )
