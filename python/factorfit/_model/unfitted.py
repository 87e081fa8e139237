"""The fields of a model that no fit made: one from given parameters, or a part of another."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np

from .._analysis.copies import copies_among
from .._analysis.parameters import Parameters
from .._analysis.record import NOT_FITTED
from .._input.labels import describe, label
from .._input.sample import Sample
from .._input.variables import positions_of
from .given import read_parameters, with_phi

if TYPE_CHECKING:
    from .._ground.types import Floats
    from .._input.named import NamedFactors


def given_fields(loadings: Any, noise_variance: Any, mean: Any, names: Any, phi: Any) -> dict[str, Any]:
    given = read_parameters(loadings, noise_variance, mean, names)
    if phi is not None:
        given = with_phi(given, phi, loadings)
    fields = _common_fields(given.noise_variance, given.scale)
    zeros = fields["heywood"]
    if len(zeros) and Parameters.of(given.unrotated[zeros], np.zeros(len(zeros))).logdet() == -np.inf:
        raise ValueError(
            f"The covariance would be singular: noise_variance is 0 for {describe(zeros, given.names)}, "
            "whose loadings are linearly dependent. Give them a little noise, or drop the redundant ones."
        )
    return fields | {
        "loadings": given.loadings,
        "_unrotated": given.unrotated,
        "_phi": None if phi is None else given.phi,
        "_factor_map": given.given_map,
        "_factor_names": given.labels,
        "mean": given.mean,
        "names": given.names,
    }


def selected_fields(whole: Parameters, variables: Any, **lists: list[Any] | None) -> dict[str, Any]:
    """`lists` are further fields, with an entry for each variable."""
    names = whole.names
    kept = positions_of(variables, names, len(whole.scale), "variables")
    if not kept:
        raise ValueError("variables is empty. Name at least one.")
    repeated, count = Counter(kept).most_common(1)[0]
    if count > 1:
        raise ValueError(f"variables has {label(repeated, names)} more than once. List each one once.")
    return _common_fields(whole.noise_variance[kept], whole.scale[kept], whole.n_threads) | {
        "loadings": whole.loadings[kept],
        "_unrotated": whole.unrotated[kept],
        "_copies": copies_among(whole.copies, kept),
        "_named": whole.named and _named_among(whole, whole.named, kept),
        "coefficients": None if whole.coefficients is None else whole.coefficients[kept],
        "mean": None if whole.mean is None else whole.mean[kept],
        "names": None if names is None else tuple(names[position] for position in kept),
        **{field: [own[position] for position in kept] for field, own in lists.items() if own is not None},
    }


def _named_among(whole: Parameters, named: NamedFactors, kept: list[int]) -> NamedFactors:
    """Each variable that goes takes its noise and its free loadings along."""
    gone = np.setdiff1d(whole.distinct.varying, kept)
    lost = len(gone) + named.free_loadings(whole.loadings.shape[1] - named.size)[gone].sum()
    return named._replace(
        exposures=named.exposures[kept],
        pattern=named.pattern[kept],
        n_parameters=named.n_parameters - int(lost),
    )


def _common_fields(noise: Floats, scale: Floats, n_threads: int = 0) -> dict[str, Any]:
    if not scale.any():
        raise ValueError("Every variable of this model would be constant. Include one that has a variance.")
    return {
        "noise_variance": noise,
        "n_obs": None,
        "missing": None,
        "shrinkage": 0.0,
        "prior": False,
        "objective": np.nan,
        "method": "none",
        "stop_reason": NOT_FITTED,
        "history": np.array([np.nan]),
        "n_products": 0,
        "n_optima": 0,
        "heywood": np.flatnonzero((noise == 0) & (scale > 0)),
        "_scale": scale,
        "_sample": Sample(None, n_threads=n_threads),
    }
