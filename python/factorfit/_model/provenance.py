"""What made a model, as optional keys of its file's header. A file without them is whole all the same."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._analysis.parameters import read_only
from .._input.ordinal.items import Coding

# The model's fields, with their types. In the header, their names have no leading underscore.
FIELDS = {
    "rotation_optima": int,
    "_rotation_options": dict,
    "_fit_options": dict,
    "_thresholds": list,
    "_codings": list,
}


def to_header(fields: dict[str, Any]) -> dict[str, Any]:
    header = {field.lstrip("_"): fields[field] for field in FIELDS if fields[field] is not None}
    if (target := header.get("rotation_options", {}).get("target")) is not None:
        entries = np.where(np.isnan(target), np.array(None), target).tolist()
        header["rotation_options"] = header["rotation_options"] | {"target": entries}
    return header


def from_header(header: dict[str, Any], shape: tuple[int, ...]) -> dict[str, Any]:
    """`shape` is that of the free loadings. Raises ValueError or TypeError for a value that no model has."""
    fields = {field: header.get(field.lstrip("_")) for field in FIELDS}
    for field, kind in FIELDS.items():
        if not isinstance(fields[field], kind | None):
            raise ValueError(f"{field.lstrip('_')} is {fields[field]!r}")
    if "target" in (options := fields["_rotation_options"] or {}):
        options["target"] = read_only(np.array(options["target"], dtype=np.float64).reshape(shape))
    if (thresholds := fields["_thresholds"]) is not None:
        if len(thresholds) != shape[0]:
            raise ValueError("thresholds has a wrong length")
        fields["_thresholds"] = [None if cuts is None else list(map(float, cuts)) for cuts in thresholds]
    if (codings := fields["_codings"]) is not None:
        counts = [None if cuts is None else len(cuts) for cuts in thresholds or []]
        fields["_codings"] = [Coding.from_stored(*each) for each in zip(codings, counts, strict=True)]
    return fields
