"""`bootstrap`: refit many resamples on all threads, and gather their aligned estimates."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._analysis.parameters import filled_factors
from ..._analysis.record import WHY_NOT_FITTED
from ..._analysis.rotation.follow import follower_of
from ..._ground import _core
from ..._ground.arguments import switch, whole_number
from ..._ground.extras import require
from ..._ground.memory import require_memory
from ..._ground.warnings import FactorFitWarning, collected, warn
from ..._input.labels import describe
from ..._input.weights import SURVEY_WEIGHTS
from ..._model import FactorModel
from .draws import Draws, from_model, from_rows
from .result import Bootstrap, Estimates, estimates_of, list_failures

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from ..._ground.types import Floats

    # Standardised loadings of the variables that vary, uniquenesses and phi; or why there are none.
    Outcome = tuple[Floats, Floats, Floats] | str

# A draw of up to this many numbers is so quick that handing it to a thread costs a tenth of its time.
# Such draws go in batches, if each thread still gets several.
_QUICK_DRAW, _BATCH = 100_000, 8


def bootstrap(
    model: FactorModel,
    X: Any = None,
    *,
    n_resamples: int = 200,
    seed: int = 0,
    weights: ArrayLike | None = None,
    covariates: Any = None,
    n_threads: int | None = None,
    progress: bool = False,
) -> Bootstrap:
    """Standard errors and intervals of a model's standardised loadings, uniquenesses and factor correlations.

    Each resample is fitted with the model's options, structure and rotation, and aligned with the model.

    Parameters
    ----------
    model : FactorModel
    X : array_like, data frame or sparse matrix, shape (rows, n), optional
        The rows that gave the model, or its matrix. Without them, samples of `n_obs` rows are drawn from
        the model, which takes it to be true and the data to be normal.
    n_resamples : int
        200 give standard errors to about 5%. Take 1000 or more to publish intervals.
    seed : int
        The same seed gives the same result, on any number of threads.
    weights : array_like, shape (rows,), optional
        Those of the fit. Whole numbers stand for repeated rows. Otherwise each row is one observation,
        and is drawn with its weight. A `halflife` of the fit is applied to them again.
    covariates : array_like or data frame, optional
        Those of the fit, if it had any. They are drawn with their rows.
    n_threads : int, optional
        As for `fit`. By default, that of the model's fit.
    progress : bool
        Show a progress bar. It needs tqdm.

    Returns
    -------
    Bootstrap
        With `loadings_se`, `uniquenesses_se`, `phi_se`, `interval(level)`, `summary()`, `to_frame()`
        and `plot()`.

    Examples
    --------
    >>> import factorfit
    >>> model = factorfit.fit_cov(factorfit.datasets.harman74(), 4).rotate("oblimin")
    >>> factorfit.bootstrap(model, n_resamples=50).loadings_se.shape
    (24, 4)
    """
    if not isinstance(model, FactorModel):
        raise TypeError(f"model must come from fit, fit_cov or load, but it is a {type(model).__name__}.")
    if not model._record.is_fit:
        raise ValueError(WHY_NOT_FITTED)
    n_resamples, seed = whole_number("n_resamples", n_resamples, 2), whole_number("seed", seed, 0)
    threads = model._sample.n_threads if n_threads is None else whole_number("n_threads", n_threads, 1)
    threads = threads or _core.default_threads()
    progress = switch("progress", progress)
    if X is None and (weights is not None or covariates is not None):
        raise TypeError("weights and covariates belong to rows. Pass X too, or leave them out.")
    if (typical := model._sample.facts.typical_weight or 0) > 1:
        warn(SURVEY_WEIGHTS.format(typical), FactorFitWarning)
    n, k = model.loadings.shape
    # Beside its estimates, each resample has a seed and a task of about a kilobyte each.
    require_memory(n_resamples * (16.0 * (n + k) * (k + 1) + 2000), f"Keeping {n_resamples} resamples")
    align = _Alignment(model)
    draws = from_model(model) if X is None else from_rows(model, X, weights, covariates, threads)
    require_memory(16.0 * draws.size * threads, f"Drawing a sample on each of {threads} threads")

    with ExitStack() as stack:
        work, seeds = partial(_refit, model, draws, align), np.random.SeedSequence(seed).spawn(n_resamples)
        outcomes: Iterator[Outcome] = map(work, seeds)
        if threads > 1:
            pool = ThreadPoolExecutor(threads, "factorfit")
            stack.callback(pool.shutdown, cancel_futures=True)
            size = _BATCH if draws.size <= _QUICK_DRAW and n_resamples >= 4 * _BATCH * threads else 1
            batches = (seeds[first : first + size] for first in range(0, n_resamples, size))
            outcomes = chain.from_iterable(pool.map(lambda batch: list(map(work, batch)), batches))
        if progress:
            bar = require("tqdm.auto", "progress").tqdm(outcomes, "factorfit", n_resamples, unit=" resamples")
            outcomes = iter(stack.enter_context(bar))
        estimates, failures = _gather(model, outcomes, n_resamples)

    if len(estimates.loadings) < 2:
        raise ValueError(
            f"Fewer than 2 of {n_resamples} resamples succeeded: {list_failures(failures)}. Fit fewer "
            "factors, drop variables that hardly vary, or set min_uniqueness."
        )
    if draws.narrowing < 1:
        estimates = _narrowed(model, estimates, draws.narrowing)
    result = Bootstrap(model, estimates, failures, "model" if X is None else "rows", seed)
    if failures:
        warn(
            f"{result.n_failed} of {n_resamples} resamples failed and are left out, which can make the "
            f"errors too small: {list_failures(failures)}.",
            FactorFitWarning,
        )
    return result


def _refit(model: FactorModel, draws: Draws, align: _Alignment, seed: np.random.SeedSequence) -> Outcome:
    try:
        with collected():
            again = draws.fit_one(np.random.default_rng(seed))
    except ValueError as error:
        return f"the fit was refused: {str(error).partition('. ')[0].rstrip('.')}"
    if isinstance(again, Estimates):
        return align(again)
    if len(constant := np.flatnonzero((again._scale == 0) & (model._scale > 0))):
        return f"{describe(constant, model.names)} did not vary"
    # A model that was cut short on purpose is compared with others that are.
    if not (again.converged or again.stop_reason == model.stop_reason == "max_iter"):
        return f"the fit did not converge: {again.stop_reason}"
    return align(estimates_of(again))


class _Alignment:
    """Named factors have their places, and need only their signs. Free ones follow the rotation."""

    def __init__(self, model: FactorModel) -> None:
        parameters = model._parameters
        self._first, self._varies = parameters.n_named, model._scale > 0
        self._follower = follower_of(parameters.free, model._rotation_options)
        self._named = parameters.standardised_loadings[self._varies, : self._first]
        self._filled = len(filled_factors(parameters.standardised(parameters.unrotated)[:, self._first :]))

    def __call__(self, again: Estimates) -> Outcome:
        first, loadings, phi = self._first, again.loadings[self._varies], again.phi.copy()
        if len(filled_factors(loadings[:, first:])) < self._filled:
            return "a factor came out empty"
        loadings[:, first:], phi[first:, first:], is_found = self._follower.follow(loadings[:, first:])
        if not is_found:
            return "the rotation did not converge"
        if first:
            flipped = np.flatnonzero(np.einsum("ij,ij->j", loadings[:, :first], self._named) < 0)
            for values in (loadings.T, phi, phi.T):
                values[flipped] *= -1
        return loadings, np.where(self._varies, again.uniquenesses, 0.0), phi


def _narrowed(model: FactorModel, estimates: Estimates, factor: float) -> Estimates:
    centres = estimates_of(model)
    return Estimates(*(own + factor * (drawn - own) for own, drawn in zip(centres, estimates, strict=True)))


def _gather(model: FactorModel, outcomes: Iterator[Outcome], count: int) -> tuple[Estimates, dict[str, int]]:
    n, k = model.loadings.shape
    kept = Estimates(np.zeros((count, n, k)), np.zeros((count, n)), np.zeros((count, k, k)))
    failures, filled, varying = Counter[str](), 0, model._parameters.varying
    for outcome in outcomes:
        if isinstance(outcome, str):
            failures[outcome] += 1
        else:
            loadings, kept.uniquenesses[filled], kept.phi[filled] = outcome
            kept.loadings[filled, varying] = loadings
            filled += 1
    return Estimates(*(values[:filled] for values in kept)), dict(failures)
