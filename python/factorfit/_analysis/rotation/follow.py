"""Rotate the loadings of resamples as a model's were, into the same optimum, order and signs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..parameters import filled_factors
from .criteria import inner
from .descent import Descent, merges_factors, nearest_orthogonal, rotation_matrix
from .plan import make_plan
from .rotate import best_descent, correlations, turned_factors

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from ..._ground.types import Floats
    from ..parameters import Parameters

_TOLERANCE = 1e-6
_MOST_JOINT_STEPS = 100
_FIRST_STEP = 0.02
_LONGEST_STEP = 0.2


class Follower:
    """Works on stacks of standardised loadings of the variables that vary: shape (count, n, k)."""

    def __init__(self, parameters: Parameters, options: dict[str, Any] | None) -> None:
        self._unrotated = parameters.standardised(parameters.unrotated)[parameters.varying]
        self._pattern = parameters.standardised(parameters.loadings)[parameters.varying]
        self._turned = np.arange(0)
        if parameters.rotation is None:
            return
        # A model that has no record of its options is followed if the defaults give its loadings.
        unknown = ValueError(
            f"The model does not record the options of its {parameters.rotation} rotation, and the defaults "
            "give another. Call rotate again, and pass that model."
        )
        if options is None and parameters.rotation == "target":
            raise unknown
        self._plan = make_plan(parameters, parameters.rotation, **(options or {}))
        self._turned = turned_factors(self._unrotated, self._plan)
        # The model's matrix gives the descent's axes, unless promax went on from them or they need a check.
        if options is not None and parameters.rotation != "promax" and parameters.rotation_matrix is not None:
            matrix = parameters.rotation_matrix[self._turned]
            matrix = matrix[:, matrix.any(axis=0)]
            self._axes = np.linalg.inv(matrix).T if self._plan.oblique else matrix
        elif len(self._turned):
            self._axes = best_descent(self._unrotated[:, self._turned], self._plan)[0].axes
        if (
            options is None
            and np.abs(self.follow(self._unrotated[np.newaxis])[0] - self._pattern).max() > 1e-3
        ):
            raise unknown

    def follow(self, stack: Floats) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        """The rotated loadings, the factors' correlations, and whether each rotation found a minimum."""
        count, _, k = stack.shape
        matrices, found = np.tile(np.eye(k), (count, 1, 1)), np.ones(count, dtype=bool)
        if len(self._turned):
            block = np.ix_(np.arange(count), self._turned, self._turned)
            matrices[block], found = self._rotations(stack[:, :, self._turned])
        for matrix, pattern in zip(matrices, stack @ matrices, strict=True):
            matrix[:] = matrix @ self._matching(pattern)
        is_correlated = len(self._turned) and self._plan.correlated
        phi = correlations(matrices) if is_correlated else np.tile(np.eye(k), (count, 1, 1))
        return stack @ matrices, phi, found

    def _rotations(self, stack: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        plan, k = self._plan, stack.shape[-1]
        # The model's axes, carried over by the turn that brings each resample's factors nearest its own.
        starts = nearest_orthogonal(stack.swapaxes(1, 2) @ self._unrotated[:, self._turned]) @ self._axes
        weighted, criterion = plan.weighted(stack), plan.criterion(k)
        axes, found = _descend_together(Descent(weighted, criterion, plan.oblique), starts)
        for i in np.flatnonzero(~found):
            point = Descent(weighted[i], criterion, plan.oblique).best(starts[i], ())[0]
            found[i] = point.stationary(_TOLERANCE) and not merges_factors(point.axes)
            axes[i] = point.axes if found[i] else starts[i]
        matrices = plan.completed(stack, rotation_matrix(axes, plan.oblique))
        found &= [not merges_factors(matrix) for matrix in matrices]
        matrices[~found] = np.eye(k)
        return matrices, found

    def _matching(self, pattern: Floats) -> Floats:
        """The signed permutation that pairs these factors with the model's, the most congruent first."""
        k = pattern.shape[1]
        products = pattern.T @ self._pattern
        lengths = np.outer(np.linalg.norm(pattern, axis=0), np.linalg.norm(self._pattern, axis=0))
        likeness = np.abs(products) / np.maximum(lengths, 1e-300)
        # A target gives each factor its place, and so does a general factor's exemption.
        if len(self._turned) and self._plan.method in ("target", "bifactor"):
            fixed = np.arange(k) if self._plan.method == "target" else filled_factors(self._pattern)[:1]
            likeness[fixed, fixed] = 2
        matching = np.zeros((k, k))
        for _ in range(k):
            own, theirs = divmod(int(likeness.argmax()), k)
            matching[own, theirs] = -1 if products[own, theirs] < 0 else 1
            likeness[own] = likeness[:, theirs] = -1
        return matching


def _descend_together(descent: Descent, starts: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """Barzilai and Borwein's steps on a whole stack, which spares numpy's cost for each small matrix.

    They need no line search, and promise nothing: the flags say which have reached a minimum.
    """
    first = point = descent.evaluate(starts)
    rates = _FIRST_STEP / np.maximum(inner(point.slope, point.slope) ** 0.5, 1e-300)
    for _ in range(_MOST_JOINT_STEPS):
        done = point.stationary(_TOLERANCE)
        if done.all():
            break
        longest = _LONGEST_STEP / np.maximum(inner(point.slope, point.slope) ** 0.5, 1e-300)
        rates = np.where(done, 0.0, np.minimum(rates, longest))
        try:
            following = descent.evaluate(point.axes - rates[:, np.newaxis, np.newaxis] * point.slope)
        except np.linalg.LinAlgError:
            break
        step, change = following.axes - point.axes, following.slope - point.slope
        curvature = inner(step, change)
        rates = np.divide(curvature, inner(change, change), out=2 * rates, where=curvature > 0)
        point = following
    return point.axes, point.stationary(_TOLERANCE) & (point.value <= first.value + _TOLERANCE * first.size)
