"""Choose the number of factors."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._fit import fit, fit_cov
from ..._ground._core import ledermann_bound
from ..._ground.arguments import number_between, one_of, whole_number
from ..._ground.warnings import FactorFitWarning, SwappedInputWarning, warn
from ..._input import kinds
from ..._input.arrays import read_vector
from ..._input.frames import collected_frame, computed
from ..._input.weights import NORMALISED, look_normalised, weights_caveat
from .design import Design, by_row, design_of, effective_count
from .held_out import Folds
from .parallel import parallel_analysis
from .path import Path
from .penalised import bic, is_miscounted, lowest, scaled_bic, why_bic_misleads
from .prior import scaled, supported_shares
from .result import Selection
from .table import has_indices, with_figures

if TYPE_CHECKING:
    from ..._model import FactorModel

_CRITERIA = ("auto", "bic", "scaled_bic", "prior", "held_out", "parallel")
_LARGEST_DEFAULT = 50
# The default path ends after this many k in a row that do not beat the best.
_PATIENCE = 3


def select_k(
    X: Any,
    ks: int | Iterable[int] | None = None,
    *,
    criterion: str = "auto",
    n_obs: float | None = None,
    n_folds: int = 5,
    folds: Any = None,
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
    criterion : {"auto", "bic", "scaled_bic", "prior", "held_out", "parallel"}
        "auto" takes one that is sound for the input, and the result names it. The others: the lowest BIC;
        the same for the effective number of weighted rows, or from the scaled chi-square of ordinal items;
        the columns that a fit with the prior fills; the least k whose cross-validated log-likelihood is
        within a standard error of the highest, which needs rows; or Horn's parallel analysis, which counts
        the leading eigenvalues that exceed those of pure noise.
    n_obs : number, optional
        The sample size of a matrix. Giving it marks `X` as a matrix.
    n_folds : int
        Random folds for "held_out".
    folds : array_like, shape (rows,), optional
        In their place, a label for each row: the rows with one label are held out together. It implies
        "held_out".
    n_draws, quantile : int, float
        For "parallel": how many noise samples to draw, and the quantile of theirs to exceed.
    seed : int
        Seeds the folds, the draws and the fits.
    **options
        Passed to every call of `fit` or `fit_cov`. Only the chosen fit's warnings are shown.

    Returns
    -------
    Selection
        With `k`, the fitted `model`, the `criterion`, the `table` of candidates, `to_frame()` and `plot()`.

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
    if folds is not None:
        if criterion not in ("auto", "held_out"):
            raise ValueError(
                f'folds is only for criterion="held_out", not "{criterion}". Leave one of them out.'
            )
        criterion = "held_out"
    X = collected_frame(X)
    is_matrix = n_obs is not None or kinds.is_published(X)
    if criterion == "held_out" and (is_matrix or kinds.is_stream(X) or kinds.is_dask(X)):
        raise ValueError(
            'criterion="held_out" needs the rows, in memory. Pass them, or use another criterion.'
        )
    if criterion == "prior" and kinds.is_polychoric(X):
        _warn_unsound(criterion, "it takes polychoric correlations for those of normal data")
    path = Path(fit_cov, X, {**options, "n_obs": n_obs}) if is_matrix else Path(fit, X, options)
    path = _checked(path, X, options)
    first = path.fit(path.least)
    row_options = by_row(X, first, options)
    design = design_of(X, first, row_options)
    candidates = _candidates(ks, first, path.least)
    patience = _PATIENCE if ks is None else len(candidates)

    judged = path
    if criterion == "auto":
        criterion = _sound_criterion(X, first, design, options)
        if first.missing == "pairwise" and not is_matrix:  # Only the likelihood of the rows knows their gaps.
            judged = Path(fit, X, {**options, "missing": "fiml"})
    settings: dict[str, Any] = {"seed": seed}
    if criterion == "parallel":
        if first._parameters.n_named:
            _warn_unsound(criterion, "it counts the named factors too")
        count, rows, drawn = parallel_analysis(
            X, judged, design, max(candidates[-1], 1), n_draws, quantile, rng
        )
        k = _at_most(count, candidates)
        rows = rows if ks is not None else rows[: max(k + _PATIENCE, 10)]
        settings |= {"n_draws": drawn, "quantile": quantile}
    elif criterion == "prior":
        shares = supported_shares(judged, design, candidates[-1])
        k, of_factor = _at_most(len(shares), candidates), dict(enumerate(shares, 1))
        listed = [each for each in candidates if ks is not None or each <= k + 1]
        rows = [{"k": each, "variance_share": of_factor.get(each, 0.0)} for each in listed]
    elif criterion == "held_out":
        held_out = Folds(X, n_folds, folds, rng, row_options, design.n_effective)
        k, rows = held_out.choose(candidates, patience)
        settings["n_folds"] = len(held_out)
    else:
        k, rows = lowest(
            criterion, bic if criterion == "bic" else scaled_bic(design), judged, candidates, patience
        )
        if reason := why_bic_misleads(judged, design, criterion, k, [row["k"] for row in rows]):
            _warn_unsound(criterion, reason)

    model = path.fit(k)
    for warning in path.warnings[k]:
        warn(str(warning), type(warning))
    if ks is None and k == _LARGEST_DEFAULT:
        warn(f"The best k is the largest that is tried by default, {k}. Pass ks to go on.", FactorFitWarning)
    # A large input is fitted no more often than its criterion needs.
    wanted = {row["k"] for row in rows if row["k"] in candidates}
    rows = with_figures(rows, judged, wanted if has_indices(first) else judged.fitted)
    return Selection(k, model, criterion, rows, k == candidates[-1] > 0, settings)


def _checked(path: Path, X: Any, options: dict[str, Any]) -> Path:
    """The first fit checks the input. For normalised weights, `options` gets others, with a new path."""
    first = path.fit(path.least)
    if any(isinstance(warning, SwappedInputWarning) for warning in path.warnings[path.least]):
        raise ValueError(
            "X is square and symmetric, like a covariance matrix. Pass its sample size as n_obs."
        )
    if first.n_obs is not None and look_normalised(first.n_obs):
        options["weights"] = _counting_weights(options.get("weights"), first.n_obs)
        return Path(fit, X, options)
    if (first._sample.facts.typical_weight or 1) < 1 and (caveat := weights_caveat(first._sample.facts)):
        warn(caveat, FactorFitWarning)
    return path


def _sound_criterion(X: Any, first: FactorModel, design: Design, options: dict[str, Any]) -> str:
    if kinds.is_polychoric(X):
        has_test = first.statistics.chi_square is not None
        return "scaled_bic" if has_test and not design.is_wide else "parallel"
    if options.get("prior") or design.is_wide:
        return "prior"
    return "scaled_bic" if is_miscounted(first, design) else "bic"


def _warn_unsound(criterion: str, reason: str) -> None:
    warn(f'criterion="{criterion}" is unsound here: {reason}. Use criterion="auto".', FactorFitWarning)


def _at_most(count: int, candidates: list[int]) -> int:
    return max((k for k in candidates if k <= count), default=candidates[0])


def _counting_weights(weights: Any, total: float) -> Any:
    """Normalised weights, scaled to the effective number of rows. Labelled ones keep their labels."""
    if weights is None:
        raise ValueError(f"n_obs is only {total:.3g}, too few to choose k by. {NORMALISED}")
    count = effective_count(read_vector(computed(weights), "weights"))
    if look_normalised(count):
        raise ValueError(
            f"The weights leave in effect {count:.3g} rows, too few to choose k by. Even them out."
        )
    warn(
        f"The weights sum to {total:.3g} and look normalised, but they count rows. They were scaled to their "
        f"effective number, {count:.4g}. Pass w * w.sum() / (w @ w), or counts, to avoid this warning.",
        FactorFitWarning,
    )
    return scaled(weights, count / total)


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
