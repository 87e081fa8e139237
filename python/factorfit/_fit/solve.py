"""Run the core on a checked input, and make the model."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from .._ground import _core
from .._ground.extras import require
from .._ground.memory import require_memory
from .._ground.types import Floats
from .._input.covariance import is_semidefinite, repaired
from .._input.faults import Indefinite, explain
from .._input.labels import Names, describe
from .._input.sample import Source
from .._input.variables import locate
from .._model import FactorModel
from .named import named_fields, read_structure
from .options import Options
from .report import report
from .start import read_start

Observer = Callable[[int, float], bool]


def fit_source(source: Source, options: Options) -> FactorModel:
    options = prepare(source.scale, source.names, source.n_obs, options)
    if source.sample.given.swamped:  # A matrix no longer shows the core which variables these are.
        options = options._replace(merge=False)
    return finish(source, run_core(source.covariance, source.names, options), options)


def fit_or_repair(source: Source, options: Options, full_check: bool, what: str = "S") -> FactorModel:
    """Fit a dense matrix; or, if it turns out to be indefinite, a repaired copy."""
    if not full_check or is_semidefinite(source, options.n_threads):
        with suppress(Indefinite):  # The solver can still meet a negative eigenvalue, and gives up there.
            return fit_source(source, options)
    return fit_source(repaired(source, options.n_threads, what), options)


def prepare(scale: Floats, names: Names, n_obs: float | None, options: Options) -> Options:
    """Check the options against the variables, and put the warm start and the zeros in their terms."""
    k, n, varying = options.k, len(scale), np.count_nonzero(scale)
    if not varying:
        raise ValueError("Every variable is constant, so there is nothing to fit. Check the input.")
    if k >= varying:
        raise ValueError(
            f"k must be less than the number of variables that vary, {varying}; got {k}. Ask for fewer "
            f"factors, as the fit leaves out the constant {describe(np.flatnonzero(scale == 0), names)}."
        )
    if options.prior:
        _require_n_obs(n_obs)
    options = read_structure(options, scale, names)
    k = options.n_factors
    # The solver holds about ten blocks of a few more columns than factors.
    require_memory(80.0 * n * (k + 6), "A fit with this many variables and factors")
    zeros = []
    if options.zero_uniqueness is not None:
        zeros = locate(options.zero_uniqueness, names, n, "zero_uniqueness")
        if len(zeros) > k:
            raise ValueError(
                f"zero_uniqueness has {len(zeros)} variables, but k = {k} factors can explain at most {k} "
                "exactly. List fewer, or raise k."
            )
        if constant := [position for position in zeros if not scale[position]]:
            raise ValueError(f"zero_uniqueness has the constant {describe(constant, names)}. Take that out.")
    start = None if options.init is None else read_start(options.init, n, names, options.named, options.k)
    return options._replace(init=start, zero_uniqueness=zeros, n_obs=n_obs or 0.0)


def _require_n_obs(n_obs: float | None) -> None:
    if n_obs is None:
        raise ValueError(
            "The prior needs to know how many rows are behind the matrix. Pass n_obs, or pass k for maximum "
            "likelihood."
        )
    if n_obs < 2:
        raise ValueError(
            f"The prior needs at least 2 observations, but n_obs is {n_obs:.3g}. Weights count rows: scale "
            "them to sum to the number of observations."
        )


def run_core(data: _core.Covariance | _core.GappedRows, names: Names, options: Options) -> _core.Result:
    """The options must have been prepared."""
    try:
        if options.finds_k:
            options = options._replace(k=_core.FIND_K)
        if options.callback is None and not options.progress:
            return _core.solve(data, options)
        with watching(options) as observer:
            return _core.solve(data, options._replace(callback=observer))
    except _core.InputError as error:
        raise explain(error, names, "S") from None


@contextmanager
def watching(options: Options) -> Iterator[Observer]:
    """One function of (step, objective) that serves both the caller's callback and the progress bar."""
    bar = None
    if options.progress:
        total = options.max_iter if options.tol == 0 and options.max_iter else None
        bar = require("tqdm.auto", "progress").tqdm(desc="factorfit", total=total, unit=" steps")

    def observe(step: int, objective: float) -> bool:
        if bar is not None:
            bar.set_postfix_str(f"objective {objective:.8g}", refresh=False)
            bar.update()
        return options.callback is not None and bool(options.callback(step, objective))

    try:
        yield observe
    finally:
        if bar is not None:
            bar.close()


def finish(source: Source, result: _core.Result, options: Options) -> FactorModel:
    loadings, sample, copies = result.loadings, source.sample, result.duplicates
    if not options.center:
        sample = sample.knowing(uncentred=True)
    if len(copies):
        sample = sample.without(copies[:, 0], int(np.count_nonzero(source.scale)) - len(copies))
    scale = source.scale
    if options.prior:
        # The model's variances are those of a new row, and its objective is not the likelihood.
        scale = np.sqrt(np.einsum("ij,ij->i", loadings, loadings) + result.noise_variance)
        sample = sample.knowing(
            log_likelihood=options.n_obs * result.log_likelihood,
            baseline_log_likelihood=options.n_obs * result.baseline_log_likelihood,
        )
    if options.n_threads != sample.n_threads:
        sample = replace(sample, n_threads=options.n_threads)
    model = FactorModel(
        loadings=loadings,
        noise_variance=result.noise_variance,
        mean=source.mean,
        names=source.names,
        n_obs=source.n_obs,
        objective=result.objective,
        method=options.method,
        stop_reason=result.stop_reason,
        history=result.history,
        n_products=result.n_products,
        n_optima=result.n_optima,
        heywood=result.heywood,
        missing=source.missing,
        _scale=scale,
        _unrotated=loadings,
        shrinkage=options.shrinkage,
        prior=options.prior,
        _copies=copies if len(copies) else None,
        _sample=sample,
        _fit_options=options.to_repeat(),
        coefficients=None if options.covariates is None else result.coefficients,
    )
    if options.named is not None:
        model = replace(model, **named_fields(result, options.named))
    report(model, result, options)
    return model
