"""Data that is read once, and can then be fitted with several sets of options."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.data import dense_source
from .._input.faults import FoundGap
from .._input.observations import read_observations
from .._input.readers import special_source
from .._input.weights import note_weights
from .solve import fit_source

if TYPE_CHECKING:
    from .._model import FactorModel
    from .options import Options


def fitter_of(X: Any, weights: Any, missing: str, options: Options) -> Callable[[Options], FactorModel]:
    """The later options must keep `center`, and not raise `k`."""
    if type(X) is not np.ndarray and (source := special_source(X, weights, missing, options)):
        return partial(fit_source, source)
    values, names, row_weights = read_observations(X, weights)
    try:
        return partial(fit_source, dense_source(values, names, row_weights, options))
    except FoundGap as gap:
        if missing == "raise":
            raise gap.refusal('Fill it in, or pass missing="fiml", "drop" or "pairwise".') from None
    from .gaps import fit_with_gaps

    def fit(options: Options) -> FactorModel:
        model = fit_with_gaps(values, names, row_weights, missing, options)
        note_weights(model._sample.facts, row_weights)
        return model

    return fit
