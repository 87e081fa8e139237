"""The fit of a model with named factors, by the conventions of confirmatory analysis, which are lavaan's."""

from __future__ import annotations

import math

import numpy as np

from .figure import Figure
from .measures import Statistics
from .ordinal import OrdinalStatistics
from .residuals import residual_columns


class NamedStatistics(Statistics):
    """Bartlett's correction is for free factors, so here a chi-square is the plain likelihood ratio."""

    __slots__ = ()

    @Figure
    def srmr(self) -> float:
        """The root mean square of the residuals in the sample's units: the variances' and means' too."""
        self._require_pairs()
        return self._record.sample.figure("srmr", self._root_mean_square)

    def _root_mean_square(self) -> float:
        parameters, sample, keep = self._parameters, self._record.sample, self._parameters.varying
        units = sample.deviations()[keep]
        pairs = sum(np.vdot(block, block) for _, block in residual_columns(parameters, sample, units)) / 2
        own = 1 - parameters.variances[keep] / units**2
        if sample.saturated_mean is not None and parameters.mean is not None and not parameters.covariates:
            own = np.append(own, (sample.saturated_mean() - parameters.mean)[keep] / units)
        return math.sqrt((pairs + own @ own) / (self.sphericity_df + len(own)))

    def _spare(self) -> int:
        assert self._parameters.named is not None
        return self._n * (self._n + 1) // 2 - self._parameters.named.n_parameters

    def _multiplier(self, k: int) -> float:
        return self._n_obs()

    def _per_degree(self, noncentrality: float) -> float:
        return math.sqrt(noncentrality / (self.df * self._n_obs()))


class NamedOrdinalStatistics(OrdinalStatistics, NamedStatistics):
    """The scaled tests, on the structure's degrees of freedom."""

    __slots__ = ()
