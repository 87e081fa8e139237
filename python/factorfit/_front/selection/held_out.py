"""Judge k by the likelihood of rows that the fit has not seen."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._fit import fit
from ..._ground.warnings import collected
from ..._input.arrays import row_blocks
from ..._input.frames import Named, row_index
from ..._input.kinds import is_pandas_series, is_sparse
from ..._input.ordinal.items import is_absent
from ..._input.rows import read_observations
from .path import Path, Row, walk

if TYPE_CHECKING:
    from ..._ground.types import Floats, Positions
    from ..._model import FactorModel


# A variable is nearly blank if its variance rests on fewer rows than this, and on a smaller share than
# normal or heavy-tailed data would give. Then a single held-out row can outweigh all the other variables.
_FEW_ROWS, _SMALL_SHARE = 25, 1 / 30


class Folds:
    """The rows in folds, with a path of fits on the rest of each."""

    def __init__(
        self,
        X: Any,
        n_folds: int,
        labels: Any,
        rng: np.random.Generator,
        options: dict[str, Any],
        n_effective: float,
    ) -> None:
        """Without a label for each row, `n_folds` are drawn at random. `options` are `by_row`."""
        with collected():  # The fit of all the rows gives the warnings.
            values, names, given = read_observations(X, options.get("weights"), sparse=True)
        self._weights = np.ones(values.shape[0]) if given is None else given
        self._n_effective, counted = n_effective, np.flatnonzero(self._weights)
        self._judges = _judges(values, counted)
        self._values = values if self._judges is None else values[:, self._judges]
        self._covariates = options.get("covariates")
        self._folds: list[tuple[Path, Positions]] = []
        tests = (
            _at_random(counted, n_folds, rng)
            if labels is None
            else _by_label(counted, labels, X, len(self._weights))
        )
        for test in tests:
            train = np.setdiff1d(counted, test)
            own = options | self._covariates_of(train) | ({} if given is None else {"weights": given[train]})
            self._folds.append((Path(partial(_fit_rows, train), Named(values, names), own), test))
        self._densities: dict[int, Floats] = {}

    def __len__(self) -> int:
        return len(self._folds)

    def choose(self, candidates: list[int], patience: int) -> tuple[int, list[Row]]:
        """The least k within a standard error of the best: the bare maximum often falls on noise."""
        tried = walk(lambda k: -self._score(k), candidates, patience)
        best = max(tried, key=self._score)
        rows: list[Row] = [
            {
                "k": k,
                "held_out": self._score(k),
                "standard_error": self._standard_error(self._densities[k] - self._densities[best]),
                "converged": all(path.fit(k).converged for path, _ in self._folds),
            }
            for k in tried
        ]
        close = (row["k"] for row in rows if row["held_out"] + row["standard_error"] >= self._score(best))
        return next(close, best), rows

    def _score(self, k: int) -> float:
        if k not in self._densities:
            densities = np.zeros(len(self._weights))
            for number, (path, test) in enumerate(self._folds, 1):
                try:
                    model = path.fit(k) if self._judges is None else path.fit(k).select(self._judges)
                    densities[test] = model.logpdf(self._values[test], **self._covariates_of(test))
                except ValueError as error:
                    raise ValueError(f"Without the rows of fold {number}: {error}") from error
            self._densities[k] = densities
        return self._mean(self._densities[k])

    def _covariates_of(self, rows: Positions) -> dict[str, Any]:
        return {} if self._covariates is None else {"covariates": self._covariates[rows]}

    def _standard_error(self, gaps: Floats) -> float:
        return float(np.sqrt(self._mean((gaps - self._mean(gaps)) ** 2) / self._n_effective))

    def _mean(self, values: Floats) -> float:
        return float(np.average(values, weights=self._weights))


def _fit_rows(rows: Positions, table: Named, k: int, **options: Any) -> FactorModel:
    """The rows are copied for one fit at a time, as there may be many folds."""
    return fit(Named(table.array[rows], table.names), k, **options)


def _at_random(counted: Positions, n_folds: int, rng: np.random.Generator) -> list[Positions]:
    if n_folds > len(counted):
        raise ValueError(f"n_folds is {n_folds}, but X has only {len(counted)} rows. Ask for fewer.")
    return np.array_split(rng.permutation(counted), n_folds)


def _by_label(counted: Positions, labels: Any, X: Any, n_rows: int) -> list[Positions]:
    if isinstance(labels, str) or not hasattr(labels, "__len__"):
        raise TypeError(
            f"folds must have a label for each row; got {labels!r}. For a number of folds, pass n_folds."
        )
    if is_pandas_series(labels) and (rows := row_index(X)) is not None and not labels.index.equals(rows):
        if not labels.index.is_unique:
            raise ValueError("folds and X have different indexes, and a label is repeated. Align them.")
        labels = labels.reindex(rows)
    entries = np.asarray(labels, dtype=object)
    if entries.shape != (n_rows,):
        raise ValueError(
            f"folds has the shape {entries.shape}, but X has {n_rows} rows. Give one label for each."
        )
    folds: dict[Any, list[int]] = {}
    for row in counted.tolist():
        if is_absent(entries[row]):
            raise ValueError(f"folds has no label for row {row}. Give it one, or drop the row.")
        folds.setdefault(entries[row], []).append(row)
    if len(folds) < 2:
        raise ValueError("folds has only one label, which would hold out every row. Give at least two.")
    return list(map(np.array, folds.values()))


def _judges(values: Any, counted: Positions) -> Positions | None:
    """The variables that are not nearly blank, if that is some but not all of them."""
    with np.errstate(all="ignore"):
        if is_sparse(values):  # About zero, which is the blank.
            squares = values[counted].astype(np.float64).power(2)
            second, fourth = (np.asarray(each.sum(axis=0)).ravel() for each in (squares, squares.power(2)))
            rests_on = second**2 / fourth
        else:
            columns = row_blocks(values.shape[::-1])
            rests_on = np.concatenate([_rows_in_variance(values[:, part][counted]) for part in columns])
    blank = rests_on < min(_FEW_ROWS, _SMALL_SHARE * len(counted))
    return np.flatnonzero(~blank) if blank.any() and (rests_on[~blank] > 0).sum() > 2 else None


def _rows_in_variance(block: Any) -> Floats:
    """Their effective number, for each column; NaN if it does not vary."""
    block = block.astype(np.float64)
    squares = np.nan_to_num(block - np.nansum(block, axis=0) / (~np.isnan(block)).sum(axis=0))
    squares = (squares / np.abs(squares).max(axis=0)) ** 2
    # A variable with gaps is judged as if it had gone on in the same way.
    return squares.sum(axis=0) ** 2 / (squares**2).sum(axis=0) / (~np.isnan(block)).mean(axis=0)
