"""Rotate a model. The conventions are in docs/analysis.md."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._ground.arguments import number_between, one_of, switch, whole_number
from ..._ground.warnings import ConvergenceWarning, warn
from ..parameters import NEGLIGIBLE_LOADING, explained_variance, filled_factors
from . import criteria
from .descent import Descent, merges_factors, nearest_orthogonal

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from ..._ground.types import Floats
    from ..parameters import Parameters

# Each method, with the options that only it takes.
_METHODS: dict[str, tuple[str, ...]] = {
    "varimax": (),
    "quartimax": (),
    "equamax": (),
    "promax": ("power",),
    "oblimin": ("gamma",),
    "geomin": ("delta", "oblique"),
    "target": ("target", "oblique"),
}
# Large models get fewer starts by default, so that a rotation stays quick.
_LOADINGS_IN_ALL_STARTS = 100_000


class Rotation(NamedTuple):
    method: str
    matrix: Floats
    phi: Floats


def rotate(
    parameters: Parameters,
    method: str = "varimax",
    *,
    normalize: bool | str | None = None,
    target: ArrayLike | None = None,
    oblique: bool | None = None,
    power: float | None = None,
    gamma: float | None = None,
    delta: float | None = None,
    n_starts: int | None = None,
    seed: int = 0,
) -> Rotation:
    method = one_of("method", method, _METHODS)
    _refuse_foreign(method, target=target, oblique=oblique, power=power, gamma=gamma, delta=delta)
    throughout = method == "promax" and isinstance(normalize, str) and normalize == "throughout"
    normalize = throughout or switch("normalize", normalize, default=method in ("varimax", "promax"))
    oblique = switch("oblique", oblique, default=method in ("oblimin", "geomin", "target"))
    power = number_between("power", 4 if power is None else power, low=1)

    loadings = parameters.standardised(parameters.unrotated)[parameters.varying]
    k = loadings.shape[1]
    goal = _read_target(parameters, target) if method == "target" else None
    turned = filled_factors(loadings) if goal is None else np.arange(k)
    criterion = _criterion(method, len(turned), goal, gamma, delta)
    n_starts = (
        _default_starts(method, loadings) if n_starts is None else whole_number("n_starts", n_starts, 1)
    )
    seed = whole_number("seed", seed, 0)

    matrix = np.eye(k)
    if len(turned) > 1 and len(filled_factors(loadings)):
        part = loadings[:, turned]
        weighted = _unit_rows(part) if normalize else part
        turn = _best_rotation(weighted, criterion, oblique, n_starts, seed, goal)
        if method == "promax":
            turn = turn @ _promax((weighted if throughout else part) @ turn, power)
        matrix[np.ix_(turned, turned)] = turn
    if merges_factors(matrix):
        raise ValueError(
            f"The {method} rotation merges two factors into one. Fit fewer factors, or rotate less "
            "obliquely: a lower gamma or power, a fuller target, or an orthogonal method."
        )
    return _rotation(method, _arranged(loadings, matrix, goal), oblique or method == "promax")


def rotate_in_units(parameters: Parameters, method: str, seed: int) -> Rotation:
    """scikit-learn's convention: an orthogonal rotation of the loadings as they are, constants and all."""
    turned = filled_factors(parameters.standardised(parameters.unrotated))
    loadings = parameters.unrotated / parameters.scale.max()
    matrix = np.eye(loadings.shape[1])
    if len(turned) > 1:
        criterion, n_starts = _criterion(method, len(turned)), _default_starts(method, loadings)
        matrix[np.ix_(turned, turned)] = _best_rotation(loadings[:, turned], criterion, False, n_starts, seed)
    return _rotation(method, _arranged(loadings, matrix), correlated=False)


def _best_rotation(
    loadings: Floats,
    criterion: criteria.Criterion,
    oblique: bool,
    n_starts: int,
    seed: int,
    target: Floats | None = None,
) -> Floats:
    """The rotation matrix of the best of `n_starts` descents."""
    rng = np.random.default_rng(seed)
    k = loadings.shape[1]
    first = np.eye(k) if target is None else nearest_orthogonal(loadings.T @ np.nan_to_num(target))
    descent = Descent(loadings, criterion, oblique)
    # The nudge matters for symmetric designs, whose unrotated loadings sit exactly on a saddle.
    first += 1e-3 * rng.standard_normal((k, k))
    best = descent.best(first, (nearest_orthogonal(rng.standard_normal((k, k))) for _ in range(n_starts - 1)))
    if not (best.stationary() or merges_factors(best.axes)):
        message = "The rotation did not converge. Try fewer factors, more starts or another method."
        warn(message, ConvergenceWarning)
    return descent.rotation_matrix(best.axes)


def _arranged(loadings: Floats, matrix: Floats, target: Floats | None = None) -> Floats:
    """`matrix`, with its factors by falling variance and each with a positive sum of loadings.

    A target fixes the order, and the sign of each factor for which it has an entry other than zero.
    """
    pattern = loadings @ matrix
    if not pattern.size:
        return matrix
    sums, sizes = pattern.sum(axis=0), np.abs(pattern)
    first_large = (sizes >= sizes.max(axis=0) / 2).argmax(axis=0)
    balanced = np.abs(sums) <= NEGLIGIBLE_LOADING * sizes.sum(axis=0)
    flip = np.where(balanced, pattern[first_large, np.arange(len(sums))], sums) < 0
    if target is not None:
        guided = np.nan_to_num(target)
        flip = np.where(guided.any(axis=0), (guided * pattern).sum(axis=0) < 0, flip)
        return np.where(flip, -matrix, matrix)
    order = np.argsort(-explained_variance(pattern, _correlations(matrix)), kind="stable")
    return np.where(flip, -matrix, matrix)[:, order]


def _rotation(method: str, matrix: Floats, correlated: bool) -> Rotation:
    return Rotation(method, matrix, _correlations(matrix) if correlated else np.eye(len(matrix)))


def _correlations(matrix: Floats) -> Floats:
    axes = np.linalg.inv(matrix)
    phi = axes @ axes.T
    np.fill_diagonal(phi, 1.0)
    return phi


def _default_starts(method: str, loadings: Floats) -> int:
    """Geomin and partial targets have the most local optima."""
    effort = 3 if method in ("geomin", "target") else 1
    return int(np.clip(effort * _LOADINGS_IN_ALL_STARTS // max(loadings.size, 1), 1, 10 * effort))


def _criterion(
    method: str, k: int, target: Floats | None = None, gamma: float | None = None, delta: float | None = None
) -> criteria.Criterion:
    if target is not None:
        return criteria.distance_to(target)
    if method == "oblimin":
        return criteria.oblimin(number_between("gamma", 0 if gamma is None else gamma))
    if method == "geomin":
        return criteria.geomin(number_between("delta", 0.01 if delta is None else delta, low=0))
    return criteria.orthomax({"quartimax": 0, "equamax": k / 2}.get(method, 1))


def _unit_rows(loadings: Floats) -> Floats:
    """Kaiser's normalisation. A variable with no loading has no direction, so it gets no say."""
    lengths = np.linalg.norm(loadings, axis=1, keepdims=True)
    return loadings / np.where(lengths > NEGLIGIBLE_LOADING, lengths, np.inf)


def _promax(varimax: Floats, power: float) -> Floats:
    """The least-squares map to the loadings raised to `power`, scaled to factors of unit variance."""
    relative = varimax / np.abs(varimax).max(axis=0)
    turn = np.linalg.lstsq(varimax, np.sign(relative) * np.abs(relative) ** power, rcond=None)[0]
    return turn * np.linalg.norm(np.linalg.pinv(turn), axis=1)


def _refuse_foreign(method: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None and name not in _METHODS[method]:
            owners = " and ".join(repr(other) for other, names in _METHODS.items() if name in names)
            raise ValueError(
                f"{name}= applies to {owners}, not to {method!r}. Drop it, or change the method."
            )


def _read_target(parameters: Parameters, target: Any) -> Floats:
    """The target's rows for the variables that vary. A labelled frame is matched by name."""
    shape = parameters.loadings.shape
    if target is None:
        raise ValueError(
            f"Target rotation needs target=: standardised loadings of shape {shape}, NaN if free."
        )
    if hasattr(target, "loc"):
        if parameters.names is not None and list(target.index) != list(range(len(target))):
            absent = [name for name in parameters.names if name not in target.index]
            if absent:
                raise ValueError(f"target has no row for {absent[0]!r}. Add one; NaN leaves an entry free.")
            target = target.loc[list(parameters.names)]
        target = target.astype("Float64").to_numpy(dtype=float, na_value=np.nan)
    try:
        values: Floats = np.ma.filled(np.ma.asarray(target, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise TypeError(f"target must be a table of numbers of shape {shape}: {error}") from error
    if values.shape != shape:
        raise ValueError(f"target has shape {values.shape}; give one entry for each loading, {shape}.")
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0]
        raise ValueError(f"target[{row}, {column}] is infinite. Use NaN to leave an entry free.")
    if values.size and np.isnan(values).all():
        raise ValueError("Every entry of target is NaN. Specify some, such as the loadings that should be 0.")
    return values[parameters.varying]
