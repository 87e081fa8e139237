"""The result of a fit that Python steers."""

from typing import NamedTuple

import numpy as np

from .._ground.types import Floats, Positions


class Outcome(NamedTuple):
    """What the core's Result holds, for the outer iteration."""

    loadings: Floats
    noise_variance: Floats
    objective: float
    stop_reason: str
    residual: float
    history: Floats
    n_products: int
    n_optima: int
    heywood: Positions
    dependent: Positions
    duplicates: Positions = np.empty((0, 3), np.intp)
