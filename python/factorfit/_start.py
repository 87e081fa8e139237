"""A warm start, brought to the variables and the k of this fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ._input.kinds import is_pandas
from ._input.labels import Names, label, match
from ._input.table import read_table, read_vector
from ._model import FactorModel
from ._types import Floats

if TYPE_CHECKING:
    from ._options import Options

Start = tuple[Floats, Floats]

# The share of the noise that a new factor starts with: the plain steps never move a zero column.
_NEW_FACTOR_SHARE = 1e-4


def read_start(init: Any, scale: Floats, names: Names, options: Options) -> Start:
    loadings, noise = _arrays(init, names)
    if len(loadings) != len(scale) or len(noise) != len(scale):
        raise ValueError(
            f"init has loadings of shape {loadings.shape} and {len(noise)} noise variances, "
            f"but the input has {len(scale)} variables. Each needs one row of loadings and one variance."
        )
    faulty = ~(np.isfinite(loadings).all(axis=1) & np.isfinite(noise) & (noise >= 0))
    if faulty.any():
        raise ValueError(
            f"init has a negative noise variance, or a value that is not finite, for variable "
            f"{label(int(faulty.argmax()), names)}. Correct it."
        )
    if loadings.shape[1] > options.k:
        return _strongest(loadings, noise, scale, options.k)
    if loadings.shape[1] < options.k:
        extra = np.zeros((len(noise), options.k - loadings.shape[1]))
        if options.method != "auto":
            extra += np.random.default_rng(options.seed).standard_normal(extra.shape)
            extra *= np.sqrt(_NEW_FACTOR_SHARE * noise / extra.size)[:, np.newaxis]
        loadings = np.hstack([loadings, extra])
    return loadings, noise


def _arrays(init: Any, names: Names) -> Start:
    if isinstance(init, FactorModel):
        loadings, noise, given = init._unrotated, init.noise_variance, init.names
    elif isinstance(init, tuple | list) and len(init) == 2:
        loadings = np.asarray(read_table(init[0], "init[0]").values, dtype=np.float64)
        noise = read_vector(init[1], "init[1]")
        labelled = (
            is_pandas(init[0]) and set(init[0].index) == set(names or ()) and len(noise) == len(loadings)
        )
        given = tuple(init[0].index) if labelled else None
    else:
        raise TypeError(
            f"init must be a FactorModel or a pair (loadings, noise_variance); got {type(init).__name__}."
        )
    order = match(given, names, "init")
    return (loadings, noise) if order is None else (loadings[order], noise[order])


def _strongest(loadings: Floats, noise: Floats, scale: Floats, k: int) -> Start:
    """Keep the k directions that explain the most, and count the others as noise."""
    standardised = loadings / np.where(scale > 0, scale, np.inf)[:, np.newaxis]
    turned = loadings @ np.linalg.eigh(standardised.T @ standardised)[1][:, ::-1]
    return turned[:, :k], noise + (turned[:, k:] ** 2).sum(axis=1)
