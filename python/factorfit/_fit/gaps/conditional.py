"""The saturated model of data with gaps, given covariates.

The covariates have no gaps. So the saturated likelihood of both together is theirs times the one that is
wanted, and each part has its own parameters (Anderson, 1957).
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._ground import _core
from ..._input.covariates import fitted_weights

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from ..._ground.types import Floats


class Conditional(NamedTuple):
    """As `_core.Saturated`, with the intercepts for its mean."""

    outcome: str
    variables: list[int]
    log_likelihood: float
    mean: Floats
    covariance: Floats
    unseen: NDArray[np.bool_]


def saturated_given(
    covariates: Floats,
    values: NDArray[Any],
    weights: Floats | None,
    center: bool,
    n_threads: int,
    mean: Floats,
    loadings: Floats,
    noise: Floats,
    copies: list[Any],
    budget: float,
) -> Conditional | _core.Saturated:
    """The other arguments are those of `_core.saturated`."""
    counts = fitted_weights(values, weights, "fiml")
    c, total = covariates.shape[1], counts.sum()
    centre = counts @ covariates / total * center
    own = (counts * (covariates - centre).T) @ (covariates - centre) / total
    start = np.append(mean, centre), np.pad(loadings, ((0, c), (0, 0))), np.append(noise, own.diagonal())
    joint = _core.saturated(
        np.hstack([values, covariates]), counts, center, n_threads, *start, copies, budget
    )
    if joint.outcome != "converged":
        return joint
    between = joint.covariance[:-c, -c:]
    slopes = np.linalg.solve(own, between.T).T
    return Conditional(
        joint.outcome,
        joint.variables[:-c],
        joint.log_likelihood + total / 2 * (np.linalg.slogdet(own)[1] + c * (1 + math.log(2 * math.pi))),
        joint.mean[:-c] - slopes @ centre,
        joint.covariance[:-c, :-c] - slopes @ between.T,
        joint.unseen[:-c, :-c],
    )
