"""Rotate the loadings of resamples as a model's were, into the same optimum, order and signs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..._ground import _core
from .options import read_options

if TYPE_CHECKING:
    from ..parameters import Parameters

# Standardised loadings that differ by less come from the same rotation.
_SAME_LOADING = 1e-3


def follower_of(parameters: Parameters, options: dict[str, Any] | None) -> _core.Follower:
    """A model that has no record of its options is followed if the defaults give its loadings."""
    unrotated = parameters.standardised(parameters.unrotated)[parameters.varying]
    if parameters.rotation is None or parameters.rotation_matrix is None:
        return _core.Follower(unrotated)
    matrix = parameters.rotation_matrix
    if options is not None or parameters.rotation != "target":
        method, known = read_options(parameters, parameters.rotation, options or {})
        follower = _core.Follower(parameters.unrotated, parameters.scale, method, known, matrix)
        change = follower.follow(unrotated)[0] - unrotated @ matrix
        if options is not None or np.abs(change).max(initial=0.0) <= _SAME_LOADING:
            return follower
    raise ValueError(
        f"The model does not record the options of its {parameters.rotation} rotation, and the defaults "
        "give another. Call rotate again, and pass that model."
    )
