"""Rotation criteria. Each maps loadings, or a stack of them, to a value to be minimised and its gradient."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._ground.types import Floats

Criterion = Callable[[Floats], tuple[Any, Floats]]


def orthomax(weight: float) -> Criterion:
    """Quartimax at `weight` 0, varimax at 1, equamax at k / 2. For orthogonal rotation only."""

    def criterion(loadings: Floats) -> tuple[Any, Floats]:
        gradient = loadings * loadings
        np.subtract(weight * _column_means(gradient), gradient, out=gradient)
        gradient *= loadings
        return inner(gradient, loadings) / 4, gradient

    return criterion


def oblimin(gamma: float, general: int = 0) -> Criterion:
    """Products of each variable's squared loadings on different factors; quartimin at `gamma` 0.

    The first `general` factors are exempt. With one, this is Jennrich and Bentler's bifactor criterion.
    """

    def criterion(loadings: Floats) -> tuple[Any, Floats]:
        pairs = 1 - np.eye(loadings.shape[-1])
        pairs[:general] = pairs[:, :general] = 0
        gradient = (loadings * loadings) @ pairs
        if gamma:
            gradient -= gamma * _column_means(gradient)
        gradient *= loadings
        return inner(gradient, loadings) / 4, gradient

    return criterion


def geomin(delta: float) -> Criterion:
    """The geometric mean of each variable's squared loadings, each raised by `delta`."""

    def criterion(loadings: Floats) -> tuple[Any, Floats]:
        squares = loadings * loadings + delta
        means = np.exp(np.log(squares).mean(axis=-1, keepdims=True))
        return means.sum(axis=(-2, -1)), loadings / squares * (2 * means / loadings.shape[-1])

    return criterion


def distance_to(target: Floats) -> Criterion:
    """The squared distance to the entries of `target` that are not NaN."""
    free = np.isnan(target)

    def criterion(loadings: Floats) -> tuple[Any, Floats]:
        gaps = np.where(free, 0.0, loadings - target)
        return inner(gaps, gaps), 2 * gaps

    return criterion


def inner(left: Floats, right: Floats) -> Any:
    """The sum of the products of entries, for two matrices or for each pair in two stacks."""
    return float(np.vdot(left, right)) if left.ndim == 2 else np.einsum("bij,bij->b", left, right)


def _column_means(matrix: Floats) -> Floats:
    # A product is several times faster than numpy's reduction down a tall matrix.
    return np.full((1, matrix.shape[-2]), 1 / matrix.shape[-2]) @ matrix
