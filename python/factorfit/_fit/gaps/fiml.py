"""Full-information maximum likelihood: the core fits, and this makes the model."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import NDArray

from ..._analysis.parameters import Parameters
from ..._ground import _core
from ..._ground.memory import require_memory
from ..._input.arrays import as_native
from ..._input.faults import explain, require_no_infinity, require_rows, require_values
from ..._input.sample import Facts, Source, tidy_count
from ..solve import finish, prepare, run_core
from .report import report_gaps
from .saturated import MOST_VARIABLES, full_information_sample

if TYPE_CHECKING:
    from ..._ground.types import Floats
    from ..._input.labels import Names
    from ..._model import FactorModel
    from ..options import Options


def fit_full_information(
    values: NDArray[Any], names: Names, weights: Floats | None, options: Options
) -> FactorModel:
    # A few copies of each row's factors and of its pattern of gaps.
    per_row = 16.0 * (options.k + 8) + values.shape[1] / 2
    require_memory(len(values) * per_row, f"A fit of {len(values)} rows with gaps")
    try:
        rows = _core.GappedRows(as_native(values), weights, options.n_threads, options.center)
    except _core.InputError as error:
        require_no_infinity(values, names)
        require_values(values, names, weights)
        raise explain(error, names, "X") from None
    require_rows(rows.n_rows, " with any value")
    options = prepare(rows.scale, names, rows.total_weight, options)
    result = run_core(rows, names, options)

    n_obs, copies = tidy_count(rows.total_weight), result.duplicates
    facts = Facts(
        log_likelihood=n_obs * result.log_likelihood,
        baseline_log_likelihood=n_obs * result.baseline_log_likelihood,
        unobserved_pairs=result.gaps.unseen_pairs,
    )
    if pair := result.gaps.first_unseen:
        facts = facts._replace(first_unseen=pair[0], second_unseen=pair[1])
    model = Parameters.of(
        result.loadings,
        result.noise_variance,
        result.mean,
        copies=copies if len(copies) else None,
        n_threads=options.n_threads,
    )
    sample = full_information_sample(values, weights, rows.n_rows, model, options, facts)
    if options.named is not None and len(model.varying) <= MOST_VARIABLES:
        sample = replace(sample, rows=_residuals(values, weights, result, options))
    filled = _filled_scale(model, result.heywood, options.min_uniqueness)
    report_gaps(result.gaps, names, options)
    return finish(
        Source(cast("_core.Covariance", rows), filled, names, n_obs, sample, model.mean, "fiml"),
        result,
        options,
    )


def _residuals(
    values: NDArray[Any], weights: Floats | None, result: _core.Result, options: Options
) -> tuple[Floats, Floats, Floats]:
    """As `Sample.rows`."""
    residuals, regressors = values - result.mean, np.ones((len(values), int(options.center)))
    if options.covariates is not None:
        residuals -= options.covariates @ result.coefficients.T
        # Far from zero, a covariate would be nearly the constant.
        origin = options.covariates.mean(axis=0) * options.center
        regressors = np.hstack([regressors, options.covariates - origin])
    return residuals, np.ones(len(values)) if weights is None else weights, regressors


def _filled_scale(model: Parameters, heywood: NDArray[np.intp], floor: float) -> Floats:
    """The standard deviations with the gaps filled. They are the model's, except on a floor."""
    variances = model.variances
    if floor > 0:
        floored = heywood[model.noise_variance[heywood] > 0]
        variances[floored] = model.noise_variance[floored] / floor
    return np.sqrt(variances)
