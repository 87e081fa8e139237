"""The two halves of an EM step whose only unknowns are the gaps, on the standardised data.

The E-step fills the gaps and gives the expected covariance. The M-step is an ordinary fit of that
covariance, so zeros in the noise stay exact and every option of the solver carries over.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._ground import _core
from ..._ground.memory import require_memory

if TYPE_CHECKING:
    from ..._ground.types import Floats
    from .gapped import Gapped

# Beyond this, the few products of a warm fit cost less than forming the covariance.
_MOST_VARIABLES_FOR_DENSE = 400


class Point(NamedTuple):
    mean: Floats
    loadings: Floats
    noise: Floats


class Steps:
    def __init__(self, data: Gapped, k: int) -> None:
        require_memory(16.0 * len(data.row_starts) * k * k, "A k x k matrix for each pattern of gaps")
        self._data, self.varying = data, data.scale > 0
        self.independent_objective = data.coverage.sum() / 2
        self._patterns = _core.Patterns(len(data.scale), data.row_starts, data.gap_starts, data.gaps)

    def expect(self, point: Point) -> _core.Completion:
        """Fills the gaps of the data in place, so only the latest completion matches them."""
        return _core.Completion(self._patterns, self._data.values, self._data.shares, *point)

    def moments(self, completion: _core.Completion) -> tuple[Floats, _core.Covariance]:
        """The expected mean and covariance. The data is near zero mean, so centring last loses nothing."""
        data = self._data
        values, shares = data.values, data.shares
        mean = shares @ values
        if len(mean) <= _MOST_VARIABLES_FOR_DENSE:
            matrix = completion.dense() - np.outer(mean, mean)
            for _, block, part in data.blocks():
                rooted = np.sqrt(part) * block
                matrix += rooted.T @ rooted
            return mean, _core.dense_covariance(matrix, 1)

        def multiply(block: Floats) -> Floats:
            scores = shares[:, np.newaxis] * (values @ block - mean @ block)
            return (scores.T @ values).T + completion.times(block)

        variances = np.einsum("i,ij,ij->j", shares, values, values) - mean**2 + completion.variances
        return mean, _core.callback_covariance(multiply, variances)

    def residual(self, completion: _core.Completion, held: list[int], bounded: list[int]) -> float:
        """The largest derivative of the observed-data objective, in units of its spread over rows.

        The noise of `held` variables is fixed, and that of `bounded` ones cannot fall.
        """
        varying = self.varying
        precisions = np.where(varying, completion.precisions, 1.0)
        noise = 2 * completion.noise_gradient / precisions
        noise[bounded] = np.minimum(noise[bounded], 0)
        noise[held] = 0
        others = np.column_stack([completion.mean_gradient, completion.loadings_gradient])
        others /= np.sqrt(precisions * np.where(varying, self._data.coverage, 1.0))[:, np.newaxis]
        return float(max(np.abs(noise).max(), np.abs(others).max()))
