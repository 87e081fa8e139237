"""Judge k by the likelihood of rows that the fit has not seen."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..._fit import fit
from ..._input import kinds
from ..._input.sparse import read_compressed
from ..._input.table import read_table
from ..._input.weights import read_weights
from .path import Path, Row, walk

if TYPE_CHECKING:
    from ..._ground.types import Floats, Positions


class Folds:
    """The rows in random folds, with a path of fits on the rest of each."""

    def __init__(self, X: Any, n_folds: int, rng: np.random.Generator, options: dict[str, Any]) -> None:
        self._values: Any = read_compressed(X).tocsr() if kinds.is_sparse(X) else read_table(X).values
        # Frames stay frames, so that options and messages can name their columns.
        table = X.iloc if kinds.is_pandas(X) else X if kinds.is_polars(X) else self._values
        given = read_weights(options.get("weights"), self._values.shape, X)
        self._weights = np.ones(self._values.shape[0]) if given is None else given
        counted = np.flatnonzero(self._weights)
        if n_folds > len(counted):
            raise ValueError(f"n_folds is {n_folds}, but X has only {len(counted)} rows. Ask for fewer.")
        self._folds: list[tuple[Path, Positions]] = []
        for test in np.array_split(rng.permutation(counted), n_folds):
            train = np.setdiff1d(counted, test)
            own = options if given is None else {**options, "weights": given[train]}
            self._folds.append((Path(fit, table[train], own), test))
        self._densities: dict[int, Floats] = {}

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
                    densities[test] = path.fit(k).logpdf(self._values[test])
                except ValueError as error:
                    raise ValueError(f"Without the rows of fold {number}: {error}") from error
            self._densities[k] = densities
        return self._mean(self._densities[k])

    def _standard_error(self, gaps: Floats) -> float:
        return float(np.sqrt(self._mean((gaps - self._mean(gaps)) ** 2) / self._weights.sum()))

    def _mean(self, values: Floats) -> float:
        return float(np.average(values, weights=self._weights))
