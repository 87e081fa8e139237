"""A variance split into its parts: that of any combination of variables, and that of a scale's sum score."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._ground.arguments import one_of
from .._input.frames import row_index
from .._input.labels import label
from .._input.variables import read_vectors
from .labelled import labelled
from .parameters import filled_factors

if TYPE_CHECKING:
    from .._ground.types import Floats, Positions
    from .._input.sample import Sample
    from .parameters import Parameters


def attribution(parameters: Parameters, v: Any) -> Any:
    """Two factors share the part that comes from their covariance equally, which is Euler's rule."""
    vectors = read_vectors(v, parameters.names, len(parameters.scale), "v")
    values = np.asarray(vectors.values, dtype=np.float64)
    if len(faulty := np.argwhere(~np.isfinite(values))):
        row, column = faulty[0]
        raise ValueError(
            f"v has {values[row, column]} for variable {label(row, parameters.names)}. Correct it."
        )
    exposure = parameters.common_loadings.T @ values
    parts = np.vstack([exposure * (parameters.phi @ exposure), parameters.noise_variance @ values**2])
    is_vector = vectors.frame is None and np.ndim(vectors.given) == 1
    if row_index(vectors.given) is None:
        return parts[:, 0] if is_vector else parts
    table = labelled(parts, [*parameters.factors, "noise"], vectors.frame and vectors.frame.names)
    return table.iloc[:, 0].rename(getattr(vectors.given, "name", None)) if is_vector else table


class Reliability(NamedTuple):
    """McDonald's omega: the share of a sum score's variance that comes from factors.

    Attributes
    ----------
    total : float
        Of the sum of all variables, from all factors.
    hierarchical : float or None
        Of that sum, from the general factor alone. None if there is none.
    factors : dict of label to float
        Of the sum of each factor's own variables, from all factors.
    specific : dict of label to float
        Of the same sums, from that factor alone.
    """

    total: float
    hierarchical: float | None
    factors: dict[Hashable, float]
    specific: dict[Hashable, float]


def reliability(parameters: Parameters, sample: Sample, convention: str) -> Reliability:
    is_psych = one_of("convention", convention, ("lavaan", "psych")) == "psych"
    keep = parameters.distinct.varying
    standardised = parameters.standardised_loadings[keep]
    general = _general_factor(parameters, standardised)
    units = np.sqrt(parameters.variances[keep]) if is_psych else np.ones(len(keep))
    loadings, unrotated = (
        each[keep] / units[:, None] for each in (parameters.loadings, parameters.unrotated)
    )
    noise = parameters.noise_variance[keep] / units**2
    observed = sample.correlation(keep) if is_psych else None

    def shares(items: Positions) -> tuple[float, float, Floats]:
        """Of the items' sum: the factors' share, the noise's, and each factor's own."""
        keys = np.zeros(len(keep))
        common = parameters.standardised(parameters.unrotated)[keep[items]]
        keys[items] = _keys(common if general is None else standardised[items, general, None])
        explained, left = float(np.sum((keys @ unrotated) ** 2)), float(noise[items].sum())
        variance = explained + left if observed is None else float(keys @ observed @ keys)
        return (
            explained / variance,
            left / variance,
            (keys @ loadings) ** 2 * parameters.phi.diagonal() / variance,
        )

    _, unexplained, own = shares(np.arange(len(keep)))
    result = Reliability(1 - unexplained, None if general is None else float(own[general]), {}, {})
    for factor, items in _scales(standardised, general).items():
        name = parameters.factors[factor]
        result.factors[name], _, own = shares(items)
        result.specific[name] = float(own[factor])
    return result


def _keys(loadings: Floats) -> Floats:
    """An item that goes against the items' leading direction is reversed."""
    if not loadings.size:
        return np.ones(len(loadings))
    direction = np.linalg.eigh(loadings.T @ loadings)[1][:, -1]
    return np.where(loadings @ direction < 0, -1.0, 1.0)


def _general_factor(parameters: Parameters, loadings: Floats) -> int | None:
    """The first of a bifactor rotation, or the only one that all variables have. It correlates with none."""
    if parameters.rotation == "bifactor":
        candidates = np.array([parameters.n_named])
    else:
        candidates = np.flatnonzero((loadings != 0).all(axis=0))
    if len(candidates) != 1 or not loadings.size:
        return None
    correlations = parameters.factor_correlations[candidates[0]]
    return int(candidates[0]) if len(filled_factors(correlations[np.newaxis])) == 1 else None


def _scales(loadings: Floats, general: int | None) -> dict[int, Positions]:
    """A factor's variables are those that it has; or, if it has all, those that load on it most."""
    sizes = np.abs(loadings)
    factors = [j for j in filled_factors(loadings).tolist() if j != general or loadings.shape[1] == 1]
    if not factors:
        return {}
    main = np.take(factors, sizes[:, factors].argmax(axis=1))
    members = {j: np.flatnonzero(main == j if sizes[:, j].all() else sizes[:, j]) for j in factors}
    return {j: items for j, items in members.items() if len(items)}
