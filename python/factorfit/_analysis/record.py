"""What a fit leaves beside its parameters: the input that it saw, and how it ended."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from .._ground import _core

if TYPE_CHECKING:
    from .._ground.types import Floats, Positions
    from .._input.sample import Sample
    from .parameters import Parameters

# The `stop_reason` of a model that was made from parameters.
NOT_FITTED = "not_fitted"
WHY_NOT_FITTED = (
    "This needs a fit, and the model was made from parameters (by from_parameters or select). "
    "Fit data with init=model to get it."
)

Thresholds = list[list[float] | None]


class FitRecord(NamedTuple):
    sample: Sample
    n_obs: float | None
    missing: str | None
    objective: float
    stop_reason: str
    n_iter: int
    heywood: Positions
    shrinkage: float = 0.0
    # Only a fit of `polychoric`'s matrix has them.
    thresholds: Thresholds | None = None
    rotation_optima: int | None = None
    prior: bool = False

    @property
    def repaired_eigenvalue(self) -> float | None:
        """The least eigenvalue of an indefinite input's correlations, before the repair."""
        return self.sample.facts.repaired_eigenvalue

    @property
    def is_fit(self) -> bool:
        return self.stop_reason != NOT_FITTED


class StandardErrors(NamedTuple):
    """On the standardised scale. `origin` says in a sentence where they come from."""

    loadings: Floats
    uniquenesses: Floats
    phi: Floats
    origin: str


def divergence_from_input(parameters: Parameters, record: FitRecord) -> float:
    sample = record.sample
    if (fitted := sample.facts.log_likelihood) is not None and record.n_obs and record.missing == "fiml":
        return max((sample.saturated_log_likelihood() - fitted) / record.n_obs, 0.0)
    least = (sample.log_det() + len(parameters.distinct.varying)) / 2
    return max(plain_objective(parameters, record) - least, 0.0)


def plain_objective(parameters: Parameters, record: FitRecord) -> float:
    """Against the input itself. The objective is linear in the matrix, so its diagonal's part comes off."""
    if record.prior:
        facts = record.sample.facts
        gain = (facts.log_likelihood or 0.0) - (facts.baseline_log_likelihood or 0.0)
        return len(parameters.distinct.varying) / 2 - gain / (record.n_obs or 1)
    if not record.shrinkage:
        return record.objective
    distinct = replace(parameters.distinct, named=None)  # On the input's scale.
    penalty = _core.penalty(
        distinct.standardised(distinct.unrotated), distinct.uniquenesses, distinct.n_threads
    )
    return float(record.objective - record.shrinkage * penalty) / (1 - record.shrinkage)
