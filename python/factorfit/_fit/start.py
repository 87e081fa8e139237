"""A warm start, brought to the variables of this fit. The core brings it to this k."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._analysis.parameters import Parameters
from .._ground.types import Floats
from .._input.arrays import read_vector
from .._input.frames import computed, read_table
from .._input.labels import Names, label, match_common
from .._input.variables import row_labels
from .._model import FactorModel


def read_start(init: Any, n: int, names: Names) -> Parameters:
    loadings, noise = _arrays(init, names)
    if len(loadings) != n or len(noise) != n:
        raise ValueError(
            f"init has loadings of shape {loadings.shape} and {len(noise)} noise variances, "
            f"but the input has {n} variables. Each needs one row of loadings and one variance. "
            "To start from other variables, give both the model and the input names."
        )
    faulty = ~(np.isfinite(loadings).all(axis=1) & np.isfinite(noise) & (noise >= 0))
    if faulty.any():
        raise ValueError(
            f"init has a negative noise variance, or a value that is not finite, for variable "
            f"{label(int(faulty.argmax()), names)}. Correct it."
        )
    return Parameters.of(loadings, noise, names=names)


def _arrays(init: Any, names: Names) -> tuple[Floats, Floats]:
    if isinstance(init, FactorModel):
        parts = init.unrotated_loadings, init.noise_variance
        labels = init.names, init.names
    elif isinstance(init, tuple | list) and len(init) == 2:
        first, second = map(computed, init)
        parts = np.asarray(read_table(first, "init[0]").values, np.float64), read_vector(second, "init[1]")
        labels = row_labels(first, names), row_labels(second, names)
        if len(parts[0]) == len(parts[1]):  # A part without labels is in the order of the part that has them.
            labels = labels[0] or labels[1], labels[1] or labels[0]
    else:
        raise TypeError(
            f"init must be a FactorModel or a pair (loadings, noise_variance); got {type(init).__name__}."
        )
    return _by_name(parts[0], labels[0], names), _by_name(parts[1], labels[1], names)


def _by_name(values: Floats, labels: Names, names: Names) -> Floats:
    """A new variable gets zeros, which the core reads as nothing known of it."""
    if (common := match_common(labels, names, "init")) is None:
        return values
    matched = np.zeros((len(names or ()), *values.shape[1:]))
    matched[common[1]] = values[common[0]]
    return matched
