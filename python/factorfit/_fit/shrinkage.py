"""Choose the shrinkage by the likelihood of rows that a fit has not seen.

Shrinking a fitted model is nearly the same as fitting the shrunk matrix. So one rough fit for each fold tells
the likelihood at every shrinkage nearby.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._analysis.law import measure_rows
from .._ground.warnings import collected
from .._input import kinds
from .._input.arrays import row_blocks
from .._input.frames import Named
from .._input.rows import Observations, read_observations
from .fitter import fitter_of
from .options import needs_rows

if TYPE_CHECKING:
    from .._analysis.parameters import Parameters
    from .._ground.types import Floats, Positions
    from .._model import FactorModel
    from .options import Options

_FOLDS, _MOST_ROWS_IN_FOLD = 5, 600
# Rung j of the search has the odds rho / (1 - rho) = _FIRST_ODDS * _RATIO**j.
_FIRST_ODDS, _RATIO, _LOWEST_RUNG, _HIGHEST_RUNG = 0.1, 4.0, -13, 4
# A fit tells little of a shrinkage that is more rungs below its own, as the noise is then a small difference.
_REACH = 2
# A density that is higher by less than this share is worth neither a lower rung nor leaving the plain fit.
_LEAST_GAIN = 0.01
_TRIAL_TOLERANCE, _TRIAL_STEPS = 0.02, 30
_LEAST_UNIQUENESS = 1e-9
# The odds that suit the folds are multiplied by this. All the rows need less shrinkage than a part of them,
# and too little forgoes only a part of the gain, where too much can lose it all.
_CAUTION = 0.5


def fit_with_best_shrinkage(X: Any, weights: Any, missing: str, options: Options) -> FactorModel:
    is_lazy = kinds.is_dask(X) and not kinds.is_dask_frame(X)
    if is_lazy or kinds.is_stream(X) or kinds.is_operator(X) or kinds.is_published(X):
        raise needs_rows()
    rows = read_observations(X, weights, sparse=True)
    fit_all = fitter_of(Named(rows.values, rows.names), rows.weights, missing, options)
    if options.k == 0 and not options.has_named:
        return fit_all(options)
    trial = options._replace(
        method="auto",
        tol=_TRIAL_TOLERANCE,
        max_iter=_TRIAL_STEPS,
        n_starts=1,
        callback=None,
        progress=False,
        covariates=None,
    )
    try:
        with collected():  # The fit of all the rows gives the warnings.
            shrinkage = _search(rows, missing, trial)
    except ValueError as error:
        with collected():  # A fault that is not the folds' own is raised as it is.
            fit_all(trial._replace(shrinkage=0.5, max_iter=0))
        raise ValueError(
            f'shrinkage="auto" fits a part of the rows, and there: {error} Or give shrinkage as a number.'
        ) from None
    return fit_all(options._replace(shrinkage=shrinkage))


def _search(rows: Observations, missing: str, options: Options) -> float:
    """Each fold is fitted at the best rung so far, and has its say on the next."""
    folds: list[_Fold] = []

    def loss(rung: float) -> float:
        return sum(fold.loss(rung) for fold in folds) / (sum(fold.weight for fold in folds) or 1.0)

    def is_better(rung: int, best: int) -> bool:
        margin = _LEAST_GAIN if rung < min(best, -2) else 0.0
        return _LOWEST_RUNG <= rung <= _HIGHEST_RUNG and loss(rung) < loss(best) - margin

    best = 0
    for test in _tests(rows, options.seed):
        folds.append(_Fold(rows, test, missing, options))
        reach = _HIGHEST_RUNG
        while reach >= best:
            folds[-1].fit(best)
            reach = best - _REACH
            step = 1 if is_better(best + 1, best) else -1
            while best > reach and is_better(best + step, best):
                best += step
        folds[-1].release()
    if best == _LOWEST_RUNG or loss(-math.inf) <= loss(best) + _LEAST_GAIN:
        return 0.0
    # The loss is smooth in the logarithm of the odds, so a parabola places its least value.
    below, above = loss(best - 1) - loss(best), loss(best + 1) - loss(best)
    shift = (below - above) / (below + above) / 2 if min(below, above) > 0 else 0.0
    return float(f"{_shrinkage_at(best + shift + math.log(_CAUTION, _RATIO)):.2g}")


def _shrinkage_at(rung: float) -> float:
    odds = _FIRST_ODDS * _RATIO**rung
    return odds / (1 + odds)


def _tests(rows: Observations, seed: int) -> list[Positions]:
    counted = np.arange(rows.values.shape[0]) if rows.weights is None else np.flatnonzero(rows.weights)
    chosen = np.random.default_rng(seed).permutation(counted)[: _FOLDS * _MOST_ROWS_IN_FOLD]
    return [np.sort(test) for test in np.array_split(chosen, min(_FOLDS, len(chosen)))]


class _Fold:
    """Some rows, and a fit of the others. A weight of zero holds a row out, with no copy."""

    def __init__(self, rows: Observations, test: Positions, missing: str, options: Options) -> None:
        weights = np.ones(rows.values.shape[0]) if rows.weights is None else rows.weights
        others = weights.copy()
        others[test] = 0
        if not kinds.is_sparse(rows.values):
            needed = _only_witnesses(rows.values, others, test)
            others[needed] = weights[needed]
            test = np.setdiff1d(test, needed)
        self._test, self._weights, self._options = rows.values[test], weights[test], options
        self.weight = float(self._weights.sum())
        self._fitter = fitter_of(Named(rows.values, rows.names), others, missing, options)

    def fit(self, rung: int) -> None:
        options = self._options._replace(shrinkage=_shrinkage_at(rung))
        try:
            model = self._fitter(options)
        except ValueError:  # Without these rows, fewer variables may vary than the options need.
            options = options._replace(zero_uniqueness=None)
            varying = self._fitter(options._replace(k=0))._parameters.varying
            model = self._fitter(options._replace(k=min(options.k, len(varying) - 1)))
        self._parameters, self._shrinkage = model._parameters, options.shrinkage
        self._options = self._options._replace(init=model)
        self._losses: dict[float, float] = {}

    def release(self) -> None:
        """No more fits follow, so what was made of the other rows can go."""
        del self._fitter

    def loss(self, rung: float) -> float:
        if rung not in self._losses:
            self._losses[rung] = _loss(self._shrunk_to(_shrinkage_at(rung)), self._test, self._weights)
        return self._losses[rung]

    def _shrunk_to(self, shrinkage: float) -> Parameters:
        fitted = self._parameters
        kept, variances = (1 - shrinkage) / (1 - self._shrinkage), fitted.scale**2
        floor = np.maximum(
            fitted.noise_variance * min(shrinkage / self._shrinkage, 1),
            variances * max(self._options.min_uniqueness, _LEAST_UNIQUENESS),
        )
        noise = np.maximum(kept * fitted.noise_variance + (1 - kept) * variances, floor)
        loadings = math.sqrt(kept) * fitted.unrotated
        return replace(fitted, unrotated=loadings, loadings=loadings, noise_variance=noise)


def _loss(model: Parameters, rows: Any, weights: Floats) -> float:
    """Minus the log-likelihood."""
    return -float(weights @ measure_rows(model, rows, as_log_density=True))


def _only_witnesses(values: Any, others: Floats, test: Positions) -> Positions:
    """Rows of `test` that have a variable of which the other rows have no value."""
    kept = np.flatnonzero(others)
    unseen = np.flatnonzero(np.isnan(values[kept[:1]]).all(axis=0))
    for part in row_blocks((len(kept), 8 * values.shape[1])):
        if not len(unseen):
            break
        unseen = unseen[np.isnan(values[np.ix_(kept[part], unseen)]).all(axis=0)]
    return test[~np.isnan(values[np.ix_(test, unseen)]).all(axis=1)]
