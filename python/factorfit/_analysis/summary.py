"""A model as a report for people."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._ground.arguments import non_negative, switch, whole_number
from .copies import groups_of
from .parameters import dependent_factors, explained_variance, filled_factors
from .tables import Block, Grid, Paragraph, as_html, as_text, counted, fixed, shortened

if TYPE_CHECKING:
    from .._ground.types import Floats, Positions
    from .parameters import Parameters
    from .record import FitRecord, StandardErrors
    from .statistics import Statistics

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


def summary(
    parameters: Parameters,
    record: FitRecord,
    statistics: Statistics,
    *,
    max_rows: int | None,
    sort: bool,
    cut: float,
    errors: StandardErrors | None = None,
) -> Summary:
    n, k = parameters.loadings.shape
    pattern, phi = parameters.standardised_loadings, parameters.factor_correlations
    variances = explained_variance(pattern, phi)
    unique = float(parameters.uniquenesses[parameters.varying].sum())
    total = variances.sum() + unique or 1.0
    shown = k if max_rows is None else min(k, _MOST_FACTORS)
    rows = leading_variables(
        pattern[:, :shown], n if max_rows is None else whole_number("max_rows", max_rows, 1)
    )
    if switch("sort", sort):
        rows = rows[grouped_variables(pattern[rows])]
    factors = list(map(shortened, parameters.factor_names[:shown]))

    blocks: list[Block] = [
        Paragraph(_headline(parameters, record)),
        _loadings(parameters, pattern, rows, factors, non_negative("cut", cut), errors),
    ]
    if errors is not None:
        blocks.append(Paragraph(f"Standard errors are in brackets. {errors.origin}"))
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
    if not np.array_equal(phi, np.eye(k)):
        blocks.append(_factor_correlations(phi, factors, errors))
    blocks += [*_peculiarities(parameters, record.heywood, pattern), *statistics._blocks()]

    result = Summary(as_text(blocks))
    result.variance_shares, result.unique_share = variances / total, float(unique / total)
    result._html = as_html(blocks)
    return result


def one_line(parameters: Parameters, record: FitRecord, method: str) -> str:
    n, k = parameters.loadings.shape
    parts = [f"{counted(n, 'variable')}, {counted(k, 'factor')}"]
    parts[0] += _kinds(parameters)
    if record.n_obs is not None:
        parts[0] += f", {record.n_obs:.10g} observations"
    if record.missing is not None:
        parts.append(f"missing={record.missing!r}")
    if record.shrinkage:
        parts.append(f"shrinkage={record.shrinkage:g}")
    if record.prior:
        parts.append("prior=True")
    if parameters.rotation is not None:
        parts.append(f"rotation={parameters.rotation!r}")
    explained = f"{parameters.communalities[parameters.varying].mean():.1%} of variance explained"
    parts.append(f"objective {record.objective:.8g}, {explained}" if record.is_fit else explained)
    if len(record.heywood):
        parts.append(counted(len(record.heywood), "Heywood case"))
    outcome = "converged" if record.stop_reason == "converged" else f"not converged ({record.stop_reason})"
    origin = f"{method!r} {outcome} after {counted(record.n_iter, 'step')}"
    return "; ".join([*parts, origin if record.is_fit else "made from parameters"])


def grouped_variables(pattern: Floats) -> Positions:
    """Variables by the factor that they load on most, then by falling size of that loading."""
    if not len(filled_factors(pattern)):
        return np.arange(len(pattern))
    sizes = np.abs(pattern)
    return np.lexsort((-sizes.max(axis=1), sizes.argmax(axis=1), ~pattern.any(axis=1)))


def leading_variables(pattern: Floats, count: int) -> Positions:
    """Up to `count` rows, in their own order: the factors take turns to pick their largest loading."""
    if len(pattern) <= count or not pattern.size:
        return np.arange(min(count, len(pattern)))
    picks = np.argsort(-np.abs(pattern[:, filled_factors(pattern)]), axis=0, kind="stable")[:count].ravel()
    distinct = dict.fromkeys([*picks.tolist(), *range(count)])
    return np.sort(list(distinct)[:count])


def _kinds(parameters: Parameters) -> str:
    """What follows the number of factors."""
    named = f" ({parameters.n_named} named)" if parameters.named else ""
    return named + (f", {counted(len(parameters.covariates), 'covariate')}" if parameters.covariates else "")


def _headline(parameters: Parameters, record: FitRecord) -> str:
    n, k = parameters.loadings.shape
    rows = "" if record.n_obs is None else f", {record.n_obs:.10g} observations"
    stop = "Converged" if record.stop_reason == "converged" else f"Not converged ({record.stop_reason})"
    origin = f"{stop} after {counted(record.n_iter, 'step')}" if record.is_fit else "Made from parameters"
    gaps = "" if record.missing is None else f" Missing data: {record.missing}."
    shrinkage = f" Shrinkage: {record.shrinkage:g}." if record.shrinkage else ""
    prior = " Fitted with the prior." if record.prior else ""
    optima = f" (the best of {count} local optima)" if (count := record.rotation_optima or 0) > 1 else ""
    ordinal = "" if record.thresholds is None else " Correlations: polychoric."
    return (
        f"Factor model: {counted(n, 'variable')}, {counted(k, 'factor')}{_kinds(parameters)}{rows}. "
        f"{origin}. Rotation: {parameters.rotation or 'none'}{optima}.{gaps}{ordinal}{shrinkage}{prior}"
    )


def _loadings(
    parameters: Parameters,
    pattern: Floats,
    rows: Positions,
    factors: list[str],
    cut: float,
    errors: StandardErrors | None,
) -> Grid:
    names, cells = parameters.variable_names, []
    for i in rows:
        loadings = [
            ""
            if abs(value) < cut or (j < parameters.n_named and not parameters.loadings[i, j])
            else _estimate(value, errors and errors.loadings[i, j])
            for j, value in enumerate(pattern[i, : len(factors)])
        ]
        uniqueness = _estimate(parameters.uniquenesses[i], errors and errors.uniquenesses[i])
        cells.append([shortened(names[i]), *loadings, _estimate(parameters.communalities[i]), uniqueness])
    caption = f"Standardised loadings (blank below {cut:g})" if cut else "Standardised loadings"
    return Grid(caption, ["", *factors, "communality", "uniqueness"], cells)


def _factor_correlations(phi: Floats, factors: list[str], errors: StandardErrors | None) -> Grid:
    cells = [
        [name, *(_estimate(phi[i, j], errors and errors.phi[i, j]) for j in range(len(factors)))]
        for i, name in enumerate(factors)
    ]
    return Grid("Factor correlations", ["", *factors], cells)


def _estimate(value: float, error: float | None = None) -> str:
    if np.isnan(value):
        return "-"
    return fixed(value) if error is None else f"{fixed(value)} ({_estimate(error)})"


def _variance(variances: Floats, unique: float, total: float, factors: list[str]) -> Grid:
    parts, names = list(variances[: len(factors)]), list(factors)
    if len(factors) < len(variances):
        parts.append(variances[len(factors) :].sum())
        names.append("others")
    amounts = np.array([*parts, unique])
    rows = {"variance": amounts, "share": amounts / total, "cumulative": np.cumsum(amounts) / total}
    cells = [[name, *map(fixed, values)] for name, values in rows.items()]
    return Grid("Variance explained", ["", *names, "unique"], cells)


def _peculiarities(parameters: Parameters, heywood: Positions, pattern: Floats) -> list[Paragraph]:
    factors, named = parameters.factor_names, parameters.named
    names, exact = parameters.variable_names, parameters.noise_variance[heywood] == 0
    empty = np.setdiff1d(np.arange(pattern.shape[1]), filled_factors(pattern))
    groups = {
        "Zero uniqueness (Heywood cases)": [names[i] for i in heywood[exact]],
        "Uniqueness on the floor (Heywood cases)": [names[i] for i in heywood[~exact]],
        "Constant, and left out": [names[i] for i in np.flatnonzero(parameters.scale == 0)],
        "Merged as duplicates": [
            " = ".join(names[i] for i in group) for group in groups_of(parameters.copies)
        ],
        "Empty factors": [factors[j] for j in empty],
        "Not identified": [factors[j] for j in named.unidentified] if named else [],
        "Linearly dependent, so that phi is singular": [factors[j] for j in dependent_factors(parameters)],
    }
    return [Paragraph(f"{title}: {_listed(members)}.") for title, members in groups.items() if members]


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(map(shortened, names[:_MOST_NAMES])) + more
