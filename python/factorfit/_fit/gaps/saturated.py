"""The mean and covariance with no structure at all, against which fit statistics judge a model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._ground import _core
from ..._input.blocks import row_blocks
from ..._input.sample import Sample, SampleUnavailable
from .anderson import Anderson

if TYPE_CHECKING:
    from ..._ground.types import Floats, Positions
    from .gapped import Gapped
    from .steps import Point

_MOST_VARIABLES = 500
_MOST_STEPS = 1000
_TOLERANCE = 1e-7
_SINGULAR = 1e-10


def full_information_sample(data: Gapped, point: Point, objective: float) -> Sample:
    """The saturated estimate costs more than the fit, so it waits until it is asked for."""
    facts = {
        "log_likelihood": data.log_likelihood(objective),
        "baseline_log_likelihood": data.log_likelihood(data.coverage.sum() / 2),
    }
    if len(data.values) <= np.count_nonzero(data.scale):
        facts.update(log_det=-np.inf, saturated_log_likelihood=np.inf)
        return Sample(_Estimate("there are no more rows than variables", point, facts), facts)
    if len(data.scale) > _MOST_VARIABLES:
        return Sample(_Estimate(f"there are more than {_MOST_VARIABLES} variables", point, facts), facts)
    return Sample(_Estimate(data, point, facts), facts)


class _Estimate:
    """Holds the data until it is called, and then the covariance, or the reason why there is none."""

    def __init__(self, state: Gapped | str, start: Point, facts: dict[str, float]) -> None:
        self._state: Gapped | _core.Covariance | str = state
        self._start, self._facts = start, facts

    def __call__(self) -> _core.Covariance:
        state = self._state
        if not isinstance(state, str | _core.Covariance):
            state = self._state = self._estimate(state)
        if isinstance(state, str):
            raise SampleUnavailable(
                f"This needs an unrestricted covariance, which data with gaps does not give when {state}."
            )
        return state

    def _estimate(self, data: Gapped) -> _core.Covariance | str:
        mean, loadings, noise = self._start
        # A constant column has no gaps, and stands in as an independent variable of unit variance.
        constant = data.scale == 0
        step = _Step(data)
        point = np.vstack([mean, loadings @ loadings.T + np.diag(noise + constant)])
        anderson, (objective, image) = Anderson(), step(point)
        for _ in range(_MOST_STEPS):
            if not np.isfinite(objective):
                return "it comes out singular"
            if np.abs(image - point).max() <= _TOLERANCE:
                self._facts["saturated_log_likelihood"] = data.log_likelihood(objective)
                self._facts["unobserved_pairs"] = _unobserved_pairs(data)
                return _core.dense_covariance((point[1:] + point[1:].T) / 2 - np.diag(constant))
            guess = anderson.propose(point.ravel(), image.ravel())
            if guess is not None and (tried := step(guess.reshape(point.shape)))[0] <= objective + 1e-13:
                point, (objective, image) = guess.reshape(point.shape), tried
            else:
                point, (objective, image) = image, step(image)
        return "the gaps are too many for it to converge"


class _Batch(NamedTuple):
    """Rows with equally many gaps: the gaps of each of their patterns, and each row's pattern."""

    rows: Positions
    gaps: Positions
    pattern: Positions
    shares: NDArray[Any]


class _Step:
    """EM through the precision K: a row's gaps have the conditional covariance inv(K[gaps, gaps])."""

    def __init__(self, data: Gapped) -> None:
        self._data = data
        counts = np.diff(data.gap_starts)
        pattern_of = np.repeat(np.arange(len(counts)), np.diff(data.row_starts))
        self._batches = []
        for count in np.unique(counts).tolist():
            alike = np.flatnonzero(counts[pattern_of] == count)
            for part in row_blocks((len(alike), max(count * count, len(data.scale)))):
                rows = alike[part]
                patterns, pattern = np.unique(pattern_of[rows], return_inverse=True)
                gaps = data.gaps[data.gap_starts[patterns, np.newaxis] + np.arange(count)]
                self._batches.append(_Batch(rows, gaps, pattern, np.bincount(pattern, data.shares[rows])))

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """The objective at a mean stacked on a covariance, and the next such point."""
        data, mean, n = self._data, point[0], point.shape[1]
        try:
            root = np.linalg.cholesky(point[1:])
        except np.linalg.LinAlgError:
            return np.inf, point
        if root.diagonal().min() ** 2 < _SINGULAR:
            return np.inf, point
        whitener = np.linalg.inv(root)
        precision = whitener.T @ whitener
        log_det = 2 * np.log(root.diagonal()).sum()
        shift, products, conditional = np.zeros(n), np.zeros((n, n)), np.zeros((n, n))
        for rows, gaps, pattern, shares in self._batches:
            centred = data.values[rows] - mean
            if gaps.size:
                pairs = gaps[:, :, np.newaxis], gaps[:, np.newaxis, :]
                covariances = np.linalg.inv(precision[pairs])
                log_det -= shares @ np.linalg.slogdet(covariances)[1]
                places = np.arange(len(rows))[:, np.newaxis], gaps[pattern]
                centred[places] = 0
                centred[places] = -np.einsum(
                    "rij,rj->ri", covariances[pattern], (centred @ precision)[places]
                )
                covariances *= shares[:, np.newaxis, np.newaxis]
                conditional += np.bincount(
                    (n * pairs[0] + pairs[1]).ravel(), covariances.ravel(), n * n
                ).reshape(n, n)
            shift += data.shares[rows] @ centred
            products += (centred.T * data.shares[rows]) @ centred
        covariance = products + conditional - np.outer(shift, shift) + np.diag(data.scale == 0)
        return (log_det + np.sum(precision * products)) / 2, np.vstack([mean + shift, covariance])


def _unobserved_pairs(data: Gapped) -> float:
    together = np.zeros((len(data.scale), len(data.scale)))
    for rows, _, _ in data.blocks():
        present = (~data.absent(rows)).astype(np.float32)
        together += present.T @ present
    return float(np.count_nonzero(together == 0) // 2)
