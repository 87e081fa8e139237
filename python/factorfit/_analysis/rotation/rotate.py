"""Rotate a model. The conventions are in docs/analysis.md."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._ground.warnings import ConvergenceWarning, warn
from ..parameters import NEGLIGIBLE_LOADING, explained_variance, filled_factors
from .descent import Descent, Point, merges_factors, nearest_orthogonal, rotation_matrix
from .plan import Plan, make_plan

if TYPE_CHECKING:
    from ..._ground.types import Floats, Positions
    from ..parameters import Parameters


class Rotation(NamedTuple):
    method: str
    matrix: Floats
    phi: Floats
    # The arguments that make `rotate` give it again, if there are any.
    options: dict[str, Any] | None
    n_optima: int


def rotate(parameters: Parameters, method: str, **options: Any) -> Rotation:
    plan = make_plan(parameters, method, **options)
    loadings = parameters.standardised(parameters.unrotated)[parameters.varying]
    k = loadings.shape[1]
    if plan.method == "bifactor" and len(filled_factors(loadings)) == 2:
        raise ValueError(
            "A bifactor rotation needs a general factor and at least two group factors, but the model has "
            "2 factors. Fit k = 3 or more."
        )
    turned = turned_factors(loadings, plan)
    matrix, n_optima = np.eye(k), 1
    if len(turned):
        matrix[np.ix_(turned, turned)], n_optima = _best_rotation(loadings[:, turned], plan)
    if merges_factors(matrix):
        raise ValueError(
            f"The {plan.method} rotation merges two factors into one. Fit fewer factors, or rotate less "
            "obliquely: a lower gamma or power, a fuller target, or an orthogonal method."
        )
    matrix = _arranged(loadings, matrix, plan)
    phi = correlations(matrix) if plan.correlated else np.eye(k)
    return Rotation(plan.method, matrix, phi, plan.options, n_optima)


def rotate_in_units(parameters: Parameters, method: str, seed: int) -> Rotation:
    """scikit-learn's convention: an orthogonal rotation of the loadings as they are, constants and all."""
    plan = make_plan(parameters, method, normalize=False, seed=seed)
    turned = filled_factors(parameters.standardised(parameters.unrotated))
    loadings = parameters.unrotated / parameters.scale.max()
    matrix, n_optima = np.eye(loadings.shape[1]), 1
    if len(turned) > 1:
        matrix[np.ix_(turned, turned)], n_optima = _best_rotation(loadings[:, turned], plan)
    return Rotation(method, _arranged(loadings, matrix, plan), np.eye(len(matrix)), None, n_optima)


def correlations(matrix: Floats) -> Floats:
    """Of the factors that a rotation matrix, or each in a stack, makes."""
    axes = np.linalg.inv(matrix)
    return np.where(np.eye(matrix.shape[-1], dtype=bool), 1.0, axes @ axes.swapaxes(-2, -1))


def turned_factors(loadings: Floats, plan: Plan) -> Positions:
    """The factors that take part: empty ones only for a target, and none if there is nothing to turn."""
    filled = filled_factors(loadings)
    turned = np.arange(loadings.shape[1]) if plan.goal is not None and len(filled) else filled
    return turned if len(turned) > 1 else turned[:0]


def _best_rotation(loadings: Floats, plan: Plan) -> tuple[Floats, int]:
    best, n_optima = best_descent(loadings, plan)
    if not (best.stationary() or merges_factors(best.axes)):
        message = "The rotation did not converge. Try fewer factors, more starts or another method."
        warn(message, ConvergenceWarning)
    return plan.completed(loadings, rotation_matrix(best.axes, plan.oblique)), n_optima


def best_descent(loadings: Floats, plan: Plan) -> tuple[Point, int]:
    """Where the best of the plan's starts leads, and how many distinct optima they met."""
    k, weighted = loadings.shape[1], plan.weighted(loadings)
    first = np.eye(k) if plan.goal is None else nearest_orthogonal(weighted.T @ np.nan_to_num(plan.goal))
    # The nudge matters for symmetric designs, whose unrotated loadings sit exactly on a saddle.
    first += 1e-3 * np.random.default_rng(0).standard_normal((k, k))
    rng = np.random.default_rng(plan.options["seed"])
    rng.standard_normal((k, k))  # With seed 0 this is the nudge, and no start should repeat it.
    others = (nearest_orthogonal(rng.standard_normal((k, k))) for _ in range(plan.options["n_starts"] - 1))
    return Descent(weighted, plan.criterion(k), plan.oblique).best(first, others)


def _arranged(loadings: Floats, matrix: Floats, plan: Plan) -> Floats:
    """`matrix`, with its factors by falling variance and each with a positive sum of loadings.

    A target fixes the order, and the sign of each factor for which it has an entry other than zero.
    A general factor stays first.
    """
    pattern = loadings @ matrix
    if not pattern.size:
        return matrix
    sums, sizes = pattern.sum(axis=0), np.abs(pattern)
    first_large = (sizes >= sizes.max(axis=0) / 2).argmax(axis=0)
    balanced = np.abs(sums) <= NEGLIGIBLE_LOADING * sizes.sum(axis=0)
    flip = np.where(balanced, pattern[first_large, np.arange(len(sums))], sums) < 0
    if plan.goal is not None:
        guided = np.nan_to_num(plan.goal)
        flip = np.where(guided.any(axis=0), (guided * pattern).sum(axis=0) < 0, flip)
        return np.where(flip, -matrix, matrix)
    variances = explained_variance(pattern, correlations(matrix))
    if plan.method == "bifactor":
        variances[filled_factors(pattern)[:1]] = np.inf
    order = np.argsort(-variances, kind="stable")
    return np.where(flip, -matrix, matrix)[:, order]
