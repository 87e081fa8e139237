"""The mean and covariance with no structure at all, against which fit statistics judge a model."""

from __future__ import annotations

from copy import copy
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._analysis.copies import slopes_of
from ..._ground import _core
from ..._input.arrays import float_type, row_blocks, workspace
from ..._input.sample import Facts, Sample, SampleUnavailable
from .conditional import Conditional, saturated_given

if TYPE_CHECKING:
    from ..._analysis.parameters import Parameters
    from ..._ground.types import Floats, Positions
    from ..options import Options

MOST_VARIABLES = 500
# The multiply-adds that saving a model may spend on the estimate: those of a long fit with gaps, or else a
# quarter of a second's. Most estimates take a small part of that.
_BUDGET_PER_ENTRY, _LEAST_BUDGET = 6000, 3e9
_WHY_NONE = {
    "singular": "it comes out singular",
    "overfitted": "too few rows have enough of the variables together",
    "max_iter": "the gaps are too many for it to converge",
}


def full_information_sample(
    values: NDArray[Any], weights: Floats | None, rows: int, model: Parameters, options: Options, facts: Facts
) -> Sample:
    """The saturated estimate costs more than the fit, so it waits until it is asked for."""
    state: _Kept | str
    n = len(model.varying) - (0 if model.copies is None else len(model.copies))
    center, covariates = options.center, options.covariates
    if rows - center - (0 if covariates is None else covariates.shape[1]) < n:
        facts = facts._replace(log_det=-np.inf, saturated_log_likelihood=np.inf)
        state = "there are no more rows than variables"
    elif n > MOST_VARIABLES:
        state = f"more than {MOST_VARIABLES} variables vary"
    else:
        state = _Kept(_columns(values, model.varying), copy(weights), center)
    estimate = _Estimate(state, model, covariates)
    unseen = estimate.unseen_pairs if facts.unobserved_pairs else None
    return Sample(
        estimate.covariance,
        facts,
        unseen,
        estimate.log_likelihood,
        estimate.try_quickly,
        saturated_mean=estimate.mean if center else None,
    )


def _columns(values: NDArray[Any], kept: Positions) -> NDArray[Any]:
    result = workspace(values, (len(values), len(kept)), float_type(values.dtype))
    for rows in row_blocks(values.shape):
        result[rows] = values[rows] if len(kept) == values.shape[1] else values[rows][:, kept]
    return result


class _Kept(NamedTuple):
    """A private copy of the columns that vary, as the caller may fill the gaps in place after the fit."""

    values: NDArray[Any]
    weights: Floats | None
    center: bool


class _Estimate:
    """Holds the data until it is asked, and then the estimate, or the reason why there is none."""

    def __init__(self, state: _Kept | str, start: Parameters, covariates: Floats | None) -> None:
        self._state: _Kept | _core.Saturated | Conditional | str = state
        self._start = start
        self._saturate = _core.saturated if covariates is None else partial(saturated_given, covariates)
        self._is_slow = False

    def try_quickly(self) -> bool:
        """Whether the outcome is known, after about as much work as the fit took."""
        if isinstance(state := self._state, _Kept) and not self._is_slow:
            self._is_slow = not self._estimate(
                state, max(_LEAST_BUDGET, _BUDGET_PER_ENTRY * state.values.size)
            )
        return not isinstance(self._state, _Kept)

    def log_likelihood(self) -> float:
        return self._result().log_likelihood

    def mean(self) -> Floats:
        return np.bincount(self._variables(), self._result().mean, len(self._start.scale)).astype(float)

    def unseen_pairs(self) -> Positions:
        return self._variables()[np.argwhere(np.triu(self._result().unseen))]

    def covariance(self) -> _core.Covariance:
        """Among all the variables, where constants and copies have zeros that are not stored."""
        matrix, variables, n = self._result().covariance, self._variables(), len(self._start.scale)
        if len(variables) == n:
            return _core.dense_covariance(matrix)

        def multiply(block: Floats) -> Floats:
            product = np.zeros(block.shape)
            product[variables] = matrix @ block[variables]
            return product

        return _core.callback_covariance(multiply, np.bincount(variables, matrix.diagonal(), n).astype(float))

    def _variables(self) -> Positions:
        return self._start.varying[self._result().variables]

    def _result(self) -> _core.Saturated | Conditional:
        if isinstance(state := self._state, _Kept):
            self._estimate(state, np.inf)
        if isinstance(state := self._state, _Kept | str):
            raise SampleUnavailable(
                f"This needs an unrestricted covariance, which data with gaps does not give when {state}."
            )
        return state

    def _estimate(self, data: _Kept, budget: float) -> bool:
        """Whether the budget sufficed."""
        start, keep, copies = self._start, self._start.varying, []
        if start.copies is not None:
            pairs = np.searchsorted(keep, start.copies[:, :2])
            copies = list(zip(*pairs.T, slopes_of(start.copies, start.scale), strict=True))
        assert start.mean is not None
        result = self._saturate(
            *data,
            start.n_threads,
            start.mean[keep],
            start.unrotated[keep],
            start.noise_variance[keep],
            copies,
            budget,
        )
        if result.outcome != "over_budget":
            self._state = _WHY_NONE.get(result.outcome, result)
        return result.outcome != "over_budget"
