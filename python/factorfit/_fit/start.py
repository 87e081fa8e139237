"""A warm start, brought to the variables of this fit. The core brings it to this k."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._analysis.parameters import Parameters
from .._ground.types import Floats
from .._input.arrays import read_vector
from .._input.frames import computed, read_table
from .._input.labels import Names, label, match_common
from .._input.named import NamedFactors
from .._input.variables import row_labels
from .._model import FactorModel


def read_start(init: Any, n: int, names: Names, named: NamedFactors | None, k: int) -> Parameters:
    init = init._parameters if isinstance(init, FactorModel) else init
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
    start = Parameters.of(loadings, noise, names=names)
    return start if named is None else _in_structure(start, init, named, k)


def _in_structure(start: Parameters, init: Any, named: NamedFactors, k: int) -> Parameters:
    """With the columns of this fit. Named factors are matched by name, and one that is new gets zeros."""
    known, size = named.exposures.shape[1], named.size + k
    loadings, phi = np.zeros((len(start.scale), size)), np.eye(size)
    if isinstance(init, Parameters) and init.labels is not None:
        places = {name: place for place, name in enumerate(init.labels[: init.n_named or None])}
        own = [j for j, name in enumerate(named.labels) if name in places]
        theirs = [places[named.labels[j]] for j in own]
        loadings[:, own] = _by_name(init.loadings[:, theirs], init.names, start.names)
        phi[np.ix_(own, own)] = init.phi[np.ix_(theirs, theirs)]
        if own and init.named is not None:
            free = start.unrotated[:, init.n_named :][:, :k]
            loadings[:, named.size : named.size + free.shape[1]] = free
    elif not isinstance(init, Parameters) and start.loadings.shape[1] == size:
        loadings[:, known:] = start.loadings[:, known:]
    return replace(start, loadings=loadings, phi=phi)


def _arrays(init: Any, names: Names) -> tuple[Floats, Floats]:
    if isinstance(init, Parameters):
        parts = init.unrotated, init.noise_variance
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
