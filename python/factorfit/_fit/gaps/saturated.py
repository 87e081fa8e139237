"""The mean and covariance with no structure at all, against which fit statistics judge a model."""

from __future__ import annotations

from copy import copy
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._ground import _core
from ..._input.arrays import float_type, row_blocks, workspace
from ..._input.sample import Facts, Sample, SampleUnavailable
from .anderson import Anderson
from .gapped import Gapped

if TYPE_CHECKING:
    from ..._ground.types import Floats, Positions
    from .fitted import Fitted

_MOST_VARIABLES = 500
_MOST_STEPS = 1000
_TOLERANCE = 1e-7
_SINGULAR = 1e-10


def full_information_sample(
    values: NDArray[Any],
    weights: Floats | None,
    rows: int,
    varying: NDArray[np.bool_],
    fitted: Fitted,
    facts: Facts,
) -> Sample:
    """The saturated estimate costs more than the fit, so it waits until it is asked for."""
    state: _Kept | str
    if rows - fitted.center < np.count_nonzero(varying):
        facts = facts._replace(log_det=-np.inf, saturated_log_likelihood=np.inf)
        state = "there are no more rows than variables"
    elif len(varying) > _MOST_VARIABLES:
        state = f"there are more than {_MOST_VARIABLES} variables"
    else:
        state = _Kept(workspace(values, values.shape, float_type(values.dtype)), copy(weights))
        state.values[...] = values
    estimate = _Estimate(state, fitted)
    return Sample(
        estimate, facts, estimate.unseen_pairs if facts.unobserved_pairs else None, estimate.log_likelihood
    )


class _Kept(NamedTuple):
    """A private copy of the data, as the caller may well fill the gaps in place after the fit."""

    values: NDArray[Any]
    weights: Floats | None


class _Estimate:
    """Holds the data until it is called, and then the covariance, or the reason why there is none."""

    def __init__(self, state: _Kept | str, start: Fitted) -> None:
        self._state: _Kept | _core.Covariance | str = state
        self._start = start

    def __call__(self) -> _core.Covariance:
        state = self._state
        if isinstance(state, _Kept):
            merged = self._start.merged(state.values)
            state = self._state = self._estimate(Gapped(merged, None, state.weights, self._start.center))
        if isinstance(state, str):
            raise SampleUnavailable(
                f"This needs an unrestricted covariance, which data with gaps does not give when {state}."
            )
        return state

    def log_likelihood(self) -> float:
        self()
        return self._log_likelihood

    def unseen_pairs(self) -> NDArray[np.bool_]:
        self()
        return self._unseen

    def _estimate(self, data: Gapped) -> _core.Covariance | str:
        # A constant column has no gaps, and stands in as an independent variable of unit variance.
        constant = data.scale == 0
        unit = np.where(constant, np.inf, data.scale)
        mean, loadings = (self._start.mean - data.centre) / unit, self._start.loadings / unit[:, np.newaxis]
        noise = self._start.noise / unit**2
        step = _Step(data)
        point = np.vstack([mean, loadings @ loadings.T + np.diag(noise + constant)])
        anderson, (objective, image) = Anderson(), step(point)
        for _ in range(_MOST_STEPS):
            if not np.isfinite(objective):
                return "it comes out singular"
            if np.abs(image - point).max() <= _TOLERANCE:
                self._log_likelihood = data.log_likelihood(objective)
                self._unseen = _unseen_pairs(data)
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
            shift += data.center * data.shares[rows] @ centred
            products += (centred.T * data.shares[rows]) @ centred
        covariance = products + conditional - np.outer(shift, shift) + np.diag(data.scale == 0)
        return (log_det + np.sum(precision * products)) / 2, np.vstack([mean + shift, covariance])


def _unseen_pairs(data: Gapped) -> NDArray[np.bool_]:
    together = np.zeros((len(data.scale), len(data.scale)))
    for rows, _, _ in data.blocks():
        present = (~data.absent(rows)).astype(np.float32)
        together += present.T @ present
    return np.equal(together, 0)
