"""Horn's parallel analysis: the leading eigenvalues, beside those of noise sampled in the same way."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._analysis.spectrum import filled_eigenvalues, largest_eigenvalues, leading_eigenvalues
from ..._input import kinds
from .noise import normal_noise, ordinal_noise, upper_quantile

if TYPE_CHECKING:
    from ..._ground.types import Floats
    from ..._model import FactorModel
    from .design import Design
    from .path import Path, Row

# The eigenvalues, with the gaps filled from a model; without one, as if nothing correlated.
Spectrum = Callable[["FactorModel | None"], "Floats"]


class Analysis(NamedTuple):
    n_above: int
    rows: list[Row]
    n_draws: int


def parallel_analysis(
    X: Any, path: Path, design: Design, count: int, n_draws: int, quantile: float, rng: np.random.Generator
) -> Analysis:
    first = path.fit(path.least)
    keep, center = first._parameters.distinct.varying, not first._sample.facts.uncentred
    spectrum: Spectrum | None = None
    if kinds.is_polychoric(X):
        draws = ordinal_noise(
            design, [X.thresholds[j] for j in keep], count, n_draws, rng, first._sample.n_threads
        )
        spectrum = _of_items(X, keep, count)
        observed, has_holes = spectrum(None), len(X.unknown_pairs) > 0
    elif has_holes := design.rows is not None:
        draws = normal_noise(design, count, n_draws, rng, center)
        spectrum = _of_rows(design, keep, count, center)
        observed = spectrum(None)
    else:
        draws = normal_noise(design, count, n_draws, rng, center)
        observed = leading_eigenvalues(first._sample, len(first.noise_variance), count)
    thresholds = upper_quantile(draws, quantile, n_draws)

    n_above = 0
    while n_above < count and observed[n_above] > thresholds[n_above]:
        n_above += 1
        # A factor that shows in blocks only would count once for each block. So the next eigenvalue is
        # that of data whose gaps the factors so far have filled.
        if spectrum and has_holes and path.least <= n_above < count:
            observed[n_above:] = spectrum(path.fit(n_above))[n_above:]
    rows = [{"k": j + 1, "eigenvalue": observed[j], "threshold": thresholds[j]} for j in range(count)]
    return Analysis(n_above, rows, len(draws))


def _of_items(items: Any, keep: Any, count: int) -> Spectrum:
    """Before any repair."""

    def spectrum(model: FactorModel | None) -> Floats:
        matrix, (down, across) = items.matrix.copy(), items.unknown_pairs.T
        if model is not None:
            loadings = model.unrotated_loadings
            matrix[down, across] = matrix[across, down] = (loadings[down] * loadings[across]).sum(axis=1)
        return largest_eigenvalues(matrix[np.ix_(keep, keep)], count)

    return spectrum


def _of_rows(design: Design, keep: Any, count: int, center: bool) -> Spectrum:
    assert design.rows is not None
    values, _, weights = design.rows
    used = np.arange(len(values)) if weights is None else np.flatnonzero(weights)
    weights = None if weights is None else weights[used]

    def spectrum(model: FactorModel | None) -> Floats:
        data = np.array(values[used], dtype=np.float64)
        if model is None:
            return filled_eigenvalues(data[:, keep], count, weights, center)
        seen = data[:, keep]
        model._parameters.fill(data)
        return filled_eigenvalues(seen, count, weights, center, (data[:, keep], model.mean[keep]))  # type: ignore[index]

    return spectrum
