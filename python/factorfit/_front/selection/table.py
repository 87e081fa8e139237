"""The figures of each candidate's own fit, which a selection lists beside its criterion."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from ..._model import FactorModel
    from .path import Path, Row

_OF_THE_LIKELIHOOD = ("log_likelihood", "aic", "bic")
_INDICES = ("chi_square", "df", "p_value", "rmsea", "tli", "cfi", "srmr")
# Up to so many variables the indices cost about as much as the fits. With gaps they need a free covariance.
_LARGEST_INDEXED, _LARGEST_WITH_GAPS = 500, 100


def has_indices(model: FactorModel) -> bool:
    n = len(model._parameters.distinct.varying)
    if model._thresholds is None and (model.n_obs or 0) <= n:
        return False
    return n <= (_LARGEST_WITH_GAPS if model.missing == "fiml" else _LARGEST_INDEXED)


def with_figures(rows: list[Row], path: Path, ks: set[int]) -> list[Row]:
    """Only `ks` are fitted for it. The others get NaN, as does a figure that is undefined."""
    first = path.fit(path.least)
    indexed = has_indices(first)
    figures = {k: _figures(path.fit(k), first, indexed) for k in sorted(ks | {path.least})}
    absent = dict.fromkeys(figures[path.least], np.nan)
    joined = [figures.get(row["k"], absent) | row for row in rows]
    # The criterion's own columns come first, but BIC's come after the likelihood.
    names = [
        *(name for name in rows[0] if name != "bic"),
        *(name for name in absent if name not in rows[0] or name == "bic"),
    ]
    return [{name: row[name] for name in names} for row in joined]


def _figures(model: FactorModel, first: FactorModel, indexed: bool) -> Row:
    figures = {name: getattr(model.statistics, name) for name in _OF_THE_LIKELIHOOD}
    if indexed:
        statistics = _sharing_the_sample(model, first).statistics
        figures |= {name: getattr(statistics, name) for name in _INDICES}
    n_heywood = int(np.count_nonzero(model._parameters.distinct.scale[model.heywood]))
    figures |= {"n_heywood": n_heywood, "converged": model.converged}
    return {name: np.nan if value is None else value for name, value in figures.items()}


def _sharing_the_sample(model: FactorModel, first: FactorModel) -> FactorModel:
    """The free covariance of rows with gaps is costly, and the same for every k."""
    own, theirs = (each._parameters.distinct.varying for each in (model, first))
    if model.missing != "fiml" or not np.array_equal(own, theirs):
        return model
    return replace(
        model, _sample=replace(model._sample, reopen=first._sample.reopen, saturate=first._sample.saturate)
    )
