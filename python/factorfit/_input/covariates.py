"""`covariates=`: a table with a row for each observation, as the numbers on which the mean is regressed."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._ground.memory import require_memory
from .arrays import densified
from .columns import Column, indicators, read_columns
from .frames import row_index
from .kinds import is_labelled_row, is_pandas_series
from .labels import keys_of
from .weights import row_places

if TYPE_CHECKING:
    from .._ground.types import Floats


class Covariate(NamedTuple):
    """How a column is read. The same reading serves the fit and all later rows."""

    # None if it had no name.
    name: Hashable
    # Only of categories. The first `skipped` have no indicator, as the others are measured from them.
    levels: tuple[Hashable, ...] | None = None
    skipped: int = 0

    @property
    def width(self) -> int:
        return 1 if self.levels is None else len(self.levels) - self.skipped


def regressor_names(covariates: Sequence[Covariate]) -> list[Hashable]:
    names: list[Hashable] = []
    for position, (name, levels, skipped) in enumerate(covariates):
        own = position if name is None else name
        names += [own] if levels is None else [f"{own}={level}" for level in levels[skipped:]]
    return names


def fitted_weights(values: Any, weights: Floats | None, missing: str | None) -> Floats:
    """0 for each row that a fit leaves out. Such a row needs no covariates."""
    gaps = np.isnan(densified(values, "X"))
    return ~(gaps.any(axis=1) if missing == "drop" else gaps.all(axis=1)) * (
        1.0 if weights is None else weights
    )


def learn_covariates(table: Any, X: Any, counted: Any, center: bool) -> tuple[Floats, tuple[Covariate, ...]]:
    """The regressors for the rows of `X`, and their reading. `counted` marks the rows that are fitted."""
    columns = _by_row(read_columns(table, "covariates")[0], X, len(counted))
    if not columns:
        raise ValueError("covariates has no columns. Give at least one, or leave covariates out.")
    covariates, has_constant = [], center
    for column in columns:
        if column.is_numeric:
            covariates.append(Covariate(column.name))
            continue
        levels = column.at(np.flatnonzero(counted)).levels(sort_text=True)
        covariates.append(Covariate(column.name, tuple(levels), int(has_constant)))
        has_constant = True
    if (width := sum(each.width for each in covariates)) + center >= np.count_nonzero(counted):
        widest = max(range(len(columns)), key=lambda position: covariates[position].width)
        raise ValueError(
            f"covariates make {width} regressors, which leave nothing of {np.count_nonzero(counted)} rows. "
            f"Use fewer; column {_title(columns[widest], widest)} makes the most."
        )
    return _regressors(columns, covariates, counted), tuple(covariates)


def read_covariates(
    table: Any, covariates: Sequence[Covariate] | None, X: Any, counted: Any
) -> Floats | None:
    """The same by a known reading. Named columns are matched by name, and there may be others."""
    if covariates is None:
        if table is not None:
            raise TypeError("The model was fitted without covariates. Leave them out.")
        return None
    if table is None:
        raise TypeError("The model was fitted with covariates. Pass those of these rows as covariates=.")
    if len(counted) == 1:
        table = _as_one_row(table, len(covariates))
    columns, _ = read_columns(table, "covariates")
    wanted = [each.name for each in covariates]
    if None not in wanted and all(column.name is not None for column in columns):
        named = dict(zip(keys_of([column.name for column in columns]), columns, strict=True))
        if absent := [name for name, key in zip(wanted, keys_of(wanted), strict=True) if key not in named]:
            raise ValueError(
                f"covariates lacks {', '.join(map(repr, absent))}, which the fit had. Supply it."
            )
        columns = [named[key] for key in keys_of(wanted)]
    if len(columns) != len(covariates):
        raise ValueError(
            f"covariates has {len(columns)} columns, but the fit had {len(covariates)}. Pass the same ones."
        )
    return _regressors(_by_row(columns, X, len(counted)), covariates, counted)


def _as_one_row(table: Any, width: int) -> Any:
    if is_labelled_row(table) and not (is_pandas_series(table) and width == 1 and table.name is not None):
        row = table if isinstance(table, Mapping) or is_pandas_series(table) else table._asdict()
        return {name: value if np.ndim(value) else [value] for name, value in row.items()}
    if np.ndim(table) == 0 or (np.ndim(table) == 1 and width > 1):
        return np.array(table, dtype=object).reshape(1, -1)
    return table


def _by_row(columns: list[Column], X: Any, rows: int) -> list[Column]:
    matched = [
        column.at(row_places(row_index(column.source), row_index(X), "covariates")) for column in columns
    ]
    for column in matched:
        if len(column.entries) != rows:
            raise ValueError(
                f"covariates has {len(column.entries)} rows, and needs {rows}: one for each row of X, or for "
                "each of n_samples."
            )
    return matched


def _regressors(columns: list[Column], covariates: Sequence[Covariate], counted: Any) -> Floats:
    """A row that does not count may have anything."""
    require_memory(16.0 * len(counted) * sum(each.width for each in covariates), "The covariates' table")
    parts = []
    for position, (column, (_, levels, skipped)) in enumerate(zip(columns, covariates, strict=True)):
        if levels is None:
            values = column.numbers("covariates")[:, np.newaxis]
            is_sound = np.isfinite(values[:, 0])
        else:
            codes = column.codes(levels)
            values, is_sound = indicators(codes, len(levels))[:, skipped:].astype(float), codes >= 0
        if len(faulty := np.flatnonzero(counted & ~is_sound)):
            raise _fault(column, position, int(faulty[0]), levels is not None)
        parts.append(np.where(is_sound[:, np.newaxis], values, 0.0))
    return np.hstack(parts)


def _fault(column: Column, position: int, row: int, has_levels: bool) -> ValueError:
    entry, place = column.labels()[row], f"in column {_title(column, position)}, row {row}"
    if entry is None:
        return ValueError(f"covariates has a gap {place}. Fill it in, or drop that row.")
    cause = ", a category that the fit did not have" if has_levels else ""
    return ValueError(f"covariates has {entry!r} {place}{cause}. Correct it, or drop that row.")


def _title(column: Column, position: int) -> str:
    return str(position) if column.name is None else repr(column.name)
