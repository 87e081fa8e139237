"""Section 3: the likelihood equations, in the form that holds with zeros in D."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._analysis.definite import read_symmetric, scale_of, standardise
from .._analysis.parameters import Parameters
from .._input.labels import match
from .._model import FactorModel
from ._arguments import read_parameters, require_shape

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from .._ground.types import Floats

# What rounding to float32 can do to a zero eigenvalue, as a share of the largest.
_NEGATIVE_ROUNDING = 1e-6


class Residuals(NamedTuple):
    loadings: Floats
    noise_variance: Floats
    noise_gradient: Floats


def likelihood_residuals(S: ArrayLike, model: FactorModel | tuple[ArrayLike, ArrayLike]) -> Residuals:
    """How far a model is from solving the likelihood equations, in the units of S.

    Parameters
    ----------
    S : array_like, shape (n, n)
        Positive semidefinite. If it and the model have labels, it is put in the model's order.
    model : FactorModel or (H, D)
        D may have zeros. For a rotated model, H is the loadings before rotation.

    Returns
    -------
    loadings : ndarray, shape (n, k)
        ``H - S inv(HH' + D) H``.
    noise_variance : ndarray, shape (n,)
        The diagonal of ``D - (S - HH')``.
    noise_gradient : ndarray, shape (n,)
        The derivative of the divergence in each entry of D. At a zero of D the equations can hold although
        more noise would fit better; at a minimum this is not negative there, and is zero elsewhere.
    """
    target, names = read_symmetric(S, "S")
    if isinstance(model, FactorModel):
        loadings, noise = model.unrotated_loadings, model.noise_variance
        require_shape(target, (len(noise), len(noise)), "S")
        if (order := match(names, model.names, "S")) is not None:
            target = target[np.ix_(order, order)]
    elif isinstance(model, tuple | list) and len(model) == 2:
        loadings, noise = read_parameters(*model, len(target))
    else:
        raise TypeError(f"model must be a FactorModel or a pair (H, D), not {type(model).__name__}.")
    values = np.linalg.eigvalsh(standardise(target, scale_of(target)))
    if (values < -_NEGATIVE_ROUNDING * values.max(initial=0)).any():
        raise ValueError(
            f"S is not positive semidefinite: it has the eigenvalue {values[0]:.3g} on the correlation scale."
        )

    matrix = Parameters.of(loadings, noise)
    misfit = matrix.dense() - target
    return Residuals(
        loadings=loadings - matrix.posterior_mean(target).T,
        noise_variance=misfit.diagonal().copy(),
        noise_gradient=matrix.solve(matrix.solve(misfit).T).diagonal() / 2,
    )
