"""The keywords of a rotation, checked. The core has their defaults."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._ground.arguments import number_between, one_of, switch, whole_number
from ..parameters import Parameters
from .target import read_target

# Each method, with the options that only it takes.
_METHODS = {
    "varimax": (),
    "quartimax": (),
    "equamax": (),
    "promax": ("power",),
    "oblimin": ("gamma",),
    "quartimin": (),
    "geomin": ("delta", "oblique"),
    "bifactor": ("oblique",),
    "target": ("target", "oblique"),
}
_LOWER_BOUNDS = {"power": 1, "gamma": -np.inf, "delta": 0}


def read_options(parameters: Parameters, method: object, given: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """The method's name, and those of the keywords of `rotate` that are not None."""
    method = one_of("method", method, _METHODS)
    options: dict[str, Any] = {}
    for name, value in given.items():
        if value is not None and name != "seed":
            options[name] = _checked(method, name, value)
    if method == "quartimin":  # It is oblimin with the default gamma, 0.
        method = "oblimin"
    if method == "target":
        if isinstance(other := options.get("target"), Parameters):
            options.setdefault("oblique", not np.array_equal(other.phi, np.eye(len(other.phi))))
        options["target"] = read_target(parameters, other)
    options["seed"] = whole_number("seed", given.get("seed", 0), 0)
    return method, options


def _checked(method: str, name: str, value: Any) -> Any:
    if name == "normalize":
        is_throughout = method == "promax" and isinstance(value, str) and value == "throughout"
        return value if is_throughout else switch(name, value)
    if name == "n_starts":
        return whole_number(name, value, 1, np.iinfo(np.intp).max)
    if name not in _METHODS[method]:
        owners = " and ".join(repr(other) for other, names in _METHODS.items() if name in names)
        raise ValueError(f"{name}= applies to {owners}, not to {method!r}. Drop it, or change the method.")
    if name == "oblique":
        return switch(name, value)
    return value if name == "target" else number_between(name, value, low=_LOWER_BOUNDS[name])
