"""`fit` and `fit_cov`: choose the reader for the input, and hand its covariance to the solver."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._ground.arguments import number_between, one_of, switch
from .._ground.threads import join_threadpoolctl
from .._input import kinds
from .._input.covariance import matrix_source, operator_source
from .._input.faults import check_k
from .._input.sample import tidy_count
from .._input.square import read_matrix
from .._input.suspects import warn_of_rounding
from .fitter import fitter_of
from .options import Callback, Options, check_options, is_automatic, needs_rows
from .solve import fit_or_repair, fit_source

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from .._model import FactorModel

# Each name with its meaning. The last two are lavaan's.
_MISSING = {name: name for name in ("fiml", "drop", "pairwise", "raise")} | {"ml": "fiml", "listwise": "drop"}


def fit(
    X: Any,
    k: int | None = None,
    *,
    prior: bool | None = None,
    pattern: Any = None,
    exposures: Any = None,
    correlated: bool = True,
    covariates: Any = None,
    weights: ArrayLike | None = None,
    halflife: float | None = None,
    missing: str = "fiml",
    center: bool = True,
    shrinkage: float | str = 0.0,
    duplicates: str = "merge",
    method: str = "auto",
    tol: float = 1e-6,
    max_iter: int | None = None,
    init: FactorModel | tuple[ArrayLike, ArrayLike] | None = None,
    n_starts: int | None = None,
    seed: int = 0,
    zero_uniqueness: Any = None,
    min_uniqueness: float = 0.0,
    n_threads: int | None = None,
    callback: Callback | None = None,
    progress: bool = False,
) -> FactorModel:
    """Fit a factor model to data: with k by maximum likelihood, and without it under a fitted prior.

    Parameters
    ----------
    X : array_like, data frame, sparse matrix, Dask array or Moments, shape (rows, n)
        One observation a row. NaN, None and masked entries are gaps. It is never changed.
    k : int, optional
        The number of free factors, ``0 <= k < n``. Without it, the model has those that the data support,
        up to 100.
    prior : bool, optional
        Give the loadings and the noise a prior that is fitted too, and weigh wild rows down. That suits data
        with few rows for their variables. It is on if there is no k. With k, the factors that the data do
        not support are empty. It takes no `shrinkage`, `method`, `n_starts`, `zero_uniqueness` or
        `min_uniqueness`.
    pattern : mapping, vector or table, optional
        Factors that load only on some variables: a mapping from each factor's name to its variables, one
        label for each variable, or a boolean table of variables by factors.
    exposures : table or vector, optional
        Factors whose loadings are known: a table of variables by factors, or one label for each variable,
        which makes indicators. The model's factors come in the order exposures, pattern, free.
    correlated : bool
        Whether the factors of `pattern` and `exposures` correlate with each other. The free ones never
        correlate with them.
    covariates : array_like or data frame, shape (rows, c), optional
        What the mean is regressed on. Text and categories make indicators.
    weights : array_like, shape (rows,), optional
        How many times each row counts. They need not be integers; their sum is `n_obs`.
    halflife : number, optional
        The rows in which a weight halves, counted back from the last, which is the newest. The weights are
        scaled to their effective number.
    missing : {"fiml", "drop", "pairwise", "raise"}
        If there are gaps: maximise the likelihood of what was observed, use the complete rows,
        use each correlation's complete pairs, or refuse. "ml" means "fiml", and "listwise" means "drop".
    center : bool
        False takes the mean to be zero.
    shrinkage : float in [0, 1), or "auto"
        Fit ``(1 - shrinkage) S + shrinkage diag(S)``, which predicts new rows better when rows are few.
        "auto" chooses it by the likelihood of held-out rows.
    duplicates : {"merge", "keep"}
        Fit each group of perfectly correlated variables once, with a warning; or fit every column.
        The model has every column either way.
    method : {"auto", "aml", "em", "lpd"}
        The default solver, or plain steps of Finesso and Spreij's Algorithm 1, of EM, or of Algorithm 2.
        "ml" is the default solver too, but never with the prior.
    tol : float
        How closely the first-order conditions must hold. 0 runs exactly `max_iter` plain steps.
        With the prior: how little a step may still lower the objective, for each value.
    max_iter : int, optional
        The most steps to take. The default depends on the method.
    init : FactorModel or (loadings, noise_variance), optional
        A warm start, in the input's units. It may have another k. A labelled model is matched by name,
        and may lack some of the input's variables.
    n_starts : int, optional
        1 is a single descent, which keeps a warm start in its optimum. More widen the search for
        the best optimum. By default the search is as wide as stays quick.
    seed : int
        Seeds the extra starts. The same input and options give the same result.
    zero_uniqueness : sequence of int or of names, optional
        At most k variables whose noise is held at zero. An integer is a position.
    min_uniqueness : float
        A floor under each uniqueness. 0.005 is that of R's factanal.
    n_threads : int, optional
        By default, as the CPU affinity and quota, OMP_NUM_THREADS and threadpoolctl allow.
    callback : callable, optional
        Called as ``callback(step, objective)`` after each step. A true result stops the fit.
    progress : bool
        Show a progress bar. It needs tqdm.

    Returns
    -------
    FactorModel

    Examples
    --------
    >>> import numpy as np, factorfit
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(500, 2)) @ rng.normal(size=(2, 8)) + rng.normal(size=(500, 8))
    >>> factorfit.fit(X, 2).loadings.shape
    (8, 2)
    >>> factorfit.fit(X).loadings.shape
    (8, 2)
    """
    join_threadpoolctl()
    options = check_options(locals())
    missing = _MISSING[one_of("missing", missing, _MISSING)]
    if options.halflife is not None:
        from .._input.decay import read_decay

        weights = read_decay(X, weights, options.halflife)
    fit_rows = _fit_rows
    if is_automatic(shrinkage):
        from .shrinkage import fit_with_best_shrinkage

        fit_rows = fit_with_best_shrinkage
    if covariates is None:
        return fit_rows(X, weights, missing, options)
    from .covariates import fit_with_covariates

    return fit_with_covariates(fit_rows, X, covariates, weights, missing, options)


def _fit_rows(X: Any, weights: Any, missing: str, options: Options) -> FactorModel:
    return fitter_of(X, weights, missing, options)(options)


def fit_cov(
    S: Any,
    k: int | None = None,
    n_obs: float | None = None,
    *,
    prior: bool | None = None,
    pattern: Any = None,
    exposures: Any = None,
    correlated: bool = True,
    diagonal: ArrayLike | None = None,
    full_check: bool = False,
    shrinkage: float | str = 0.0,
    duplicates: str = "merge",
    method: str = "auto",
    tol: float = 1e-6,
    max_iter: int | None = None,
    init: FactorModel | tuple[ArrayLike, ArrayLike] | None = None,
    n_starts: int | None = None,
    seed: int = 0,
    zero_uniqueness: Any = None,
    min_uniqueness: float = 0.0,
    n_threads: int | None = None,
    callback: Callback | None = None,
    progress: bool = False,
) -> FactorModel:
    """Fit a factor model to a covariance or correlation matrix, by maximum likelihood or with a prior.

    Parameters
    ----------
    S : array_like, data frame, sparse matrix, LinearOperator, Dataset or Polychoric, shape (n, n)
        It may be singular, or one triangle only. An indefinite matrix is repaired, with a warning.
        It is never changed.
    k : int, optional
        The number of free factors, ``0 <= k < n``. Without it, the prior finds those that the data support.
    n_obs : number, optional
        The sample size, which the prior, tests and information criteria need.
    prior : bool, optional
        As for `fit`, but a matrix has no rows to weigh.
    diagonal : array_like, shape (n,)
        The variances. An operator needs them, and no other input takes them.
    full_check : bool
        Check a matrix of more than 500 variables for negative eigenvalues, at a cost of O(n^3).
        Otherwise they are found only if the solver meets one. Smaller matrices are always checked.
    method, tol, max_iter, init, n_starts, seed, zero_uniqueness, min_uniqueness
        As for `fit`.
    pattern, exposures, correlated, shrinkage, duplicates, n_threads, callback, progress
        As for `fit`. `shrinkage` must be a number.

    Returns
    -------
    FactorModel

    Examples
    --------
    >>> import factorfit
    >>> model = factorfit.fit_cov(factorfit.datasets.harman74(), 4)
    >>> model.n_obs, model.converged
    (145, True)
    """
    join_threadpoolctl()
    options = check_options(locals())
    if is_automatic(shrinkage):
        raise needs_rows()
    if n_obs is not None:
        n_obs = tidy_count(number_between("n_obs", n_obs, 0))
    full_check = switch("full_check", full_check)
    if type(S) is not np.ndarray:
        if kinds.is_operator(S) or kinds.is_sparse(S):
            return fit_source(operator_source(S, diagonal, n_obs, full_check, options), options)
        if kinds.is_stream(S):
            raise TypeError("A Moments stands for data: call fit(moments, k), not fit_cov.")
        if kinds.is_published(S) and n_obs is None:
            n_obs = S.n_obs
    if diagonal is not None:
        raise TypeError("diagonal is only for a LinearOperator, as a matrix has its own. Leave it out.")
    values, names = read_matrix(S)
    check_k(options.k, len(values))
    if type(S) is not np.ndarray and kinds.is_polychoric(S):
        from .ordinal import fit_polychoric

        return fit_polychoric(S, n_obs, options)
    source = matrix_source(values, names, n_obs, options.n_threads)
    warn_of_rounding(source.scale, names)
    return fit_or_repair(source, options, full_check)
