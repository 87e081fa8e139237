"""The warnings that a finished fit may call for."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._ground._core import LOWEST_NOISE, MOST_FACTORS, ledermann_bound
from .._ground.warnings import (
    ConstantWarning,
    ConvergenceWarning,
    DuplicateWarning,
    FactorFitWarning,
    HeywoodWarning,
    IdentifiabilityWarning,
    UnboundedWarning,
    warn,
)
from .._input.labels import describe, label
from .named import report_named

if TYPE_CHECKING:
    from .._ground._core import Result
    from .._model import FactorModel
    from .options import Options

_MOST_GROUPS, _MOST_MEMBERS = 10, 6


def report(model: FactorModel, result: Result, options: Options) -> None:
    varying = int(np.count_nonzero(model._scale))
    if varying < len(model._scale):
        warn(
            f"The input is constant in {describe(np.flatnonzero(model._scale == 0), model.names)}: "
            "given zero loadings and noise, and left out of the objective.",
            ConstantWarning,
        )
    copies = [] if model._copies is None else model._copies[:, 0].tolist()
    if copies:
        varying -= len(copies)
        warn(
            f"Some variables are perfectly correlated: {_groups(model)}. Each group was fitted once, and the "
            'model keeps every column. model.duplicates lists them; pass duplicates="keep" to fit them all.',
            DuplicateWarning,
        )
    spare = result.degrees_of_freedom + result.gaps.unseen_pairs
    if options.named is not None:
        report_named(model, 0 if options.prior else spare)
    elif spare < 0 and not options.prior:
        most = ledermann_bound(varying)
        warn(
            f"{varying} variables identify at most k = {most}. With k = {options.k} there are more "
            "parameters than covariances, and other models may fit as well as this one. With prior=True, "
            "the factors that the data do not support stay empty.",
            IdentifiabilityWarning,
        )
    if options.finds_k and model.loadings.shape[1] - options.n_factors == MOST_FACTORS < varying - 1:
        warn(
            f"The fit found {MOST_FACTORS} factors, the most that it looks for without k, so the data may "
            "support more. To allow more, pass a larger k with prior=True.",
            FactorFitWarning,
        )
    if model.stop_reason == "unbounded":
        if result.gaps.left_out and not len(result.dependent):
            return  # Too few values are the cause, and have their own warning.
        dependent = result.dependent if len(result.dependent) else model.heywood
        warn(
            f"The likelihood has no maximum, because of a linear dependence among "
            f"{describe(dependent, model.names)}. The fit stopped with their noise near zero. "
            "Pass prior=True, which has a maximum. Or drop the redundant ones, ask for fewer factors, or set "
            "shrinkage or min_uniqueness.",
            UnboundedWarning,
        )
        return
    if len(result.dependent):
        warn(
            "The model is a local optimum. Elsewhere the likelihood has no maximum, because of a linear "
            f"dependence among {describe(result.dependent, model.names)}. Pass prior=True, or drop the "
            "redundant ones.",
            UnboundedWarning,
        )
    found = sorted(model.heywood.tolist())
    if found and options.zero_uniqueness:
        found = sorted(set(found) - _with_copies(model, options.zero_uniqueness))
    if found and options.min_uniqueness <= LOWEST_NOISE and np.any(model.noise_variance[found] > 0):
        warn(
            f"The uniqueness met the solver's floor of {LOWEST_NOISE:g}, or zero, for "
            f"{describe(found, model.names)}. The factors explain them almost exactly, but they are not "
            "linearly dependent: the model is the optimum with the noise held at that floor.",
            HeywoodWarning,
        )
    elif found:
        level = f"on the floor of {options.min_uniqueness:g}" if options.min_uniqueness else "zero"
        warn(
            f"The uniqueness is {level} for {describe(found, model.names)} (a Heywood case). "
            "This often means too many factors, too few observations or near-duplicate variables.",
            HeywoodWarning,
        )
    # With tol=0 the caller asked for a number of steps, not for convergence.
    if model.stop_reason in ("max_iter", "stalled") and options.tol > 0:
        cause, remedy = "could make no more progress", "Raise tol, or set min_uniqueness"
        if options.prior:
            remedy = "Raise tol"
        if model.stop_reason == "max_iter":
            cause, remedy = "reached max_iter", "Raise max_iter, or continue with init=model"
        warn(
            f"The fit did not converge: it {cause} after {model.n_iter} steps, with the first-order "
            f"conditions met to {result.residual:.2g} and tol={options.tol:g}. {remedy}.",
            ConvergenceWarning,
        )


def _groups(model: FactorModel) -> str:
    def members(group: tuple[int, ...]) -> str:
        listed = " = ".join(label(position, model.names) for position in group[:_MOST_MEMBERS])
        return listed + (f" = {len(group) - _MOST_MEMBERS} others" if len(group) > _MOST_MEMBERS else "")

    groups = model.duplicates
    more = f"; and {len(groups) - _MOST_GROUPS} more groups" if len(groups) > _MOST_GROUPS else ""
    return "; ".join(map(members, groups[:_MOST_GROUPS])) + more


def _with_copies(model: FactorModel, positions: list[int]) -> set[int]:
    given = set(positions)
    return given.union(*(group for group in model.duplicates if not given.isdisjoint(group)))
