"""The warnings that a finished fit may call for."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._ground.warnings import (
    ConstantWarning,
    ConvergenceWarning,
    HeywoodWarning,
    IdentifiabilityWarning,
    UnboundedWarning,
    warn,
)
from .._input.labels import describe

if TYPE_CHECKING:
    from .._ground._core import Result
    from .._model import FactorModel
    from .options import Options
    from .outcome import Outcome


def report(model: FactorModel, result: Result | Outcome, options: Options, pinned: list[int]) -> None:
    varying = int(np.count_nonzero(model._scale))
    if varying < len(model._scale):
        warn(
            f"The input is constant in {describe(np.flatnonzero(model._scale == 0), model.names)}: "
            "given zero loadings and noise, and left out of the objective.",
            ConstantWarning,
        )
    if not _is_identified(varying, options.k):
        most = max(k for k in range(options.k) if _is_identified(varying, k))
        warn(
            f"{varying} variables identify at most k = {most}. With k = {options.k} there are more "
            "parameters than covariances, and other models may fit as well as this one.",
            IdentifiabilityWarning,
        )
    if model.stop_reason == "unbounded":
        dependent = result.dependent if len(result.dependent) else model.heywood
        warn(
            f"The likelihood has no maximum, because of a linear dependence among "
            f"{describe(dependent, model.names)}. The fit stopped with their noise near zero. "
            "Drop the redundant ones, ask for fewer factors, or set min_uniqueness.",
            UnboundedWarning,
        )
        return
    if len(model.heywood) and (found := sorted(set(model.heywood.tolist()).difference(pinned))):
        level = f"on the floor of {options.min_uniqueness:g}" if options.min_uniqueness else "zero"
        warn(
            f"The uniqueness is {level} for {describe(found, model.names)} (a Heywood case). "
            "This often means too many factors, too few observations or near-duplicate variables.",
            HeywoodWarning,
        )
    # With tol=0 the caller asked for a number of steps, not for convergence.
    if model.stop_reason in ("max_iter", "stalled") and options.tol > 0:
        cause, remedy = "could make no more progress", "Raise tol, or set min_uniqueness"
        if model.stop_reason == "max_iter":
            cause, remedy = "reached max_iter", "Raise max_iter, or continue with init=model"
        warn(
            f"The fit did not converge: it {cause} after {model.n_iter} steps, with the first-order "
            f"conditions met to {result.residual:.2g} and tol={options.tol:g}. {remedy}.",
            ConvergenceWarning,
        )


def _is_identified(n: int, k: int) -> bool:
    """Ledermann's bound."""
    return (n - k) ** 2 >= n + k
