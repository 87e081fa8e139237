"""The mean and covariance with no structure at all, against which fit statistics judge a model."""

from __future__ import annotations

from copy import copy
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._analysis.copies import slopes_of
from ..._ground import _core
from ..._input.arrays import float_type, workspace
from ..._input.sample import Facts, Sample, SampleUnavailable

if TYPE_CHECKING:
    from ..._analysis.parameters import Parameters
    from ..._ground.types import Floats

_MOST_VARIABLES = 500
_WHY_NONE = {
    "singular": "it comes out singular",
    "overfitted": "too few rows have enough of the variables together",
    "max_iter": "the gaps are too many for it to converge",
}


def full_information_sample(
    values: NDArray[Any], weights: Floats | None, rows: int, model: Parameters, center: bool, facts: Facts
) -> Sample:
    """The saturated estimate costs more than the fit, so it waits until it is asked for."""
    state: _Kept | str
    if rows - center < len(model.distinct.varying):
        facts = facts._replace(log_det=-np.inf, saturated_log_likelihood=np.inf)
        state = "there are no more rows than variables"
    elif values.shape[1] > _MOST_VARIABLES:
        state = f"there are more than {_MOST_VARIABLES} variables"
    else:
        state = _Kept(workspace(values, values.shape, float_type(values.dtype)), copy(weights), center)
        state.values[...] = values
    estimate = _Estimate(state, model)
    unseen = estimate.unseen_pairs if facts.unobserved_pairs else None
    return Sample(estimate.covariance, facts, unseen, estimate.log_likelihood)


class _Kept(NamedTuple):
    """A private copy of the data, as the caller may well fill the gaps in place after the fit."""

    values: NDArray[Any]
    weights: Floats | None
    center: bool


class _Estimate:
    """Holds the data until it is asked, and then the estimate, or the reason why there is none."""

    def __init__(self, state: _Kept | str, start: Parameters) -> None:
        self._state: _Kept | _core.Saturated | str = state
        self._start = start

    def log_likelihood(self) -> float:
        return self._result().log_likelihood

    def covariance(self) -> _core.Covariance:
        return _core.dense_covariance(self._among_all(self._result().covariance))

    def unseen_pairs(self) -> NDArray[np.bool_]:
        return self._among_all(self._result().unseen)

    def _among_all(self, matrix: NDArray[Any]) -> NDArray[Any]:
        whole, variables = np.zeros((len(self._start.scale),) * 2, matrix.dtype), self._result().variables
        whole[np.ix_(variables, variables)] = matrix
        return whole

    def _result(self) -> _core.Saturated:
        state, start = self._state, self._start
        if isinstance(state, _Kept):
            copies = []
            if start.copies is not None:
                copies = list(zip(*start.copies[:, :2].T, slopes_of(start.copies, start.scale), strict=True))
            result = _core.saturated(
                *state, start.n_threads, start.mean, start.unrotated, start.noise_variance, copies, np.inf
            )
            state = self._state = _WHY_NONE.get(result.outcome, result)
        if isinstance(state, str):
            raise SampleUnavailable(
                f"This needs an unrestricted covariance, which data with gaps does not give when {state}."
            )
        return state
