"""The fitted model. Each thing that people do with one lives in a module of its own, imported when used."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from ._sample import Sample
    from ._types import Floats, Positions


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FactorModel:
    """A fitted covariance ``loadings @ phi @ loadings.T + diag(noise_variance)``. Immutable.

    Get one from `fit`, `fit_cov` or `load`; the constructor is not part of the public interface.
    """

    loadings: Floats
    noise_variance: Floats
    mean: Floats | None
    names: tuple[Hashable, ...] | None
    n_obs: float | None
    objective: float
    method: str
    stop_reason: str
    history: Floats
    n_products: int
    n_optima: int
    heywood: Positions
    missing: str | None = None
    rotation: str | None = None
    # The input's standard deviations, 0 for a constant variable.
    _scale: Floats
    # H with HH' + D the covariance. It is `loadings` until the model is rotated.
    _unrotated: Floats
    _rotation_matrix: Floats | None = None
    _phi: Floats | None = None
    _sample: Sample

    @property
    def converged(self) -> bool:
        """Whether the first-order conditions hold to the tolerance."""
        return self.stop_reason == "converged"

    @property
    def n_iter(self) -> int:
        """Steps taken. `history` has one more entry, for the start."""
        return len(self.history) - 1

    @cached_property
    def phi(self) -> Floats:
        """Correlations of the factors, shape (k, k)."""
        return np.eye(self.loadings.shape[1]) if self._phi is None else self._phi
