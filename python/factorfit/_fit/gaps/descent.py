"""Accelerated EM on the gaps, from one start to a point where the likelihood's derivatives vanish."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..solve import Observer, run_core
from .anderson import Anderson
from .steps import Point, Steps

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from ..._ground._core import Covariance, Result
    from ..._ground.types import Floats
    from ..._input.labels import Names
    from ..options import Options
    from ..start import Start

_MOST_STEPS = 1000
_PLAIN_STEPS_PER_M_STEP = 50
_TIGHTEST_TOLERANCE = 1e-12
_ROUNDING = 1e-13
# Steps that may pass with neither a new least objective nor a new least residual.
_PATIENCE = 20


class Fitted(NamedTuple):
    """The result of an M-step, and the covariance that it fitted."""

    point: Point
    result: Result
    covariance: Covariance


class Descent:
    """`point` is where the gaps were last filled: `fitted.point`, or an extrapolation from it."""

    def __init__(
        self,
        steps: Steps,
        names: Names,
        options: Options,
        zeros: list[int],
        start: Start | None,
        search: bool,
    ) -> None:
        self._steps, self._names, self._options, self._zeros = steps, names, options, zeros
        self._anderson, self._stretch = Anderson(), 1.0
        self._inner_tol = max(options.tol / 10, _TIGHTEST_TOLERANCE)
        self.n_products, self.n_optima = 0, 1
        zero, varying = np.zeros(len(steps.varying)), steps.varying.astype(np.float64)
        if start is not None:
            self.move(Point(zero, start[0] * varying[:, np.newaxis], start[1] * varying))
        # A start that is worse than no factors at all would only fill the gaps with nonsense.
        if start is None or not self.objective < steps.independent_objective:
            self.move(Point(zero, np.zeros((len(zero), 0)), varying))
        self.adopt(self.maximise(start, search))
        self.history = [self.objective]

    @property
    def objective(self) -> float:
        return self._completion.objective

    @property
    def residual(self) -> float:
        return self._steps.residual(self._completion, self._zeros, self.fitted.result.heywood.tolist())

    @property
    def is_unbounded(self) -> bool:
        return self.fitted.result.stop_reason == "unbounded"

    def run(self, observer: Observer, escape: Callable[[Descent], bool]) -> str:
        """Returns why it stopped. At each optimum, `escape` may adopt a better point and say so."""
        tol = self._options.tol
        most_steps = _MOST_STEPS if self._options.max_iter < 0 else self._options.max_iter
        least_objective, least_residual, idle = self.objective, np.inf, 0
        while True:
            converged, exhausted = self.residual <= tol, len(self.history) > most_steps
            settled = converged or (idle >= _PATIENCE and tol > 0)
            if settled and self.point is self.fitted.point:
                if exhausted or not escape(self):
                    return "unbounded" if self.is_unbounded else "converged" if converged else "stalled"
                least_objective, least_residual, idle = self.objective, np.inf, 0
            elif exhausted:
                return "unbounded" if self.is_unbounded else "max_iter"
            else:
                # The model that is returned comes from an M-step, so the last step is a plain one.
                self._step(accelerate=not settled and len(self.history) < most_steps)
                residual = self.residual
                gained = self.objective < least_objective - self._rounding or residual < 0.99 * least_residual
                idle = 0 if gained else idle + 1
                if gained:
                    least_objective, least_residual = self.objective, min(least_residual, residual)
                elif idle > 1:
                    self._inner_tol = max(self._inner_tol / 10, _TIGHTEST_TOLERANCE)
            self.history.append(self.objective)
            if observer(len(self.history) - 1, self.objective):
                self.move(self.fitted.point)
                self.history[-1] = self.objective
                return "callback"

    def move(self, point: Point) -> None:
        """The E-step."""
        self.point, self._completion = point, self._steps.expect(point)

    def maximise(self, start: Start | None, search: bool) -> Fitted:
        """The M-step."""
        options = self._options
        inner = options._replace(
            tol=self._inner_tol,
            max_iter=-1 if options.method == "auto" else _PLAIN_STEPS_PER_M_STEP,
            n_starts=options.n_starts if search else 1,
        )
        mean, covariance = self._steps.moments(self._completion)
        result = run_core(covariance, self._names, inner, start, self._zeros, None)
        self.n_products += result.n_products
        self.n_optima = max(self.n_optima, result.n_optima)
        return Fitted(Point(mean, result.loadings, result.noise_variance), result, covariance)

    def adopt(self, fitted: Fitted) -> None:
        self.fitted = fitted
        self._anderson.forget()
        self.move(fitted.point)

    @property
    def _rounding(self) -> float:
        return _ROUNDING * (len(self.point.mean) + abs(self.history[-1]))

    def _step(self, accelerate: bool) -> None:
        before, bounded = self.point, self.fitted.result.heywood
        self.fitted = self.maximise((before.loadings, before.noise), search=False)
        if not accelerate or not np.array_equal(bounded, self.fitted.result.heywood):
            self._anderson.forget()
        if not (accelerate and any(map(self._gains, self._guesses(before)))):
            self.move(self.fitted.point)

    def _guesses(self, before: Point) -> Iterator[Floats]:
        """Points beyond the last step, as columns (mean, noise, loadings), each after the last has failed."""
        # Steps can be blended only if their loadings share one rotation: that of the first one remembered.
        if self._anderson.is_empty:
            self._frame = before.loadings
        point, image = (
            np.column_stack([mean, noise, _turned(loadings, self._frame)])
            for mean, loadings, noise in (before, self.fitted.point)
        )
        blend = self._anderson.propose(point.ravel(), image.ravel())
        if blend is not None:
            yield blend.reshape(point.shape)
            # The blend fails where the objective is not convex, and there a longer stride gains.
            stretch, self._stretch = self._stretch, 2 * self._stretch
            yield image + stretch * (image - point)
            self._stretch = 1.0

    def _gains(self, guess: Floats) -> bool:
        fitted, bounded = self.fitted.point.noise, self.fitted.result.heywood
        noise = np.maximum(guess[:, 1], fitted / 10)
        noise[bounded] = fitted[bounded]
        self.move(Point(guess[:, 0], guess[:, 2:], noise))
        return self.objective <= self.history[-1] + self._rounding


def _turned(loadings: Floats, target: Floats) -> Floats:
    left, _, right = np.linalg.svd(loadings.T @ target)
    return loadings @ (left @ right)
