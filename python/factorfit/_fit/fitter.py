"""Data that is read once, and can then be fitted with several sets of options."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from .._input.covariance import through_its_root
from .._input.faults import Indefinite
from .._input.readers import read_data
from .._input.sample import Source
from .._input.suspects import doubts_of
from .._input.weights import with_weights
from .solve import fit_source

if TYPE_CHECKING:
    from .._model import FactorModel
    from .options import Options


def fitter_of(X: Any, weights: Any, missing: str, options: Options) -> Callable[[Options], FactorModel]:
    """The later options must keep `center`, and not raise `k`."""
    found = read_data(X, weights, missing, options)
    if isinstance(found, Source):
        return partial(_fit_complete, found)
    from .gaps import fit_with_gaps

    values, names, row_weights = found

    def fit(options: Options) -> FactorModel:
        model = fit_with_gaps(values, names, row_weights, missing, options)
        sample = with_weights(model._sample, row_weights)
        # Only now are the moments known, which spare this a pass.
        if doubts := doubts_of(values, names, row_weights, model.mean, model._scale):
            sample = doubts.noted_in(sample)
        return replace(model, _sample=sample)

    return fit


def _fit_complete(source: Source, options: Options) -> FactorModel:
    try:
        return fit_source(source, options)
    except Indefinite:  # Rows never are. Noise near zero has magnified the rounding of their singular matrix.
        return fit_source(through_its_root(source, options.n_threads), options)
