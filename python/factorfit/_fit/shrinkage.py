"""Choose the shrinkage by the likelihood of rows that a fit has not seen."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from .._ground.warnings import collected
from .._input import kinds
from .._input.blocks import row_blocks
from .._input.frames.named import Named
from .._input.observations import Observations, read_observations
from .fitter import fitter_of
from .options import needs_rows

if TYPE_CHECKING:
    from .._ground.types import Floats, Positions
    from .._model import FactorModel
    from .options import Options

_FOLDS = 5
# No more folds are used once this many rows have been held out, and no fold has many more.
_ENOUGH_ROWS = 300
# Rung j of the search has the odds rho / (1 - rho) = _FIRST_ODDS * _RATIO**j.
_FIRST_ODDS, _RATIO, _LOWEST_RUNG, _HIGHEST_RUNG = 0.1, 4.0, -8, 4
_TRIAL_TOLERANCE, _TRIAL_STEPS = 0.05, 30
# The odds that suit the folds are multiplied by this. All the rows need less shrinkage than a part of them,
# and too little forgoes only a part of the gain, where too much can lose it all.
_CAUTION = 0.5


def fit_with_best_shrinkage(X: Any, weights: Any, missing: str, options: Options) -> FactorModel:
    if (
        kinds.is_operator(X)
        or kinds.is_published(X)
        or kinds.is_stream(X)
        or (kinds.is_dask(X) and not kinds.is_dask_frame(X))
    ):
        raise needs_rows()
    rows = read_observations(X, weights, sparse=True)
    fit_all = fitter_of(Named(rows.values, rows.names), rows.weights, missing, options)
    if options.k == 0:
        return fit_all(options._replace(shrinkage=0.0))
    trial = options._replace(
        method="auto",
        tol=_TRIAL_TOLERANCE,
        max_iter=_TRIAL_STEPS,
        n_starts=1,
        callback=None,
        progress=False,
    )
    try:
        with collected():  # The fit of all the rows gives the warnings.
            folds = [_Fold(rows, test, missing, trial) for test in _tests(rows, options.seed)]
            shrinkage = _search(lambda value: sum(fold.loss(value) for fold in folds))
    except ValueError as error:
        with collected():  # A fault that is not the folds' own is raised as it is.
            fit_all(trial._replace(shrinkage=0.5, max_iter=0))
        raise ValueError(
            f'shrinkage="auto" fits a part of the rows, and there: {error} Or give shrinkage as a number.'
        ) from None
    return fit_all(options._replace(shrinkage=shrinkage))


def _tests(rows: Observations, seed: int) -> list[Positions]:
    counted = np.arange(rows.values.shape[0]) if rows.weights is None else np.flatnonzero(rows.weights)
    parts = min(max(_FOLDS, len(counted) // (2 * _ENOUGH_ROWS)), len(counted))
    tests = np.array_split(np.random.default_rng(seed).permutation(counted), parts)
    return [np.sort(test) for test in tests[: math.ceil(_ENOUGH_ROWS / len(tests[0]))]]


class _Fold:
    """Fits without some rows, each started from the last. A weight of zero holds a row out, with no copy."""

    def __init__(self, rows: Observations, test: Positions, missing: str, options: Options) -> None:
        weights = np.ones(rows.values.shape[0]) if rows.weights is None else rows.weights
        others = weights.copy()
        others[test] = 0
        if not kinds.is_sparse(rows.values):
            needed = _only_witnesses(rows.values, others, test)
            others[needed] = weights[needed]
            test = np.setdiff1d(test, needed)
        self._test, self._weights, self._options = rows.values[test], weights[test], options
        self._fit = fitter_of(Named(rows.values, rows.names), others, missing, options)

    def loss(self, shrinkage: float) -> float:
        model = self._fit(self._options._replace(shrinkage=shrinkage))
        if model.stop_reason == "unbounded":
            return math.inf
        self._options = self._options._replace(init=model)
        return -float(self._weights @ model.logpdf(self._test))


def _only_witnesses(values: Any, others: Floats, test: Positions) -> Positions:
    """Rows of `test` that have a variable of which the other rows have no value."""
    unseen, kept = np.arange(values.shape[1]), np.flatnonzero(others)
    for part in row_blocks((len(kept), 8 * len(unseen))):
        unseen = unseen[np.isnan(values[kept[part]][:, unseen]).all(axis=0)]
        if not len(unseen):
            break
    return test[~np.isnan(values[np.ix_(test, unseen)]).all(axis=1)]


def _search(loss: Callable[[float], float]) -> float:
    """Walk down the loss by rungs, and end with a parabola. It is smooth in the logarithm of the odds."""

    @cache
    def at(rung: int) -> float:
        return loss(_shrinkage_at(rung))

    best, step = 0, 1 if at(0) > at(1) else -1
    while _LOWEST_RUNG <= best + step <= _HIGHEST_RUNG and at(best + step) < at(best):
        best += step
    is_bracketed = _LOWEST_RUNG < best < _HIGHEST_RUNG
    if best < -1 and loss(0.0) <= at(best):
        return 0.0
    below, above = (at(best - 1) - at(best), at(best + 1) - at(best)) if is_bracketed else (0.0, 0.0)
    shift = (below - above) / (below + above) / 2 if 0 < below + above < math.inf else 0.0
    return _shrinkage_at(best + shift + math.log(_CAUTION, _RATIO))


def _shrinkage_at(rung: float) -> float:
    odds = _FIRST_ODDS * _RATIO**rung
    return float(f"{odds / (1 + odds):.2g}")
