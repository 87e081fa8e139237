"""A model as a report for people, and as a labelled table."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._arguments import whole_number
from .._extras import require
from .standard import explained_variance, factor_names, filled_factors, standardised, variable_names, varying
from .tables import Block, Grid, Paragraph, as_html, as_text, fixed, shortened

if TYPE_CHECKING:
    from .._model import FactorModel
    from .._types import Floats, Positions

_MOST_FACTORS = 12
_MOST_NAMES = 10


class Summary(str):
    """A report on a model: a string that a notebook shows as tables.

    Attributes
    ----------
    variance_shares : ndarray of shape (k,)
        Each factor's share of the total standardised variance.
    unique_share : float
        What is left to the noise. With `variance_shares` it adds up to 1, after any rotation.
    """

    variance_shares: Floats
    unique_share: float
    _html: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


def summary(model: FactorModel, *, max_rows: int | None = 40) -> Summary:
    n, k = model.loadings.shape
    pattern = standardised(model, model.loadings)
    variances = explained_variance(pattern, model.phi)
    unique = float(model.uniquenesses[varying(model)].sum())
    total = variances.sum() + unique or 1.0
    shown = k if max_rows is None else min(k, _MOST_FACTORS)
    rows = leading_variables(
        pattern[:, :shown], n if max_rows is None else whole_number("max_rows", max_rows, 1)
    )
    factors = factor_names(model)[:shown]

    blocks: list[Block] = [Paragraph(_headline(model)), _loadings(model, pattern, rows, factors)]
    if len(rows) < n or shown < k:
        choice = ", chosen for their large loadings," if k and len(rows) < n else ""
        blocks.append(
            Paragraph(
                f"Showing {len(rows)} of {n} variables{choice} and {shown} of {k} factors. "
                "to_frame() and summary(max_rows=None) give them all."
            )
        )
    if k:
        blocks.append(_variance(variances, unique, total, factors))
    if not np.array_equal(model.phi, np.eye(k)):
        cells = [[name, *map(fixed, row)] for name, row in zip(factors, model.phi[:, :shown], strict=False)]
        blocks.append(Grid("Factor correlations", ["", *factors], cells))
    blocks += [*_peculiarities(model, pattern), *model.statistics._blocks()]

    result = Summary(as_text(blocks))
    result.variance_shares, result.unique_share = variances / total, float(unique / total)
    result._html = as_html(blocks)
    return result


def to_frame(model: FactorModel) -> Any:
    values = np.column_stack([standardised(model, model.loadings), model.communalities, model.uniquenesses])
    return require("pandas", "pandas").DataFrame(
        values,
        index=None if model.names is None else list(model.names),
        columns=[*factor_names(model), "communality", "uniqueness"],
    )


def leading_variables(pattern: Floats, count: int) -> Positions:
    """Up to `count` rows, in their own order: the factors take turns to pick their largest loading."""
    if len(pattern) <= count or not pattern.size:
        return np.arange(min(count, len(pattern)))
    picks = np.argsort(-np.abs(pattern[:, filled_factors(pattern)]), axis=0, kind="stable")[:count].ravel()
    distinct = dict.fromkeys([*picks.tolist(), *range(count)])
    return np.sort(list(distinct)[:count])


def _headline(model: FactorModel) -> str:
    n, k = model.loadings.shape
    rows = "" if model.n_obs is None else f", {model.n_obs:.10g} observations"
    stop = "Converged" if model.converged else f"Not converged ({model.stop_reason})"
    gaps = "" if model.missing is None else f" Missing data: {model.missing}."
    return (
        f"Factor model: {n} variable{'s' * (n != 1)}, {k} factor{'s' * (k != 1)}{rows}. "
        f"{stop} after {model.n_iter} step{'s' * (model.n_iter != 1)}. "
        f"Rotation: {model.rotation or 'none'}.{gaps}"
    )


def _loadings(model: FactorModel, pattern: Floats, rows: Positions, factors: list[str]) -> Grid:
    names = variable_names(model)
    values = np.column_stack([pattern[:, : len(factors)], model.communalities, model.uniquenesses])
    cells = [[shortened(names[i]), *("-" if np.isnan(v) else fixed(v) for v in values[i])] for i in rows]
    return Grid("Standardised loadings", ["", *factors, "communality", "uniqueness"], cells)


def _variance(variances: Floats, unique: float, total: float, factors: list[str]) -> Grid:
    parts, names = list(variances[: len(factors)]), list(factors)
    if len(factors) < len(variances):
        parts.append(variances[len(factors) :].sum())
        names.append("others")
    amounts = np.array([*parts, unique])
    rows = {"variance": amounts, "share": amounts / total, "cumulative": np.cumsum(amounts) / total}
    cells = [[name, *map(fixed, values)] for name, values in rows.items()]
    return Grid("Variance explained", ["", *names, "unique"], cells)


def _peculiarities(model: FactorModel, pattern: Floats) -> list[Paragraph]:
    names, exact = variable_names(model), model.noise_variance[model.heywood] == 0
    empty = np.setdiff1d(np.arange(pattern.shape[1]), filled_factors(pattern))
    groups = {
        "Zero uniqueness (Heywood cases)": [names[i] for i in model.heywood[exact]],
        "Uniqueness on the floor (Heywood cases)": [names[i] for i in model.heywood[~exact]],
        "Constant, and left out": [names[i] for i in np.flatnonzero(model._scale == 0)],
        "Empty factors": [factor_names(model)[j] for j in empty],
    }
    return [Paragraph(f"{title}: {_listed(members)}.") for title, members in groups.items() if members]


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(map(shortened, names[:_MOST_NAMES])) + more
