"""Judge k by the likelihood of rows that the fit has not seen."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..._fit import fit
from ..._ground.warnings import collected
from ..._input.frames import Named
from ..._input.rows import read_observations
from .path import Path, Row, walk

if TYPE_CHECKING:
    from ..._ground.types import Floats, Positions


class Folds:
    """The rows in random folds, with a path of fits on the rest of each."""

    def __init__(self, X: Any, n_folds: int, rng: np.random.Generator, options: dict[str, Any]) -> None:
        with collected():  # The fit of all the rows gives the warnings.
            self._values, names, given = read_observations(X, options.get("weights"), sparse=True)
        self._weights = np.ones(self._values.shape[0]) if given is None else given
        counted = np.flatnonzero(self._weights)
        if n_folds > len(counted):
            raise ValueError(f"n_folds is {n_folds}, but X has only {len(counted)} rows. Ask for fewer.")
        self._folds: list[tuple[Path, Positions]] = []
        for test in np.array_split(rng.permutation(counted), n_folds):
            train = np.setdiff1d(counted, test)
            own = options if given is None else {**options, "weights": given[train]}
            self._folds.append((Path(fit, Named(self._values[train], names), own), test))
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
