"""`standard_errors`: what resamples would show in a large normal sample, from the information matrix."""

from __future__ import annotations

from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from ..._analysis.parameters import read_only
from ..._analysis.record import WHY_NOT_FITTED, StandardErrors
from ..._fit.gaps.saturated import MOST_VARIABLES
from ..._ground import _core
from ..._ground.memory import require_memory
from ..._ground.warnings import FactorFitWarning, warn
from ..._input.labels import describe
from ..._model import FactorModel
from .result import Bootstrap, Estimates, estimates_of

if TYPE_CHECKING:
    from ..._ground.types import Floats, Positions

_REMEDY = "Use factorfit.bootstrap(model, X)."


def standard_errors(model: FactorModel) -> Bootstrap:
    """Standard errors of a model with named factors, from the information matrix. They assume normal data.

    As in lavaan, the information is the expected one for complete data, and the observed one with gaps.
    What the model does not identify has the error NaN, and so has a uniqueness that is on its bound.

    Parameters
    ----------
    model : FactorModel
        A maximum-likelihood fit with `pattern` or `exposures`, which knows its number of observations.

    Returns
    -------
    Bootstrap
        As from `bootstrap`, but with no resamples, and with normal intervals.

    Examples
    --------
    >>> import factorfit
    >>> scales = {"length": range(4), "girth": range(4, 8)}
    >>> model = factorfit.fit_cov(factorfit.datasets.harman23(), 0, pattern=scales)
    >>> factorfit.standard_errors(model).phi_se.shape
    (2, 2)
    """
    _require_suitable(model)
    parameters, named = model._parameters.distinct, model._named
    assert named is not None and model.n_obs is not None
    (n, k), keep = parameters.loadings.shape, parameters.varying
    free_loadings, free_phi = named.free_loadings(k - named.size)[keep], named.free_phi(k - named.size)
    free_noise = ~np.isin(keep, model.heywood)
    rows = _rows_with_gaps(model, keep) if model.missing == "fiml" else None
    size = free_loadings.sum() + free_phi.sum() // 2 + len(keep) * (1 + (rows[2].shape[1] if rows else 0))
    require_memory(48.0 * size**2, f"The information of {size} parameters, which bootstrap does without,")
    try:
        found = _core.standard_errors(
            parameters.standardised(parameters.loadings)[keep],
            parameters.phi,
            parameters.uniquenesses[keep],
            free_loadings,
            free_phi,
            free_noise,
            model.n_obs,
            rows,
            parameters.n_threads,
        )
    except _core.InputError:
        raise ValueError(
            f"The information matrix has no inverse, as the model is no strict maximum. {_REMEDY}"
        ) from None
    loadings, uniquenesses, phi = (np.where(each < 0, np.nan, each) for each in found)
    errors = Estimates(np.zeros((n, k)), np.zeros(n), phi)
    errors.loadings[keep], errors.uniquenesses[keep] = (
        loadings,
        np.where(free_noise, uniquenesses[:, 0], np.nan),
    )
    if model._copies is not None:
        for values in errors[:2]:
            values[model._copies[:, 0]] = values[model._copies[:, 1]]
    _warn_of_limits(model)
    return FromInformation(model, errors)


class FromInformation(Bootstrap):
    """A `Bootstrap` without resamples, whose `source` is "information"."""

    def __init__(self, model: FactorModel, errors: Estimates) -> None:
        self.model, self.failures, self.source, self.seed = model, {}, "information", 0
        self.resamples = Estimates(*(np.empty((0, *each.shape)) for each in errors))
        self.n_failed = self.n_resamples = 0
        self.loadings_se, self.uniquenesses_se, self.phi_se = map(read_only, errors)

    def _ends(self, tail: float) -> Estimates:
        reach = NormalDist().inv_cdf(1 - tail)
        pairs = zip(estimates_of(self.model), self._errors[:3], strict=True)
        return Estimates(
            *(np.stack([value - reach * error, value + reach * error]) for value, error in pairs)
        )

    @cached_property
    def _errors(self) -> StandardErrors:
        kind = "observed" if self.model.missing == "fiml" else "expected"
        origin = f"They come from the {kind} information, and assume normal data."
        if np.isnan(self.loadings_se).any() or np.isnan(self.phi_se).any():
            origin += " A dash marks what the information leaves open, such as a rotation of free factors."
        return StandardErrors(self.loadings_se, self.uniquenesses_se, self.phi_se, origin)


def _require_suitable(model: FactorModel) -> None:
    if not isinstance(model, FactorModel):
        raise TypeError(f"model must come from fit, fit_cov or load, but it is a {type(model).__name__}.")
    if not model._record.is_fit:
        raise ValueError(WHY_NOT_FITTED)
    obstacles = {
        "a model without pattern or exposures": model._named is None,
        "a fit with shrinkage": model.shrinkage > 0,
        "a fit with the prior": model.prior,
        "polychoric correlations, which vary more than normal ones": model._thresholds is not None,
        "pairwise correlations": model.missing == "pairwise",
    }
    for obstacle, holds in obstacles.items():
        if holds:
            raise ValueError(f"The information matrix gives no errors for {obstacle}. {_REMEDY}")
    if model.n_obs is None:
        raise ValueError("The number of observations is unknown. Pass n_obs to fit_cov.")


def _rows_with_gaps(model: FactorModel, keep: Positions) -> tuple[Floats, Floats, Floats]:
    """The standardised residuals, the weights and the regressors."""
    if (rows := model._sample.rows) is None:
        raise ValueError(
            "With gaps the information needs the rows. A model keeps them only if it has at most "
            f"{MOST_VARIABLES} variables, and not when it is pickled or saved. {_REMEDY}"
        )
    residuals, weights, regressors = rows
    return model._parameters.standardised(residuals.T).T[:, keep], weights, regressors


def _warn_of_limits(model: FactorModel) -> None:
    doubts = {
        "the fit did not converge": not model.converged,
        "phi is singular, which is on the boundary": model._named is not None and model._named.singular_phi,
        f"the noise is held on its bound for {describe(model.heywood, model.names)}": len(model.heywood),
    }
    if found := [doubt for doubt, holds in doubts.items() if holds]:
        warn(f"The standard errors are only a guide: {'; '.join(found)}. {_REMEDY}", FactorFitWarning)
