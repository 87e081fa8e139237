"""Parameters that the caller supplies for a model, checked and matched by name."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._analysis.parameters import Parameters
from .._input.arrays import read_vector
from .._input.faults import find_not_finite, require_in_range
from .._input.frames import as_frame, computed, read_numbers
from .._input.labels import Names, keys_of, label, match
from .._input.variables import listed, row_labels, row_order

if TYPE_CHECKING:
    from .._ground.types import Floats

# On the scale of correlations, a smaller fault of phi is taken for rounding.
_ROUNDING = 1e-8


def read_parameters(loadings: Any, noise_variance: Any, mean: Any, names: Any) -> Parameters:
    """On private float64 copies."""
    loadings, noise_variance, mean = map(computed, (loadings, noise_variance, mean))
    values = np.array(read_numbers(loadings, "loadings").values, dtype=np.float64, order="C")
    n = len(values)
    if not n:
        raise ValueError("loadings has no rows. Pass one row for each variable.")
    known = _read_names(names, n) or next(
        filter(None, map(row_labels, (loadings, noise_variance, mean))), None
    )
    if known is not None and len(known) != n:
        known = None  # The vector that has them is refused below, for its length.
    if (order := row_order(loadings, known, "loadings")) is not None:
        values = values[order]
    if entry := find_not_finite(values):
        row, column, value = entry
        raise ValueError(
            f"loadings has {value} for variable {label(row, known)}, factor {column}. Correct it."
        )
    noise = _per_variable(noise_variance, "noise_variance", n, known)
    if noise.min() < 0:
        raise ValueError(
            f"noise_variance is negative ({noise.min():g}) for variable {label(int(noise.argmin()), known)}. "
            "It must be at least 0."
        )
    centre = None if mean is None else _per_variable(mean, "mean", n, known)
    given = Parameters.of(values, noise, centre, names=known)
    require_in_range(given.variances, values.any(axis=1) | (noise > 0), known)
    return given


def with_phi(given: Parameters, phi: Any, loadings: Any) -> Parameters:
    """The same loadings on factors of this covariance. `loadings` may have labels for them."""
    phi, k = computed(phi), given.loadings.shape[1]
    values, columns = read_numbers(phi, "phi")
    if values.shape != (k, k):
        raise ValueError(f"phi has shape {values.shape}, but loadings has {k} factors. Give it ({k}, {k}).")
    frame = as_frame(computed(loadings), "loadings")
    labels = _unless_counting(frame.names if frame else None) or _unless_counting(columns)
    for axis, own in enumerate([row_labels(phi) or _unless_counting(columns), _unless_counting(columns)]):
        if (order := match(own, labels, "phi")) is not None:
            values = values.take(order, axis)
    values = np.array(values, dtype=np.float64)
    root = _root(values, labels)
    result = Parameters.of(given.loadings @ root, given.noise_variance, given.mean, names=given.names)
    require_in_range(result.variances, result.unrotated.any(axis=1) | (given.noise_variance > 0), given.names)
    return replace(
        result, loadings=given.loadings, phi=(values + values.T) / 2, given_map=root, labels=labels
    )


def _root(phi: Floats, labels: Names) -> Floats:
    """F with FF' = phi, which may be singular."""
    if entry := find_not_finite(phi):
        raise ValueError(f"phi has {entry[2]} for factor {label(entry[0], labels)}. Correct it.")
    deviations = np.sqrt(np.where(phi.diagonal() > 0, phi.diagonal(), 1.0))
    correlations = phi / np.outer(deviations, deviations)
    if len(uneven := np.argwhere(np.abs(correlations - correlations.T) > _ROUNDING)):
        first, second = (label(position, labels) for position in uneven[0])
        raise ValueError(f"phi is not symmetric between factors {first} and {second}. Correct it.")
    values, vectors = np.linalg.eigh((correlations + correlations.T) / 2)
    if values.min(initial=0.0) < -_ROUNDING:
        raise ValueError(
            f"phi has the negative eigenvalue {values[0]:.3g}, which no covariance has. Correct it."
        )
    return np.sqrt(phi.diagonal().clip(0))[:, np.newaxis] * (vectors * np.sqrt(values.clip(0))) @ vectors.T


def _unless_counting(labels: Names) -> Names:
    return None if labels is None or keys_of(labels) == tuple(range(len(labels))) else labels


def _read_names(names: Any, n: int) -> Names:
    if names is None:
        return None
    if isinstance(names, str | bytes | set | frozenset) or not np.iterable(names):
        raise TypeError(f"names must be a sequence with one label for each variable; got {names!r}.")
    labels = tuple(names.tolist() if hasattr(names, "tolist") else listed(names))
    if len(labels) != n:
        raise ValueError(f"names has {len(labels)} labels, but loadings has {n} rows. Give one for each.")
    for name in labels:
        if not isinstance(name, Hashable):
            raise TypeError(f"names has {name!r}, which cannot be a label. Use strings, numbers or tuples.")
    return labels


def _per_variable(given: Any, what: str, n: int, names: Names) -> Floats:
    values = read_vector(given, what).copy()
    if len(values) != n:
        raise ValueError(
            f"{what} has {len(values)} entries, but loadings has {n} rows. Both need one for each variable; "
            "loadings has shape (variables, factors)."
        )
    if (order := row_order(given, names, what)) is not None:
        values = values[order]
    if not np.isfinite(values).all():
        position = int(np.isfinite(values).argmin())
        raise ValueError(f"{what} has {values[position]} for variable {label(position, names)}. Correct it.")
    return values
