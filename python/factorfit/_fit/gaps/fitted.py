"""What the core found for data with gaps, as the figures that follow the fit need it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._ground import _core

if TYPE_CHECKING:
    from ..._ground.types import Floats, Positions


class Fitted(NamedTuple):
    """The model in the input's units. `duplicates` has a row of (copy, original, sign) for each copy."""

    mean: Floats
    loadings: Floats
    noise: Floats
    duplicates: Positions
    center: bool

    def variances(self) -> Floats:
        return np.einsum("ij,ij->i", self.loadings, self.loadings) + self.noise

    def pooled(self, values: NDArray[Any]) -> tuple[Positions, Floats]:
        """The originals, and their columns with the gaps filled from their copies."""
        originals, places = np.unique(self.duplicates[:, 1], return_inverse=True)
        columns, spread = np.asfortranarray(values[:, originals], dtype=np.float64), np.sqrt(self.variances())
        for (copy, original, sign), place in zip(self.duplicates.tolist(), places, strict=True):
            gaps = np.flatnonzero(np.isnan(columns[:, place]))
            slope = sign * spread[original] / spread[copy]
            columns[gaps, place] = self.mean[original] + slope * (values[gaps, copy] - self.mean[copy])
        return originals, columns

    def penalty(self, scale: Floats) -> float:
        """The objective against independent variables of this `scale`, without those where it is 0."""
        kept = scale > 0
        loadings = np.ascontiguousarray(self.loadings[kept] / scale[kept, np.newaxis])
        matrix = _core.Model(loadings, self.noise[kept] / scale[kept] ** 2)
        return (matrix.log_det() + float(matrix.inverse_diagonal().sum())) / 2
