"""Minimise a rotation criterion: limited-memory BFGS along the set of admissible factor axes."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._ground.types import Floats
from .criteria import Criterion, inner

_TOLERANCE = 1e-9
_ROUGH_TOLERANCE = 1e-4
_SAME_VALUE = 1e-6
_WORST_CONDITION = 1e5
_ROUNDING = 1e-14
_MAX_STEPS = 5000
_MAX_HALVINGS = 40
_MEMORY = 8
_SUFFICIENT_DECREASE = 1e-4
_LONGEST_STEP = 0.5


@dataclass(frozen=True)
class Point:
    """Factor axes, as unit columns, and the criterion there. For a stack, each field has one more axis."""

    axes: Floats
    value: Any
    slope: Floats
    # The size of the gradient before projection: the yardstick for `slope` and for rounding.
    size: Any

    def stationary(self, tolerance: float = _TOLERANCE) -> Any:
        return inner(self.slope, self.slope) ** 0.5 <= tolerance * self.size

    def improves_on(self, other: Point) -> bool:
        """Any minimum beats a descent that found none, as some oblique criteria fall without bound."""
        return not other.stationary() or self.value < other.value - _TOLERANCE * other.size


def nearest_orthogonal(matrix: Floats) -> Floats:
    left, _, right = np.linalg.svd(matrix)
    return left @ right


def rotation_matrix(axes: Floats, oblique: bool) -> Floats:
    return np.asarray(np.linalg.inv(axes).swapaxes(-2, -1)) if oblique else axes


def merges_factors(matrix: Floats) -> bool:
    """Whether these axes, or this rotation matrix, leave the factors all but dependent."""
    return bool(matrix.size and np.linalg.cond(matrix) > _WORST_CONDITION)


class Descent:
    """Rotations of `loadings`. The axes are orthonormal or, if `oblique`, merely of unit length.

    `evaluate` also takes a stack of loadings, with axes for each.
    """

    def __init__(self, loadings: Floats, criterion: Criterion, oblique: bool) -> None:
        self._loadings = np.ascontiguousarray(loadings)
        self._criterion = criterion
        self._oblique = oblique
        # Keeps the yardstick positive where a perfect fit makes the whole gradient vanish.
        self._least_size = 1e-3 * np.mean(np.einsum("...j,...j", loadings, loadings) ** 2, axis=-1)

    def best(self, first: Floats, others: Iterable[Floats]) -> tuple[Point, int]:
        """The lowest minimum from these starts, and the number of distinct ones. The earliest wins a tie."""
        best = self._run(first, _TOLERANCE)
        values = [best.value] if best.stationary() else []
        for start in others:
            # Most starts lead to a minimum that is known already, which a rough descent shows.
            point = self._run(start, _ROUGH_TOLERANCE)
            if not point.stationary(_ROUGH_TOLERANCE):
                continue
            known = any(abs(point.value - value) <= _SAME_VALUE * point.size for value in values)
            if point.improves_on(best) or not known:
                point = self._run(point.axes, _TOLERANCE)
                if point.stationary():
                    values.append(point.value)
                    best = point if point.improves_on(best) else best
        return best, int(np.count_nonzero(np.diff(sorted(values), prepend=-np.inf) > _SAME_VALUE * best.size))

    def _run(self, start: Floats, tolerance: float) -> Point:
        point = self.evaluate(start)
        memory: deque[tuple[Floats, Floats, float]] = deque(maxlen=_MEMORY)
        for count in range(1, _MAX_STEPS):
            if point.stationary(tolerance) or (count % _MEMORY == 0 and merges_factors(point.axes)):
                break
            following = self._search(point, self._tangent(point.axes, _direction(point, memory)))
            if following is None:
                if not memory:
                    break
                memory.clear()
                continue
            step = self._tangent(following.axes, following.axes - point.axes)
            change = self._tangent(following.axes, following.slope - point.slope)
            curvature = float(np.vdot(step, change))
            if curvature > 0:
                memory.append((step, change, curvature))
            else:
                memory.clear()
            point = following
        return point

    def _search(self, point: Point, direction: Floats) -> Point | None:
        longest = float(np.linalg.norm(direction, axis=0).max())
        rate = float(np.vdot(point.slope, direction))
        if not rate < 0:
            return None
        length = min(1.0, _LONGEST_STEP / longest)
        # Near the minimum the value no longer resolves a step that the gradient still does.
        ceiling = point.value + _ROUNDING * (abs(point.value) + point.size)
        for _ in range(_MAX_HALVINGS):
            try:
                trial = self.evaluate(point.axes + length * direction)
            except np.linalg.LinAlgError:
                return None
            if trial.value <= ceiling + _SUFFICIENT_DECREASE * length * rate:
                return trial
            length /= 2
        return None

    def evaluate(self, matrix: Floats) -> Point:
        axes = (
            matrix / np.sqrt(_column_products(matrix, matrix))
            if self._oblique
            else nearest_orthogonal(matrix)
        )
        rotation = rotation_matrix(axes, self._oblique)
        value, gradient = self._criterion(self._loadings @ rotation)
        gradient = self._loadings.swapaxes(-2, -1) @ gradient
        if self._oblique:
            gradient = -rotation @ gradient.swapaxes(-2, -1) @ rotation
        size = inner(gradient, gradient) ** 0.5 + self._least_size
        return Point(axes, value, self._tangent(axes, gradient), size)

    def _tangent(self, axes: Floats, move: Floats) -> Floats:
        """The part of `move` that keeps the axes admissible, to first order."""
        if self._oblique:
            return move - axes * _column_products(axes, move)
        overlap = axes.swapaxes(-2, -1) @ move
        return axes @ (overlap - overlap.swapaxes(-2, -1)) / 2


def _column_products(left: Floats, right: Floats) -> Floats:
    return np.einsum("...ij,...ij->...j", left, right)[..., np.newaxis, :]


def _direction(point: Point, memory: deque[tuple[Floats, Floats, float]]) -> Floats:
    """The two-loop recursion over remembered (step, change of slope, their product)."""
    direction = -point.slope
    if not memory:
        return direction * (_LONGEST_STEP / 2 / np.linalg.norm(direction))
    weights = []
    for step, change, curvature in reversed(memory):
        weights.append(np.vdot(step, direction) / curvature)
        direction -= weights[-1] * change
    _, change, curvature = memory[-1]
    direction *= curvature / np.vdot(change, change)
    for (step, change, curvature), weight in zip(memory, reversed(weights), strict=True):
        direction += (weight - np.vdot(change, direction) / curvature) * step
    return direction
