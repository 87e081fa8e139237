"""Choose the number of factors."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._analysis.spectrum import (
    filled_eigenvalues,
    leading_eigenvalues,
    noise_eigenvalues,
    ordinal_eigenvalues,
)
from ..._fit import fit, fit_cov
from ..._ground._core import ledermann_bound
from ..._ground.arguments import number_between, one_of, whole_number
from ..._ground.warnings import FactorFitWarning, SwappedInputWarning, warn
from ..._input import kinds
from ..._input.arrays import read_vector
from ..._input.frames import collected_frame, computed, read_table
from ..._input.weights import NORMALISED, look_normalised, weights_caveat
from .held_out import Folds
from .path import Path, Row, walk
from .result import Selection

if TYPE_CHECKING:
    from ..._ground.types import Floats
    from ..._model import FactorModel

_CRITERIA = ("bic", "held_out", "parallel")
_LARGEST_DEFAULT = 50
# The default path ends after this many k in a row that do not beat the best.
_PATIENCE = 3


def select_k(
    X: Any,
    ks: int | Iterable[int] | None = None,
    *,
    criterion: str = "bic",
    n_obs: float | None = None,
    n_folds: int = 5,
    n_draws: int = 100,
    quantile: float = 0.95,
    seed: int = 0,
    **options: Any,
) -> Selection:
    """Choose the number of factors, along a path of warm-started fits.

    Parameters
    ----------
    X : array_like or data frame, shape (rows, n) or (n, n)
        Data, as for `fit`; what `polychoric` returns; or, with `n_obs`, a covariance or correlation matrix.
    ks : int or iterable of int, optional
        The candidates; an integer stands for 0 to that number. By default the path starts at 0 and ends
        3 past the best so far, at the largest identifiable k, or at 50.
    criterion : {"bic", "held_out", "parallel"}
        The lowest BIC; the least k whose cross-validated log-likelihood is within a standard error of the
        highest, which needs rows; or Horn's parallel analysis, which counts the leading eigenvalues
        that exceed those of pure noise.
    n_obs : number, optional
        The sample size of a matrix. Giving it marks `X` as a matrix.
    n_folds : int
        Folds for "held_out".
    n_draws, quantile : int, float
        For "parallel": how many noise samples to draw, and the quantile of theirs to exceed.
    seed : int
        Seeds the folds, the draws and the fits.
    **options
        Passed to every call of `fit` or `fit_cov`. Only the chosen fit's warnings are shown.

    Returns
    -------
    Selection
        With `k`, the fitted `model`, the `table` of candidates, `to_frame()` and `plot()`.

    Examples
    --------
    >>> import factorfit
    >>> factorfit.select_k(factorfit.datasets.harman74(), criterion="parallel").k
    3
    """
    criterion = one_of("criterion", criterion, _CRITERIA)
    n_folds, n_draws = whole_number("n_folds", n_folds, 2), whole_number("n_draws", n_draws, 1)
    quantile = number_between("quantile", quantile, 0, 1)
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    options["seed"] = seed
    X = collected_frame(X)
    is_matrix = n_obs is not None or kinds.is_published(X)
    if criterion == "held_out" and (is_matrix or kinds.is_stream(X) or kinds.is_dask(X)):
        raise ValueError(
            'criterion="held_out" needs the rows, in memory. Pass them, or use "bic" or "parallel".'
        )
    path = Path(fit_cov, X, {**options, "n_obs": n_obs}) if is_matrix else Path(fit, X, options)

    # The first fit checks the input, and tells its size.
    first = path.fit(path.least)
    if any(isinstance(warning, SwappedInputWarning) for warning in path.warnings[path.least]):
        raise ValueError(
            "X is square and symmetric, like a covariance matrix. Pass its sample size as n_obs."
        )
    if first.n_obs is not None and look_normalised(first.n_obs):
        options["weights"] = _counting_weights(options.get("weights"), first.n_obs)
        path = Path(fit, X, options)
        first = path.fit(path.least)
    elif caveat := weights_caveat(first._sample.facts):
        warn(caveat, FactorFitWarning)
    candidates = _candidates(ks, first, path.least)
    patience = _PATIENCE if ks is None else len(candidates)
    if criterion == "parallel":
        rows = _parallel_analysis(X, first, candidates[-1], n_draws, quantile, rng, options)
        count = next((row["k"] - 1 for row in rows if row["eigenvalue"] <= row["threshold"]), len(rows))
        k = max((k for k in candidates if k <= count), default=candidates[0])
        rows = rows if ks is not None else rows[: max(k + _PATIENCE, 10)]
    elif criterion == "held_out":
        k, rows = Folds(X, n_folds, rng, options).choose(candidates, patience)
    else:
        k, rows = _by_bic(path, candidates, patience)

    model = path.fit(k)
    for warning in path.warnings[k]:
        warn(str(warning), type(warning))
    if ks is None and k == _LARGEST_DEFAULT:
        warn(f"The best k is the largest that is tried by default, {k}. Pass ks to go on.", FactorFitWarning)
    settings: dict[str, dict[str, Any]] = {
        "parallel": {"n_draws": n_draws, "quantile": quantile},
        "held_out": {"n_folds": n_folds},
    }
    return Selection(
        k, model, criterion, rows, k == candidates[-1] > 0, {"seed": seed, **settings.get(criterion, {})}
    )


def _counting_weights(weights: Any, total: float) -> Any:
    """Normalised weights, scaled to the effective number of rows. Labelled ones keep their labels."""
    if weights is None:
        raise ValueError(f"n_obs is only {total:.3g}, too few to choose k by. {NORMALISED}")
    shares = read_vector(computed(weights), "weights") / total
    count = 1 / float(shares @ shares)
    if look_normalised(count):
        raise ValueError(
            f"The weights leave in effect {count:.3g} rows, too few to choose k by. Even them out."
        )
    warn(
        f"The weights sum to {total:.3g} and look normalised, but they count rows. They were scaled to their "
        f"effective number, {count:.4g}. Pass w * w.sum() / (w @ w), or counts, to avoid this warning.",
        FactorFitWarning,
    )
    return (
        weights * (count / total)
        if hasattr(weights, "__mul__") and hasattr(weights, "shape")
        else shares * count
    )


def _candidates(ks: int | Iterable[int] | None, model: FactorModel, least: int) -> list[int]:
    n, distinct = len(model._parameters.varying), len(model._parameters.distinct.varying)
    if ks is None:
        identifiable = ledermann_bound(distinct)
        most = int(min(identifiable, (model.n_obs or math.inf) - 2, _LARGEST_DEFAULT))
        return list(range(least, max(most, least) + 1))
    if not np.iterable(ks):
        ks = range(least, whole_number("ks", ks, least, n - 1) + 1)
    candidates = sorted({whole_number("Each of ks", k, least, n - 1) for k in ks})
    if not candidates:
        raise ValueError("ks is empty. List the numbers of factors to try, or leave it out.")
    # A larger k is fitted to the copies too, so its likelihood is of other variables.
    return [k for k in candidates if k < distinct] or candidates


def _by_bic(path: Path, candidates: list[int], patience: int) -> tuple[int, list[Row]]:
    def bic(k: int) -> Any:
        return path.fit(k).statistics.bic

    tried, rows = walk(bic, candidates, patience), []
    for k in tried:
        model = path.fit(k)
        figures = {name: getattr(model.statistics, name) for name in ("log_likelihood", "aic", "bic")}
        n_heywood = int(np.count_nonzero(model._parameters.distinct.scale[model.heywood]))
        rows.append({"k": k, **figures, "n_heywood": n_heywood, "converged": model.converged})
    return min(tried, key=bic), rows


def _parallel_analysis(
    X: Any,
    model: FactorModel,
    most: int,
    n_draws: int,
    quantile: float,
    rng: np.random.Generator,
    options: dict[str, Any],
) -> list[Row]:
    count = max(most, 1)
    if kinds.is_polychoric(X):
        threads = options.get("n_threads") or 0
        keep, n_obs = model._parameters.distinct.varying, model.n_obs or X.n_obs
        observed, draws = ordinal_eigenvalues(X, keep, n_obs, count, n_draws, rng, threads)
    else:
        observed, draws = _normal_eigenvalues(X, model, count, n_draws, rng, options)
    thresholds = np.quantile(draws, quantile, axis=0)
    return [{"k": j + 1, "eigenvalue": observed[j], "threshold": thresholds[j]} for j in range(count)]


def _normal_eigenvalues(
    X: Any, model: FactorModel, count: int, n_draws: int, rng: np.random.Generator, options: dict[str, Any]
) -> tuple[Floats, list[Floats]]:
    keep, gaps = model._parameters.distinct.varying, None
    n_obs = max(round(model.n_obs or 0), 2)
    if model.missing in ("fiml", "pairwise") and options.get("weights") is None:
        # The noise gets the same gaps and the same treatment, so the comparison stays fair.
        data = read_table(X).values[:, keep].astype(np.float64)
        observed, gaps = filled_eigenvalues(data, count), np.isnan(data)
    else:
        observed = leading_eigenvalues(model._record.sample, len(model.noise_variance), count)
    return observed, [noise_eigenvalues(n_obs, len(keep), count, rng, gaps) for _ in range(n_draws)]
