"""The options of a rotation: checked, with every default filled in, and turned into a criterion."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._ground.arguments import number_between, one_of, switch, whole_number
from ..parameters import NEGLIGIBLE_LOADING, Parameters
from . import criteria
from .target import read_target

if TYPE_CHECKING:
    from ..._ground.types import Floats

# Each method, with the options that only it takes and their defaults.
_METHODS: dict[str, dict[str, Any]] = {
    "varimax": {},
    "quartimax": {},
    "equamax": {},
    "promax": {"power": 4},
    "oblimin": {"gamma": 0},
    "geomin": {"delta": 0.01, "oblique": True},
    "bifactor": {"oblique": False},
    "target": {"target": None, "oblique": True},
}
_LOWER_BOUNDS = {"power": 1, "gamma": -np.inf, "delta": 0}
# Large models get fewer starts by default, so that a rotation stays quick.
_LOADINGS_IN_ALL_STARTS = 100_000


class Plan(NamedTuple):
    """`options` are arguments of `rotate`. `goal` is the target's rows for the variables that vary."""

    method: str
    options: dict[str, Any]
    goal: Floats | None

    @property
    def oblique(self) -> bool:
        """Whether the descent is. That of promax is not: its oblique step follows."""
        return self.options.get("oblique", self.method == "oblimin")

    @property
    def correlated(self) -> bool:
        return self.oblique or self.method == "promax"

    def criterion(self, k: int) -> criteria.Criterion:
        if self.goal is not None:
            return criteria.distance_to(self.goal)
        if self.method == "oblimin":
            return criteria.oblimin(self.options["gamma"])
        if self.method == "bifactor":
            return criteria.oblimin(0, general=1)
        if self.method == "geomin":
            return criteria.geomin(self.options["delta"])
        return criteria.orthomax({"quartimax": 0, "equamax": k / 2}.get(self.method, 1))

    def weighted(self, loadings: Floats) -> Floats:
        """After any Kaiser normalisation. A variable with no loading has no direction, so it gets no say."""
        if not self.options["normalize"]:
            return loadings
        lengths = np.linalg.norm(loadings, axis=-1, keepdims=True)
        return loadings / np.where(lengths > NEGLIGIBLE_LOADING, lengths, np.inf)

    def completed(self, loadings: Floats, turn: Floats) -> Floats:
        """The rotation matrix that follows from the descent's. For promax that is the least-squares map to
        the loadings raised to a power, scaled to factors of unit variance."""
        if self.method != "promax":
            return turn
        varimax = (self.weighted(loadings) if self.options["normalize"] == "throughout" else loadings) @ turn
        relative = varimax / np.abs(varimax).max(axis=-2, keepdims=True)
        step = np.linalg.pinv(varimax) @ (np.sign(relative) * np.abs(relative) ** self.options["power"])
        return turn @ (step * np.linalg.norm(np.linalg.pinv(step), axis=-1)[..., np.newaxis, :])


def make_plan(
    parameters: Parameters,
    method: object,
    *,
    normalize: object = None,
    n_starts: object = None,
    seed: object = 0,
    **own: Any,
) -> Plan:
    method = one_of("method", method, _METHODS)
    _refuse_foreign(method, own)
    if not (method == "promax" and isinstance(normalize, str) and normalize == "throughout"):
        normalize = switch("normalize", normalize, default=method in ("varimax", "promax"))
    if isinstance(other := own.get("target"), Parameters) and own.get("oblique") is None:
        own["oblique"] = not np.array_equal(other.phi, np.eye(len(other.phi)))
    options: dict[str, Any] = {"normalize": normalize}
    for name, default in _METHODS[method].items():
        value = default if own.get(name) is None else own[name]
        if name == "target":
            options[name] = read_target(parameters, value)
        elif name == "oblique":
            options[name] = switch(name, value)
        else:
            options[name] = number_between(name, value, low=_LOWER_BOUNDS[name])
    goal = options["target"][parameters.varying] if method == "target" else None
    if n_starts is None:
        size = len(parameters.varying) * parameters.loadings.shape[1]
        is_procrustes = goal is not None and not options["oblique"] and _has_whole_rows(goal)
        n_starts = 1 if is_procrustes else _default_starts(method, size)
    options |= {"n_starts": whole_number("n_starts", n_starts, 1), "seed": whole_number("seed", seed, 0)}
    return Plan(method, options, goal)


def _has_whole_rows(goal: Floats) -> bool:
    """Then the first start is the best orthogonal rotation already."""
    free = np.isnan(goal)
    return bool((free == free[:, :1]).all())


def _default_starts(method: str, n_loadings: int) -> int:
    """These three have the most local optima."""
    effort = 3 if method in ("geomin", "bifactor", "target") else 1
    return int(np.clip(effort * _LOADINGS_IN_ALL_STARTS // max(n_loadings, 1), 1, 10 * effort))


def _refuse_foreign(method: str, options: dict[str, Any]) -> None:
    for name, value in options.items():
        if value is not None and name not in _METHODS[method]:
            owners = " and ".join(repr(other) for other, names in _METHODS.items() if name in names)
            raise ValueError(
                f"{name}= applies to {owners}, not to {method!r}. Drop it, or change the method."
            )
