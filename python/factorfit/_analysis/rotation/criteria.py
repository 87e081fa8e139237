"""Rotation criteria. Each maps loadings to a value to be minimised and its gradient."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._ground.types import Floats

Criterion = Callable[[Floats], tuple[float, Floats]]


def orthomax(weight: float) -> Criterion:
    """Quartimax at `weight` 0, varimax at 1, equamax at k / 2. For orthogonal rotation only."""

    def criterion(loadings: Floats) -> tuple[float, Floats]:
        gradient = loadings * loadings
        np.subtract(weight * _column_means(gradient), gradient, out=gradient)
        gradient *= loadings
        return float(np.vdot(gradient, loadings)) / 4, gradient

    return criterion


def oblimin(gamma: float) -> Criterion:
    """Products of each variable's squared loadings on different factors; quartimin at `gamma` 0."""

    def criterion(loadings: Floats) -> tuple[float, Floats]:
        others = (loadings * loadings) @ (1 - np.eye(loadings.shape[1]))
        gradient = loadings * (others - gamma * _column_means(others))
        return float(np.vdot(gradient, loadings)) / 4, gradient

    return criterion


def geomin(delta: float) -> Criterion:
    """The geometric mean of each variable's squared loadings, each raised by `delta`."""

    def criterion(loadings: Floats) -> tuple[float, Floats]:
        squares = loadings * loadings + delta
        means = np.exp(np.log(squares).mean(axis=1, keepdims=True))
        return float(means.sum()), loadings / squares * (2 * means / loadings.shape[1])

    return criterion


def distance_to(target: Floats) -> Criterion:
    """The squared distance to the entries of `target` that are not NaN."""
    free = np.isnan(target)

    def criterion(loadings: Floats) -> tuple[float, Floats]:
        gaps = np.where(free, 0.0, loadings - target)
        return float(np.vdot(gaps, gaps)), 2 * gaps

    return criterion


def _column_means(matrix: Floats) -> Floats:
    # A product is several times faster than numpy's reduction down a tall matrix.
    return np.full(len(matrix), 1 / len(matrix)) @ matrix
