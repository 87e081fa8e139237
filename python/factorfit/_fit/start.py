"""A warm start, brought to the variables of this fit. The core brings it to this k."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._ground.types import Floats
from .._input.frames import computed
from .._input.labels import Names, label, match
from .._input.table import read_table, read_vector
from .._input.variables import in_variable_order, row_labels
from .._model import FactorModel

Start = tuple[Floats, Floats]


def read_start(init: Any, n: int, names: Names) -> Start:
    loadings, noise = _arrays(init, names)
    if len(loadings) != n or len(noise) != n:
        raise ValueError(
            f"init has loadings of shape {loadings.shape} and {len(noise)} noise variances, "
            f"but the input has {n} variables. Each needs one row of loadings and one variance."
        )
    faulty = ~(np.isfinite(loadings).all(axis=1) & np.isfinite(noise) & (noise >= 0))
    if faulty.any():
        raise ValueError(
            f"init has a negative noise variance, or a value that is not finite, for variable "
            f"{label(int(faulty.argmax()), names)}. Correct it."
        )
    return loadings, noise


def _arrays(init: Any, names: Names) -> Start:
    if isinstance(init, FactorModel):
        loadings, noise, order = (
            init.unrotated_loadings,
            init.noise_variance,
            match(init.names, names, "init"),
        )
        return (loadings, noise) if order is None else (loadings[order], noise[order])
    if not (isinstance(init, tuple | list) and len(init) == 2):
        raise TypeError(
            f"init must be a FactorModel or a pair (loadings, noise_variance); got {type(init).__name__}."
        )
    first, second = map(computed, init)
    loadings = np.asarray(read_table(first, "init[0]").values, dtype=np.float64)
    noise = read_vector(second, "init[1]")
    # A part without labels is in the order of the part that has them.
    if len(loadings) == len(noise):
        first = second if row_labels(first, names) is None else first
        second = first if row_labels(second, names) is None else second
    return in_variable_order(loadings, first, names, "init[0]"), in_variable_order(
        noise, second, names, "init[1]"
    )
