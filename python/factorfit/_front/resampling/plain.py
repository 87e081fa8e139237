"""Refits of a plain model that go straight to the core.

For a small model, reading the input and making a `FactorModel` cost more than the fit, and hold the GIL. A
resample needs neither, as `fit` has checked the rows that it is drawn from. Whatever is at all unusual gets
None, and then goes through `fit`, which knows what to do.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._fit import fit
from ..._fit.options import check_options
from ..._fit.solve import prepare
from ..._ground import _core
from .result import Estimates

if TYPE_CHECKING:
    from ..._ground.types import Floats
    from ..._model import FactorModel


def is_plain(model: FactorModel) -> bool:
    """Whether it is a converged fit of free factors alone, to variables that all vary and differ."""
    special = model._thresholds, model._named, model.coefficients, model._copies
    return (
        all(part is None for part in special)
        and model.converged
        and not model.prior
        and bool(model._scale.all())
    )


class PlainRefit:
    def __init__(self, model: FactorModel, keywords: dict[str, Any]) -> None:
        """`keywords` are those of `fit`."""
        given = (fit.__kwdefaults__ or {}) | keywords | {"k": model.loadings.shape[1]}
        self._options = prepare(model._scale, model.names, model.n_obs, check_options(given))
        self._identity = np.eye(self._options.k)

    def of_matrix(self, matrix: Floats) -> Estimates | None:
        return self._solve(lambda: _core.dense_covariance(matrix, 1))

    def of_rows(self, values: Floats, missing: str) -> Callable[[Floats], Estimates | None] | None:
        """A fit of these rows, as a function of their weights."""
        if not np.isnan(values).any():
            return partial(self._of_complete, values)
        method = {"fiml": self._of_fiml, "pairwise": self._of_pairwise}.get(missing)
        return None if method is None else partial(method, values)

    def _of_complete(self, values: Floats, weights: Floats) -> Estimates | None:
        return self._solve(lambda: _core.samples(values, weights, 1, self._options.center))

    def _of_fiml(self, values: Floats, weights: Floats) -> Estimates | None:
        return self._solve(lambda: _core.GappedRows(values, weights, 1, self._options.center))

    def _of_pairwise(self, values: Floats, weights: Floats) -> Estimates | None:
        with suppress(_core.InputError, np.linalg.LinAlgError):
            matrix, *_, undefined = _core.pairwise(values, weights, self._options.center, 1)
            if not undefined:
                np.linalg.cholesky(matrix)  # An indefinite one needs repair.
                return self.of_matrix(matrix)
        return None

    def _solve(self, read: Callable[[], Any]) -> Estimates | None:
        try:
            data = read()
            result = _core.solve(data, self._options)
        except _core.InputError:
            return None
        loadings, noise, scale = result.loadings, result.noise_variance, data.scale
        if result.stop_reason != "converged" or len(result.duplicates) or not scale.all():
            return None
        if isinstance(data, _core.GappedRows):
            if self._options.min_uniqueness > 0 and len(result.heywood):
                return None
            scale = np.sqrt(np.einsum("ij,ij->i", loadings, loadings) + noise)
        return Estimates(loadings / scale[:, np.newaxis], noise / scale**2, self._identity)
