"""Full-information maximum likelihood: accelerated EM on the gaps, around the ordinary solver."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._input.source import Source
from .._solve import Observer, finish, prepare, run_core, watching
from .anderson import Anderson
from .gapped import Gapped
from .saturated import full_information_sample
from .steps import Point, Steps

if TYPE_CHECKING:
    from .._core import Completion, Covariance, Result
    from .._input.labels import Names
    from .._model import FactorModel
    from .._options import Options
    from .._start import Start
    from .._types import Floats, Positions

_MOST_STEPS = 1000
_PLAIN_STEPS_PER_M_STEP = 50
_TIGHTEST_TOLERANCE = 1e-12
_ROUNDING = 1e-13
# Steps that may pass with neither a new least objective nor a new least residual.
_PATIENCE = 10
# What another optimum must gain to count as a different one.
_GAIN = 1e-7


class Outcome(NamedTuple):
    """What the core's Result holds, for the outer iteration."""

    loadings: Floats
    noise_variance: Floats
    objective: float
    stop_reason: str
    residual: float
    history: Floats
    n_products: int
    n_optima: int
    heywood: Positions
    dependent: Positions


def fit_full_information(
    values: NDArray[Any], names: Names, weights: Floats, options: Options
) -> FactorModel:
    data = Gapped(values, names, weights)
    start, zeros = prepare(data.scale, names, options)
    unit = np.where(data.scale > 0, data.scale, 1.0)
    if start is not None:
        start = start[0] / unit[:, np.newaxis], start[1] / unit**2
    descent = _Descent(data, names, options, zeros, start)
    with watching(options) as observer:
        stop_reason = descent.run(observer)
    point, fit = descent.fitted.point, descent.fitted.result
    outcome = Outcome(
        point.loadings * unit[:, np.newaxis],
        point.noise * unit**2,
        descent.history[-1],
        stop_reason,
        descent.residual,
        np.array(descent.history),
        descent.n_products,
        descent.n_optima,
        fit.heywood,
        fit.dependent,
    )
    sample = full_information_sample(data, point, descent.history[-1])
    mean, scale = data.centre + point.mean * unit, descent.fitted.covariance.scale * unit
    source = Source(descent.fitted.covariance, scale, names, data.n_obs, sample, mean, "fiml")
    return finish(source, outcome, options, zeros)


class _Fitted(NamedTuple):
    """The result of an M-step, and the covariance that it fitted."""

    point: Point
    result: Result
    covariance: Covariance


class _Descent:
    """`point` is where the gaps were last filled: `fitted.point`, or an extrapolation from it."""

    def __init__(self, data: Gapped, names: Names, options: Options, zeros: list[int], start: Start | None):
        self._steps, self._names, self._options, self._zeros = Steps(data, options.k), names, options, zeros
        self._anderson = Anderson()
        self._inner_tol = max(options.tol / 10, _TIGHTEST_TOLERANCE)
        # As in the core, a warm start is a request to stay near it, unless more starts are asked for.
        stays = start is not None and bool(start[0].any(axis=0).all())
        self._may_search = options.method == "auto" and (
            options.n_starts > 1 if options.n_starts else not stays
        )
        self.n_products, self.n_optima = 0, 1
        n = len(data.scale)
        varying = (data.scale > 0).astype(np.float64)
        first = Point(np.zeros(n), np.zeros((n, 0)), varying)
        if start is not None:
            warm = Point(first.mean, start[0] * varying[:, np.newaxis], start[1] * varying)
            first = warm if np.isfinite(self._steps.expect(warm).objective) else first
        self._move(first)
        self.fitted = self._maximise(start, search=self._may_search)
        self._move(self.fitted.point)
        self.history = [self.completion.objective]

    def run(self, observer: Observer) -> str:
        options = self._options
        most_steps = _MOST_STEPS if options.max_iter < 0 else options.max_iter
        least_residual, idle = np.inf, 0
        while True:
            settled = self.residual <= options.tol or (idle >= _PATIENCE and options.tol > 0)
            if settled and self.point is self.fitted.point:
                if len(self.history) > most_steps or not self._escape():
                    return self._verdict("converged" if self.residual <= options.tol else "stalled")
                least_residual, idle = np.inf, 0
            elif len(self.history) > most_steps:
                return self._verdict("max_iter")
            else:
                # The model that is returned comes from an M-step, so the last step is a plain one.
                self._step(accelerate=not settled and len(self.history) < most_steps)
                gained = self.completion.objective < min(self.history) - self._rounding
                idle = 0 if gained or self.residual < 0.99 * least_residual else idle + 1
                least_residual = min(least_residual, self.residual)
                if idle > 1:
                    self._inner_tol = max(self._inner_tol / 10, _TIGHTEST_TOLERANCE)
            self.history.append(self.completion.objective)
            if observer(len(self.history) - 1, self.history[-1]):
                self._move(self.fitted.point)
                self.history[-1] = self.completion.objective
                return "callback"

    @property
    def residual(self) -> float:
        return self._steps.residual(self.completion, self._zeros, self.fitted.result.heywood.tolist())

    @property
    def _rounding(self) -> float:
        return _ROUNDING * (len(self.point.mean) + abs(self.history[-1]))

    def _verdict(self, reason: str) -> str:
        return "unbounded" if self.fitted.result.stop_reason == "unbounded" else reason

    def _move(self, point: Point) -> None:
        self.point = point
        self.completion: Completion = self._steps.expect(point)

    def _maximise(self, start: Start | None, search: bool) -> _Fitted:
        options = self._options
        inner = options._replace(
            tol=self._inner_tol,
            max_iter=-1 if options.method == "auto" else _PLAIN_STEPS_PER_M_STEP,
            n_starts=options.n_starts if search else 1,
        )
        mean, covariance = self._steps.moments(self.completion)
        result = run_core(covariance, self._names, inner, start, self._zeros, None)
        self.n_products += result.n_products
        self.n_optima = max(self.n_optima, result.n_optima)
        return _Fitted(Point(mean, result.loadings, result.noise_variance), result, covariance)

    def _step(self, accelerate: bool) -> None:
        before, bounded = self.point, self.fitted.result.heywood
        self.fitted = self._maximise((before.loadings, before.noise), search=False)
        if not np.array_equal(bounded, self.fitted.result.heywood):
            self._anderson.forget()
        guess = self._extrapolate(before) if accelerate else None
        if guess is not None:
            self._move(guess)
            if self.completion.objective <= self.history[-1] + self._rounding:
                return
        if guess is not None or not accelerate:
            self._anderson.forget()
        self._move(self.fitted.point)

    def _extrapolate(self, before: Point) -> Point | None:
        mean, loadings, noise = self.fitted.point
        # Steps can be blended only if their loadings share one rotation: that of the first step remembered.
        if self._anderson.is_empty:
            self._frame = before.loadings
        point = np.column_stack([before.mean, before.noise, _turned(before.loadings, self._frame)])
        image = np.column_stack([mean, noise, _turned(loadings, self._frame)])
        guess = self._anderson.propose(point.ravel(), image.ravel())
        if guess is None:
            return None
        columns, bounded = guess.reshape(point.shape), self.fitted.result.heywood
        guessed_noise = np.maximum(columns[:, 1], noise / 10)
        guessed_noise[bounded] = noise[bounded]
        return Point(columns[:, 0], columns[:, 2:], guessed_noise)

    def _escape(self) -> bool:
        """Search the completed covariance for a better optimum. What gains there gains in the likelihood."""
        if not self._may_search:
            return False
        found = self._maximise(None, search=True)
        stayed = self.point
        self._move(found.point)
        if self.completion.objective < self.history[-1] - _GAIN:
            self.fitted = found
            self._anderson.forget()
            return True
        self._move(stayed)
        return False


def _turned(loadings: Floats, target: Floats) -> Floats:
    left, _, right = np.linalg.svd(loadings.T @ target)
    return loadings @ (left @ right)
