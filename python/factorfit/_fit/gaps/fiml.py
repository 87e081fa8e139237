"""Full-information maximum likelihood: a descent, a search for a better optimum, and the model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..._input.source import Source
from ..outcome import Outcome
from ..solve import finish, prepare, watching
from .descent import Descent
from .gapped import Gapped
from .saturated import full_information_sample
from .steps import Steps

if TYPE_CHECKING:
    from ..._ground.types import Floats
    from ..._input.labels import Names
    from ..._model import FactorModel
    from ..options import Options
    from ..start import Start

# What another optimum must gain to count as a different one.
_GAIN = 1e-7
# By default, restarts go on until they have handled this many entries of the data.
_ENTRIES_FOR_RESTARTS = 60_000
_MOST_DEFAULT_RESTARTS = 12
_RESTART_TOLERANCE = 1e-3
_RESTART_STEPS = 60


def fit_full_information(
    values: NDArray[Any], names: Names, weights: Floats, options: Options
) -> FactorModel:
    data = Gapped(values, names, weights)
    start, zeros = prepare(data.scale, names, options)
    unit = np.where(data.scale > 0, data.scale, 1.0)
    if start is not None:
        start = start[0] / unit[:, np.newaxis], start[1] / unit**2
    steps = Steps(data, options.k)
    search = _Search(steps, names, options, zeros, start, data.values.size)
    descent = Descent(steps, names, options, zeros, start, search.is_on)
    with watching(options) as observer:
        stop_reason = descent.run(observer, search.escape)
    point, result, covariance = descent.fitted
    outcome = Outcome(
        point.loadings * unit[:, np.newaxis],
        point.noise * unit**2,
        descent.objective,
        stop_reason,
        descent.residual,
        np.array(descent.history),
        descent.n_products,
        max(descent.n_optima, search.count_optima(descent.objective)),
        result.heywood,
        result.dependent,
    )
    sample = full_information_sample(data, point, descent.objective)
    mean, scale = data.centre + point.mean * unit, covariance.scale * unit
    return finish(Source(covariance, scale, names, data.n_obs, sample, mean, "fiml"), outcome, options, zeros)


class _Search:
    """The solver's own search sees only gaps that the present model filled, so whole descents restart too."""

    def __init__(
        self,
        steps: Steps,
        names: Names,
        options: Options,
        zeros: list[int],
        start: Start | None,
        entries: int,
    ) -> None:
        # As in the core, a warm start with the same k is a request to stay near it.
        stays = start is not None and start[0].shape[1] == options.k
        wanted = options.n_starts > 1 if options.n_starts else not stays
        self.is_on = wanted and options.method == "auto" and options.k > 0
        affordable = min(_ENTRIES_FOR_RESTARTS // entries, _MOST_DEFAULT_RESTARTS)
        self._restarts = iter(range(options.n_starts - 1 if options.n_starts else affordable))
        self._options = options._replace(tol=max(options.tol, _RESTART_TOLERANCE), max_iter=_RESTART_STEPS)
        self._steps, self._names, self._zeros = steps, names, zeros
        self._objectives: list[float] = []

    def escape(self, descent: Descent) -> bool:
        """Move the descent to a better optimum if one is found. Any bounded one beats an unbounded one."""
        if not self.is_on:
            return False
        settled, objective = descent.fitted, descent.objective
        descent.adopt(descent.maximise(None, search=True))
        if descent.objective < objective - _GAIN and not descent.is_unbounded:
            return True
        for number in self._restarts:
            trial = Descent(self._steps, self._names, self._options, self._zeros, self._start(number), False)
            converged = trial.run(lambda step, value: False, lambda _: False) == "converged"
            descent.n_products += trial.n_products
            if converged:
                self._objectives += [objective, trial.objective]
                if trial.objective < objective - _GAIN or settled.result.stop_reason == "unbounded":
                    descent.adopt(trial.fitted)
                    return True
        descent.adopt(settled)
        return False

    def count_optima(self, best: float) -> int:
        """Restarts stop early, so only clear differences count."""
        return 1 + int(
            np.count_nonzero(np.diff(np.sort([best, *self._objectives])) > _RESTART_TOLERANCE / 10)
        )

    def _start(self, number: int) -> Start:
        """Optima differ mostly in which variables have no noise, so each start makes some nearly so."""
        n, k = len(self._steps.varying), self._options.k
        rng = np.random.default_rng([self._options.seed, number])
        noise = rng.uniform(0.3, 1.0, n)
        noise[rng.choice(n, 1 + number % k, replace=False)] = 0.02
        return rng.normal(size=(n, k)) * np.sqrt((1 - noise) / k)[:, np.newaxis], noise
