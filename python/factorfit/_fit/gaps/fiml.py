"""Full-information maximum likelihood: the core fits, and this makes the model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..._analysis.parameters import Parameters
from ..._ground import _core
from ..._input.arrays import as_native
from ..._input.faults import explain, require_no_infinity, require_rows, require_values
from ..._input.sample import Facts, Source, tidy_count
from ..solve import finish, prepare, run_watched
from .fitted import Fitted
from .report import report_gaps
from .saturated import full_information_sample

if TYPE_CHECKING:
    from ..._ground.types import Floats
    from ..._input.labels import Names
    from ..._model import FactorModel
    from ..options import Options


def fit_full_information(
    values: NDArray[Any], names: Names, weights: Floats | None, options: Options
) -> FactorModel:
    try:
        margins = _core.margins(as_native(values), weights, options.n_threads, options.center)
    except _core.InputError as error:
        require_no_infinity(values, names)
        require_values(values, names, weights)
        raise explain(error, names, "X") from None
    coverage, total_weight, rows = _core.coverage(margins)
    require_rows(rows, " with any value")
    scale, n_obs = margins.scale, tidy_count(total_weight)
    start, zeros = prepare(scale, names, options)
    result = run_watched(margins, names, options, start, zeros)

    fitted = Fitted(result.mean, result.loadings, result.noise_variance, result.duplicates, options.center)
    if len(fitted.duplicates):
        originals, columns = fitted.pooled(values)
        groups = _core.margins(columns, weights, options.n_threads, options.center)
        shares, weight, _ = _core.coverage(groups)
        scale[originals], coverage[originals] = groups.scale, shares * weight / total_weight
        scale[fitted.duplicates[:, 0]] = 0
    objective, rho, varying = result.objective, options.shrinkage, scale > 0
    if rho:
        objective = (objective - rho * fitted.penalty(scale)) / (1 - rho)
    constant = coverage[varying] @ np.log(np.sqrt(2 * np.pi) * scale[varying])
    facts = Facts(
        log_likelihood=float(-n_obs * (objective + constant)),
        baseline_log_likelihood=float(-n_obs * (coverage[varying].sum() / 2 + constant)),
        unobserved_pairs=result.gaps.unseen_pairs,
    )
    copies = fitted.duplicates if len(fitted.duplicates) else None
    model = Parameters.of(
        fitted.loadings, fitted.noise, fitted.mean, copies=copies, n_threads=options.n_threads
    )
    sample = full_information_sample(values, weights, rows, model, options.center, facts)
    filled = _filled_scale(fitted, result.heywood, options.min_uniqueness)
    report_gaps(result.gaps, names, options)
    return finish(Source(margins, filled, names, n_obs, sample, fitted.mean, "fiml"), result, options, zeros)


def _filled_scale(fitted: Fitted, heywood: NDArray[np.intp], floor: float) -> Floats:
    """The standard deviations with the gaps filled. They are the model's, except on a floor."""
    variances = fitted.variances()
    if floor > 0:
        floored = heywood[fitted.noise[heywood] > 0]
        variances[floored] = fitted.noise[floored] / floor
    return np.sqrt(variances)
