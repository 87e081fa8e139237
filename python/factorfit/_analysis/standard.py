"""A model on the scale where each variable has unit variance, and the labels of its parts."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from .._model import FactorModel
    from .._types import Floats, Positions

# A standardised loading below this is what the solver's tolerance leaves of a zero.
NEGLIGIBLE_LOADING = 1e-6


def varying(model: FactorModel) -> Positions:
    """Positions of the variables that are not constant."""
    return np.flatnonzero(model._scale > 0)


def standardised(model: FactorModel, loadings: Floats) -> Floats:
    """`loadings` over each variable's standard deviation. A constant variable keeps its zeros."""
    return loadings / np.where(model._scale > 0, model._scale, 1.0)[:, None]


def filled_factors(loadings: Floats) -> Positions:
    """Positions of the columns of standardised `loadings` that are not empty."""
    return np.flatnonzero(np.abs(loadings).max(axis=0, initial=0.0) > NEGLIGIBLE_LOADING)


def explained_variance(pattern: Floats, phi: Floats) -> Floats:
    """Each factor's part of the common variance. The parts add up also where factors correlate."""
    return (phi * (pattern.T @ pattern)).sum(axis=1)


def factor_names(model: FactorModel) -> list[str]:
    return [f"F{j + 1}" for j in range(model.loadings.shape[1])]


def variable_names(model: FactorModel) -> list[str]:
    return [str(name) for name in model.names or range(len(model.noise_variance))]
