"""Rotate a model, by the core. The conventions are in docs/reference/analysis.md."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._ground import _core
from ..._ground.warnings import ConvergenceWarning, warn
from .options import read_options

if TYPE_CHECKING:
    from ..._ground.types import Floats
    from ..parameters import Parameters


class Rotation(NamedTuple):
    method: str
    matrix: Floats
    # The inverse of `matrix`: the rotated factors are this times the unrotated ones.
    factor_map: Floats
    phi: Floats
    # The arguments that make `rotate` give it again, if there are any.
    options: dict[str, Any] | None
    n_optima: int


def rotate(parameters: Parameters, method: str, **options: Any) -> Rotation:
    return _rotate(parameters, parameters.scale, *read_options(parameters, method, options))


def rotate_in_units(parameters: Parameters, method: str, seed: int) -> Rotation:
    """scikit-learn's convention: an orthogonal rotation of the loadings as they are, constants and all."""
    scale = np.full_like(parameters.scale, parameters.scale.max())
    options = read_options(parameters, method, {"normalize": False, "seed": seed})
    return _rotate(parameters, scale, *options)._replace(options=None)


def _rotate(parameters: Parameters, scale: Floats, method: str, options: dict[str, Any]) -> Rotation:
    try:
        matrix, factor_map, phi, defaults, n_optima, converged = _core.rotate(
            parameters.unrotated, scale, method, options, parameters.n_threads
        )
    except _core.InputError as error:
        sentences = (part[0].upper() + part[1:] + "." for part in error.args[0].split("; "))
        raise ValueError(" ".join(sentences)) from None
    if not converged:
        message = "The rotation did not converge. Try fewer factors, more starts or another method."
        warn(message, ConvergenceWarning)
    return Rotation(method, matrix, factor_map, phi, defaults | options, n_optima)
