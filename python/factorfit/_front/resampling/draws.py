"""The two ways to draw a sample like the model's own, and fit it in the same way."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._analysis.law import deviations, sample
from ..._analysis.simulation import cut_into_levels, wishart_root
from ..._fit import fit, fit_cov
from ..._ground.warnings import FactorFitWarning, collected, warn
from ..._input import kinds
from ..._input.arrays import as_native
from ..._input.covariates import fitted_weights, read_covariates
from ..._input.decay import decayed
from ..._input.frames import Named
from ..._input.ordinal.estimate import polychoric
from ..._input.rows import read_observations
from .large_sample import LargeSample, rows_to_draw
from .plain import PlainRefit, is_plain

if TYPE_CHECKING:
    from ..._analysis.parameters import Parameters
    from ..._ground.types import Floats
    from ..._model import FactorModel
    from .result import Estimates

# Up to this many entries a resample is a copy of the rows that were drawn; beyond, only their weights.
_LARGEST_COPY = 2**24
# Refitted uniquenesses that differ by more are not the model's.
_SAME_UNIQUENESS = 0.02
# From this many rows of answers on, errors fall as the root of their number, so that more need not be drawn.
_ENOUGH_ANSWERS, _ENOUGH_FOR_EACH_ITEM = 10_000, 20


class Draws(NamedTuple):
    # Bare estimates are those of a plain fit that converged.
    fit_one: Callable[[np.random.Generator], FactorModel | Estimates]
    # About how many numbers a draw holds.
    size: int
    # What takes the draws' spread about the model to that of `n_obs` rows.
    narrowing: float = 1.0


class Refit:
    """Fits with the options of a model, each in one descent from `start`."""

    def __init__(self, model: FactorModel) -> None:
        self._model, self._k = model, model.loadings.shape[1] - model._parameters.n_named
        self._options = dict(model._fit_options or _implied_options(model))
        self._options |= {"method": model.method, "shrinkage": model.shrinkage}
        if model._named is not None:
            self._options |= model._named.keywords()
        self.center = self._options.pop("center", True)
        self.halflife = self._options.pop("halflife", None)
        # A matrix that was made from rows with gaps is taken to be pairwise, as pandas and R make it.
        self.missing = model.missing or ("pairwise" if model.mean is None else "fiml")
        self.start = model._parameters

    def of_rows(
        self, values: Any, weights: Floats | None, n_threads: int = 1, covariates: Floats | None = None
    ) -> FactorModel:
        rows = Named(values, self._model.names)
        if (thresholds := self._model._thresholds) is None:
            keywords: dict[str, Any] = self._keywords(n_threads) | {"covariates": covariates}
            return fit(rows, self._k, weights=weights, missing=self.missing, center=self.center, **keywords)
        is_item = np.array([cuts is not None for cuts in thresholds])
        items = polychoric(rows, weights=weights, ordinal=is_item, continuous=~is_item, n_threads=n_threads)
        return self.of_matrix(items, n_threads)

    def of_matrix(self, matrix: Any, n_threads: int = 1, diagonal: Floats | None = None) -> FactorModel:
        n_obs = self._model.n_obs if self._model.prior else None
        return fit_cov(matrix, self._k, n_obs, diagonal=diagonal, **self._keywords(n_threads))

    def rescale_start(self, values: Any, weights: Floats | None, n_threads: int) -> None:
        """For a model of a matrix, whose units need not be those of the rows."""
        missing = "raise" if kinds.is_sparse(values) else "fiml"
        scale = fit(values, 0, weights=weights, missing=missing, n_threads=n_threads)._scale
        parameters = self._model._parameters
        unrotated, loadings = (
            parameters.standardised(each) * scale[:, np.newaxis]
            for each in (parameters.unrotated, parameters.loadings)
        )
        noise = parameters.uniquenesses * scale**2
        self.start = replace(parameters, unrotated=unrotated, loadings=loadings, noise_variance=noise)

    def plain(self) -> PlainRefit | None:
        if not is_plain(self._model):
            return None
        return PlainRefit(self._model, self._keywords(1) | {"center": self.center})

    def _keywords(self, n_threads: int) -> dict[str, Any]:
        return self._options | {"init": self.start, "n_starts": 1, "n_threads": n_threads}


def _implied_options(model: FactorModel) -> dict[str, Any]:
    """A file of release 0.1.0 has no options, but a floor that mattered shows in its Heywood cases."""
    return {"min_uniqueness": float(model.uniquenesses[model.heywood].max(initial=0.0)), "duplicates": "keep"}


def from_rows(model: FactorModel, X: Any, weights: Any, covariates: Any, n_threads: int) -> Draws:
    if kinds.is_published(X) or kinds.is_stream(X) or kinds.is_operator(X):
        raise TypeError(
            f"X must be rows, which a {type(X).__name__} does not hold. Pass them, or leave X out to draw "
            "from the model."
        )
    is_ordinal, n = model._thresholds is not None, len(model.noise_variance)
    values, _, given = read_observations(X, weights, names=model.names, ranks=is_ordinal, sparse=True)
    if values.shape[1] != n:
        raise ValueError(f"X has {values.shape[1]} columns, but the model has {n} variables. Pass its rows.")
    refit = Refit(model)
    if refit.halflife is not None:
        given = decayed(given, values.shape[0], refit.halflife)
    counted = np.ones(values.shape[0]) if given is None else given
    fitted = counted if covariates is None else fitted_weights(values, given, model.missing)
    regressors = read_covariates(covariates, model._covariates, X, fitted > 0)
    with collected():
        if values.shape[0] == n and not kinds.is_sparse(values) and np.allclose(values, values.T):
            raise ValueError("X is square and symmetric, not rows. Leave it out to draw from the model.")
        if model.mean is None and not is_ordinal:
            refit.rescale_start(values, given, n_threads)
        whole = refit.of_rows(values, given, n_threads, regressors)
    _require_same(model, whole)

    are_counts = bool((counted == np.rint(counted)).all()) and counted.sum() < 2**53
    are_repeats, present = are_counts and counted.max() > 1, np.flatnonzero(counted)
    quick = None
    if isinstance(values, np.ndarray) and values.size <= _LARGEST_COPY:
        values = np.ascontiguousarray(as_native(values))  # Rows are slow to pick from a frame's layout.
        if plain := refit.plain():
            quick = plain.of_rows(values, refit.missing)

    def draw(rng: np.random.Generator) -> FactorModel | Estimates:
        if are_repeats:
            drawn = rng.multinomial(int(counted.sum()), counted / counted.sum()).astype(np.float64)
        else:
            drawn = counted * np.bincount(rng.choice(present, len(present)), minlength=len(counted))
        if quick and (estimates := quick(drawn)):
            return estimates
        if values.size > _LARGEST_COPY:
            return refit.of_rows(values, drawn, covariates=regressors)
        rows = np.flatnonzero(drawn)
        return refit.of_rows(
            values[rows], drawn[rows], covariates=None if regressors is None else regressors[rows]
        )

    return Draws(draw, min(values.size, _LARGEST_COPY))


def _require_same(model: FactorModel, whole: FactorModel) -> None:
    is_of_rows = model.mean is not None or model._thresholds is not None
    if is_of_rows and not np.isclose(whole.n_obs or 0, model.n_obs or 0):
        raise ValueError(
            f"X has {whole.n_obs:.10g} observations, but the model was fitted to {model.n_obs:.10g}. Pass "
            "the same rows, and any weights as weights=."
        )
    change = np.abs(whole.uniquenesses - model.uniquenesses).max()
    if model.converged and change > _SAME_UNIQUENESS:
        warn(
            f"A fit of X does not give this model: a uniqueness differs by {change:.2g}. The errors describe "
            "fits of X. Pass the rows and weights that gave the model.",
            FactorFitWarning,
        )


def from_model(model: FactorModel) -> Draws:
    if model.n_obs is None:
        raise ValueError("The number of observations is unknown. Pass n_obs to fit_cov, or the rows as X.")
    if (n_obs := round(model.n_obs)) < 3:
        raise ValueError(
            f"The model has {model.n_obs:g} observations, too few to draw. If that is a sum of weights, "
            "pass the rows as X, with weights=."
        )
    if model.missing in ("fiml", "pairwise"):
        warn(
            "The model's data had gaps, and draws from it have none, so the errors are too small. Pass "
            "the rows as X.",
            FactorFitWarning,
        )
    refit, population = Refit(model), _before_shrinkage(model)
    plain, (n, k) = refit.plain(), model.loadings.shape

    def of_rows(rng: np.random.Generator) -> FactorModel:
        return refit.of_rows(
            cut_into_levels(sample(population, rows, seed=rng), model._thresholds or []), None
        )

    def of_wishart(rng: np.random.Generator) -> FactorModel | Estimates:
        root = deviations(population, wishart_root(n_obs - refit.center, n + k, rng))
        matrix = root.T @ root / n_obs
        return (plain and plain.of_matrix(matrix)) or refit.of_matrix(matrix)

    def of_large_sample(rng: np.random.Generator) -> FactorModel:
        matrix = LargeSample(population, n_obs, rows, rng)
        return refit.of_matrix(matrix, diagonal=matrix.diagonal)

    if model._thresholds is not None:
        rows = min(n_obs, max(_ENOUGH_ANSWERS, _ENOUGH_FOR_EACH_ITEM * n))
        return Draws(of_rows, rows * n, math.sqrt(rows / n_obs))
    rows = rows_to_draw(population, n_obs)
    if n + k < n_obs and n <= 2 * rows:
        return Draws(of_wishart, (n + k) ** 2)
    return Draws(of_large_sample if rows < n_obs else of_rows, rows * n)


def _before_shrinkage(model: FactorModel) -> Parameters:
    """Each draw is shrunk when it is fitted, so it must not come from a law that is shrunk already."""
    parameters, kept = model._parameters, 1 - model.shrinkage
    noise = np.maximum(parameters.noise_variance - model.shrinkage * parameters.scale**2, 0) / kept
    return replace(
        parameters,
        unrotated=parameters.unrotated / np.sqrt(kept),
        noise_variance=noise,
        mean=None,
        covariates=None,
    )
