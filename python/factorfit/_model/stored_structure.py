"""Named factors and covariates in a model's file, where they make version 3."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.covariates import Covariate
from .._input.named import NamedFactors
from . import stored_labels as labels

if TYPE_CHECKING:
    from .._ground.types import Floats


def to_header(fields: dict[str, Any]) -> dict[str, Any]:
    header: dict[str, Any] = {}
    if fields["_factor_names"] is not None:
        header["factor_names"] = list(map(labels.encode, fields["_factor_names"]))
    if (named := fields["_named"]) is not None:
        header["n_named"] = named.size
        header["structure"] = {
            "n_exposures": named.exposures.shape[1],
            "pattern": [np.flatnonzero(column).tolist() for column in named.pattern.T],
            "correlated": named.correlated,
            "n_parameters": named.n_parameters,
            "unidentified": list(named.unidentified),
            "singular_phi": named.singular_phi,
        }
    if fields["_covariates"] is not None:
        header["covariates"] = [
            [labels.encode(name), None if levels is None else list(map(labels.encode, levels)), skipped]
            for name, levels, skipped in fields["_covariates"]
        ]
    return header


def from_header(header: dict[str, Any], arrays: dict[str, Any]) -> dict[str, Any]:
    """Raises ValueError or TypeError for a value that no model has."""
    k, count = arrays["loadings"].shape[1], header.get("n_named", 0)
    if type(count) is not int or not 0 <= count <= k:
        raise ValueError(f"n_named is {count!r}")
    names = header.get("factor_names")
    if names is not None and len(names := tuple(map(labels.decode, names))) != k:
        raise ValueError("factor_names has a wrong length")
    named = None
    if count:
        structure = header.get("structure") or _implied(arrays["loadings"], arrays["_phi"], count)
        own = tuple(f"F{j + 1}" for j in range(count)) if names is None else names[:count]
        named = _named(structure, own, arrays["loadings"])
    covariates = _covariates(header.get("covariates"), arrays["coefficients"])
    return {"_factor_names": names, "_named": named, "_covariates": covariates}


def _implied(loadings: Floats, phi: Floats | None, count: int) -> dict[str, Any]:
    """A file from C++ has only the model, so its named factors are taken for a pattern."""
    n, k = loadings.shape
    correlated = phi is not None and bool(np.triu(phi[:count, :count], 1).any())
    pattern, free = [np.flatnonzero(column).tolist() for column in loadings.T[:count]], k - count
    pairs = correlated * count * (count - 1) // 2 - free * (free - 1) // 2
    return {
        "n_exposures": 0,
        "pattern": pattern,
        "correlated": correlated,
        "n_parameters": n * (free + 1) + sum(map(len, pattern)) + pairs,
    }


def _named(structure: dict[str, Any], names: tuple[Any, ...], loadings: Floats) -> NamedFactors:
    known, members = structure["n_exposures"], structure["pattern"]
    unidentified = tuple(map(int, structure.get("unidentified", ())))
    if known < 0 or known + len(members) != len(names):
        raise ValueError("structure does not have n_named factors")
    if not all(0 <= factor < loadings.shape[1] for factor in unidentified):
        raise ValueError("unidentified names a factor that is not there")
    pattern = np.zeros((len(loadings), len(members)), dtype=bool)
    for column, positions in zip(pattern.T, members, strict=True):
        column[positions] = True
    return NamedFactors(
        names,
        loadings[:, :known],
        pattern,
        bool(structure["correlated"]),
        int(structure["n_parameters"]),
        unidentified,
        bool(structure.get("singular_phi")),
    )


def _covariates(stored: Any, coefficients: Floats | None) -> tuple[Covariate, ...] | None:
    if coefficients is None:
        return None
    if stored is None:
        return (Covariate(None),) * coefficients.shape[1]
    covariates = tuple(
        Covariate(labels.decode(name), None if levels is None else tuple(map(labels.decode, levels)), skipped)
        for name, levels, skipped in stored
    )
    widths = [each.width if each.skipped in (0, 1) else -1 for each in covariates]
    if min(widths, default=0) < 0 or sum(widths) != coefficients.shape[1]:
        raise ValueError("covariates does not describe the coefficients")
    return covariates
