"""Choose k by BIC: as it stands, or scaled to what the sample can tell."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from .path import Path, Row, walk

if TYPE_CHECKING:
    from ..._model import FactorModel
    from .design import Design

# Weights that misstate the evidence by less than this hardly move BIC's choice.
_HARMLESS_EXCESS = 1.25
# By this much a factor's gain must pass the most that noise gives, to be called clear.
_BEYOND_NOISE = 1.25


def bic(model: FactorModel) -> float:
    return _figure(model, "bic")


def scaled_bic(design: Design) -> Callable[[FactorModel], float]:
    """BIC for the effective number of rows. For ordinal items the deviance is the scaled chi-square."""
    log_count = math.log(design.n_effective)

    def loss(model: FactorModel) -> float:
        statistics = model.statistics
        if model._thresholds is None:
            deviance = -2 * _figure(model, "log_likelihood") * design.n_effective / (model.n_obs or 1)
            return deviance + statistics.n_parameters * log_count
        if statistics.df < 0:
            return math.inf
        chi_square = _figure(model, "chi_square")
        counted = model._sample.facts.respondents or design.n_effective
        return chi_square * design.n_effective / counted - statistics.df * log_count

    return loss


def lowest(
    name: str, loss: Callable[[FactorModel], float], path: Path, candidates: list[int], patience: int
) -> tuple[int, list[Row]]:
    tried = walk(lambda k: loss(path.fit(k)), candidates, patience)
    rows: list[Row] = [{"k": k, name: loss(path.fit(k))} for k in tried]
    return min(rows, key=lambda row: row[name])["k"], rows


def is_miscounted(model: FactorModel, design: Design) -> bool:
    """Whether the weights count for many more rows than they are worth, or many fewer."""
    return not 1 / _HARMLESS_EXCESS < (model.n_obs or 0) / design.n_effective < _HARMLESS_EXCESS


def why_bic_misleads(path: Path, design: Design, criterion: str, k: int, tried: list[int]) -> str | None:
    """`criterion` chose k among those `tried`."""
    model = path.fit(k)
    if model._thresholds is not None:
        if criterion == "scaled_bic":
            return (
                "the items are so many for the rows that its penalty may hide factors"
                if design.is_wide
                else None
            )
        return "it takes polychoric correlations for those of normal data, and finds too many factors"
    if model.missing == "pairwise":
        return "it takes pairwise correlations for those of complete rows, and finds too many factors"
    if criterion == "bic" and (model.n_obs or 0) > _HARMLESS_EXCESS * design.n_effective:
        return (
            f"it counts the weights as {model.n_obs:.4g} rows, though they tell only as much as "
            f"{design.n_effective:.4g} unless they count repeats, and then finds too many factors"
        )
    larger = [other for other in tried if other > k]
    if (
        design.is_wide
        and larger
        and _gain_per_factor(path, k, larger[0]) > _BEYOND_NOISE * _gain_of_noise(design)
    ):
        return (
            f"with {design.n} variables and {design.n_effective:.4g} rows its penalty hides factors that "
            "stand well clear of noise"
        )
    return None


def _gain_per_factor(path: Path, k: int, larger: int) -> float:
    """In twice the log-likelihood of one row."""
    before, after = (_figure(path.fit(each), "log_likelihood") for each in (k, larger))
    return 2 * (after - before) / (larger - k) / (path.fit(k).n_obs or 1)


def _gain_of_noise(design: Design) -> float:
    """The same for a factor that fits the upper edge of the Marchenko-Pastur law."""
    edge = (1 + math.sqrt(design.n / design.n_effective)) ** 2
    return edge - 1 - math.log(edge)


def _figure(model: FactorModel, name: str) -> float:
    if (value := getattr(model.statistics, name)) is None:
        raise ValueError(
            f"This criterion needs {name}, which is undefined. {model.statistics.why_undefined(name)}"
        )
    return value
