"""The fit of ordinal items. Their correlations vary more than normal ones, so the answers give the tests."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from .caveats import of_the_input
from .figure import Figure, Undefined
from .measures import Statistics

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from ..._ground.types import Floats

# A report makes the tests unasked only up to this many items. They take about a second there.
_LARGEST_UNASKED = 400
_NO_ANSWERS = (
    "The test of ordinal items needs the answers, which this model or its correlations were saved without. "
    "Run polychoric and fit_cov again."
)


class OrdinalStatistics(Statistics):
    """`Statistics` whose chi-squares are scaled, with all the indices that are built on them."""

    __slots__ = ()

    @Figure
    def chi_square(self) -> float:
        """The scaled and shifted statistic for the hypothesis that k factors suffice."""
        self._require_test()
        return self._scaled("scaled_chi_square", self._parameters.loadings.shape[1], self.df)

    @Figure
    def sphericity_chi_square(self) -> float:
        """The same for the hypothesis that no variables correlate."""
        return self._scaled("scaled_sphericity", 0, self.sphericity_df)

    def caveats(self) -> list[str]:
        """Reasons to read the figures with care."""
        return of_the_input(self._parameters, self._record)

    def _scaled(self, fact: str, k: int, df: int) -> float:
        sample, n_obs = self._record.sample, self._total_weight()

        def compute() -> float:
            if sample.answers is None:
                raise Undefined(_NO_ANSWERS)
            keep, (factors, free) = self._parameters.varying, self._factors(k)
            value, respondents = sample.answers.scaled_test(keep, factors, free, df, sample.n_threads)
            # An n_obs that was given to fit_cov overrules the answers' own count.
            is_own = math.isclose(n_obs, sample.answers.weights.sum())
            return (
                value * sample.figure("respondents", lambda: respondents if is_own else n_obs) / respondents
            )

        value = sample.figure(fact, compute) if df > 0 else 0.0
        if math.isnan(value):
            raise Undefined("There are too few respondents to tell how much the correlations vary.")
        return value

    def _factors(self, k: int) -> tuple[Floats, NDArray[np.bool_]]:
        """The loadings of all the factors or of none, above their covariance; and which are estimated."""
        parameters, keep = self._parameters, self._parameters.varying
        if (named := parameters.named) is None or k == 0:
            factors = np.vstack([parameters.unrotated[keep, :k], np.eye(k)])
            return factors, np.indices(factors.shape)[0] < len(keep)
        free = named.free_loadings(k - named.size)[keep], named.free_phi(k - named.size)
        return np.vstack([parameters.loadings[keep], parameters.phi]), np.vstack(free)

    def _multiplier(self, k: int) -> float:
        """Bartlett's correction has no part in a scaled statistic."""
        return 1.0

    def _per_degree(self, noncentrality: float) -> float:
        return math.sqrt(noncentrality / (self.df * max((self._record.sample.facts.respondents or 0) - 1, 1)))

    def _largest_unasked(self) -> int:
        return _LARGEST_UNASKED

    def _is_quick(self, name: str) -> bool:
        facts = self._record.sample.facts
        if name.startswith(("chi", "p_", "rmsea", "tli", "cfi", "sphericity")) and not name.endswith("df"):
            return self._record.sample.answers is None or None not in (
                facts.scaled_chi_square,
                facts.scaled_sphericity,
            )
        return super()._is_quick(name)

    def _settle(self) -> None:
        """A file has no answers, so the tests are made now at any size."""
        super()._settle()
        for name in ("chi_square", "sphericity_chi_square"):
            with suppress(Undefined):
                self._need(name)
