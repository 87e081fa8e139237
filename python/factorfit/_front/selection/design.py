"""How a sample was taken: its gaps and its weights, which say how much it can tell."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._ground.warnings import collected
from ..._input import kinds
from ..._input.answers import typical_gaps
from ..._input.arrays import densified, read_vector
from ..._input.covariates import fitted_weights, learn_covariates
from ..._input.decay import read_decay
from ..._input.frames import computed
from ..._input.rows import read_observations
from ..._input.weights import survey_weight

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from ..._ground.types import Floats
    from ..._input.ordinal.result import Polychoric
    from ..._input.rows import Observations
    from ..._model import FactorModel

# As many levels as an ordinal item may have unasked; and the rows that are enough to count them.
_FEW_LEVELS, _ROWS_FOR_LEVELS = 12, 512


class Design(NamedTuple):
    """`gaps` and `weights` are for the rows of noise that is like the sample; None if it needs none."""

    # How many rows of equal weight would tell as much.
    n_effective: float
    # The variables that vary, each counted once.
    n: int
    gaps: NDArray[np.bool_] | None = None
    weights: Floats | None = None
    # The rows themselves, only if the fit uses rows that have gaps.
    rows: Observations | None = None

    @property
    def n_observed(self) -> float:
        """The effective number of values of a typical variable."""
        return self.n_effective * (1 if self.gaps is None else 1 - float(self.gaps.mean()))

    @property
    def is_wide(self) -> bool:
        """Whether BIC asks more of a factor than three loadings of 0.65 give: 1 for each observation."""
        return self.n * math.log(max(self.n_effective, 1)) > self.n_observed


def by_row(X: Any, model: FactorModel, options: dict[str, Any]) -> dict[str, Any]:
    """The same options, as parts of the rows can take them: a decay as weights, covariates as numbers."""
    options = dict(options)
    if (halflife := options.pop("halflife", None)) is not None:
        with collected():
            options["weights"] = read_decay(X, options.get("weights"), halflife)
    if (covariates := options.get("covariates")) is not None:
        with collected():
            values, _, weights = read_observations(X, options.get("weights"), sparse=True)
        counted = fitted_weights(values, weights, model.missing) > 0
        options["covariates"] = learn_covariates(covariates, X, counted, not model._sample.facts.uncentred)[0]
    return options


def design_of(X: Any, model: FactorModel, options: dict[str, Any]) -> Design:
    """`model` is any fit of `X`, and `options` are `by_row`."""
    weights = options.get("weights")
    keep, n_obs = model._parameters.distinct.varying, model.n_obs or 0
    if kinds.is_polychoric(X):
        return _of_answers(X, n_obs, keep)
    if kinds.is_stream(X) or (weights is None and model.missing in (None, "drop")):
        return Design(n_obs, len(keep))
    if kinds.is_dask(X) and model.missing is None:
        shares = read_vector(computed(weights), "weights")
        return Design(effective_count(shares), len(keep), None, _if_uneven(shares[shares > 0]))
    with collected():  # The fit has given the warnings.
        rows = read_observations(X, weights, sparse=model.missing is None)
    counts = np.ones(rows.values.shape[0]) if rows.weights is None else rows.weights
    used, gaps = counts > 0, None
    if model.missing is not None:
        gaps = np.isnan(rows.values)
        used &= ~(gaps.any(axis=1) if model.missing == "drop" else gaps.all(axis=1))
        gaps = None if model.missing == "drop" else gaps[np.ix_(used, keep)]
    with_gaps = None if gaps is None else rows
    if with_gaps and model.coefficients is not None:
        with_gaps = rows._replace(values=rows.values - options["covariates"] @ model.coefficients.T)
    if rows.weights is not None and _is_table_of_counts(rows.values, counts):
        return Design(
            n_obs, len(keep), None if gaps is None else typical_gaps(gaps, counts[used]), None, with_gaps
        )
    return Design(effective_count(counts[used]), len(keep), gaps, _if_uneven(counts[used]), with_gaps)


def _of_answers(items: Polychoric, n_obs: float, keep: Any) -> Design:
    answers = items._answers
    if answers is None or (
        _are_whole(answers.weights) and not _are_from_a_survey(answers.weights, answers.values)
    ):
        return Design(n_obs, len(keep), np.unpackbits(items._gaps, axis=1)[:, keep].astype(bool))
    used = answers.weights > 0
    count = effective_count(answers.weights) if n_obs == items.n_obs else n_obs
    return Design(
        count, len(keep), np.isnan(answers.values[np.ix_(used, keep)]), _if_uneven(answers.weights[used])
    )


def _are_from_a_survey(weights: Floats, values: Any) -> bool:
    return _if_uneven(weights[weights > 0]) is not None and survey_weight(weights, values) is not None


def _is_table_of_counts(values: Any, weights: Floats) -> bool:
    """Only variables with few levels give the same row twice. Other rows' weights are no new evidence."""
    if not _are_whole(weights) or survey_weight(weights, values) is not None:
        return False
    step = max(len(weights), values.shape[0] * values.shape[1] // 1000) // _ROWS_FOR_LEVELS + 1
    some = np.sort(densified(values[::step], "A part of X").astype(np.float64), axis=0)
    levels = 1 + (some[1:] > some[:-1]).sum(axis=0).max()
    return bool(levels <= min(_FEW_LEVELS, len(some) / 2))


def effective_count(weights: Floats) -> float:
    """Kish's."""
    shares = weights / weights.sum()
    return 1 / float(shares @ shares)


def _are_whole(weights: Floats) -> bool:
    return bool((weights == np.rint(weights)).all())


def _if_uneven(weights: Floats) -> Floats | None:
    return weights if weights.min() < weights.max() else None
