"""A model of ordinal items. Its rows are answers, which place normal variables between thresholds."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._ground import _core
from .._ground.warnings import FactorFitWarning, warn
from .._input.arrays import densified
from .._input.labels import describe, label
from .._input.ordinal.items import Coding, UnknownCategory, read_answers
from .._input.rows import Rows, read_rows
from .parameters import Parameters

if TYPE_CHECKING:
    from .._ground.types import Floats
    from .record import Thresholds

# A level of less weight has lost its share to rounding.
_LEAST_SHARE = 1e-16


@dataclass(frozen=True, eq=False, kw_only=True)
class OrdinalParameters(Parameters):
    """The methods on rows take what `read` gives. Rows of the normal variables are taken as such."""

    thresholds: Thresholds
    codings: list[Coding]

    def read(self, X: Any) -> Rows:
        try:
            return read_answers(X, self.names, self.codings)
        except UnknownCategory as error:
            try:
                rows = read_rows(X, self.names, len(self.scale))
            except TypeError:
                raise error from None
            if not self.are_normal(values := densified(rows.values, "X")):
                raise
            return replace(rows, values=values)

    def are_normal(self, rows: Floats) -> bool:
        """Whether they are no answers: the items have fractions, and never one of their levels."""
        columns = [(rows[:, j], levels) for j, levels in self._items]
        return not any(np.isin(column, levels).any() for column, levels in columns) and any(
            (np.abs(column - np.rint(column)) > 0).any() for column, _ in columns
        )

    def scores(self, rows: Floats, method: str) -> Floats:
        if self.are_normal(rows):
            return super().scores(rows, method)
        if method == "regression":
            return self._posterior(rows, self.factor_map)[0]
        return self._linear.scores(self._measurements(rows), method)

    def score_variances(self, rows: Floats, method: str) -> Floats:
        if self.are_normal(rows):
            return super().score_variances(rows, method)
        means, variances, _ = self._posterior(rows, self.factor_map)
        if method == "regression":
            return variances
        return variances + (self.scores(rows, method) - means) ** 2

    def measure(self, rows: Floats, *, as_log_density: bool) -> Floats:
        if self.are_normal(rows):
            return super().measure(rows, as_log_density=as_log_density)
        if not as_log_density:
            return self._linear.measure(self._measurements(rows), as_log_density=False)
        units = np.log([coding.scale for coding in self.codings])
        return self._posterior(rows, np.empty((0, self.unrotated.shape[1])))[2] - ~np.isnan(rows) @ units

    def fill(self, rows: Floats) -> None:
        """An item's gap gets the level in which its normal variable is expected: the median answer."""
        if self.are_normal(rows):
            return super().fill(rows)
        if text := [j for j, coding in enumerate(self.codings) if str in map(type, coding.categories or [])]:
            raise TypeError(
                f"impute gives numbers, but the levels of {describe(text, self.names)} are none. Fit the "
                "categories' codes."
            )
        expected = self._posterior(rows, self.unrotated)[0]
        for column, normal, cuts, coding in zip(
            rows.T, expected.T, self.thresholds, self.codings, strict=True
        ):
            gaps = np.isnan(column)
            if coding.levels is None:
                column[gaps] = coding.mean + coding.scale * normal[gaps]
            elif coding.levels:
                column[gaps] = np.take(coding.levels, np.searchsorted(cuts or [], normal[gaps]))
            if coding.categories:
                seen = ~np.isnan(column)
                column[seen] = np.take(coding.categories, np.rint(column[seen]).astype(np.intp), mode="clip")

    @cached_property
    def _items(self) -> list[tuple[int, Floats]]:
        """The position and the levels of each item that varies."""
        levels = ((j, self.codings[j].levels) for j in self.varying.tolist())
        return [(j, np.array(own)) for j, own in levels if own is not None]

    def _places(self, rows: Floats) -> Floats:
        """Each answer's place among its item's levels, or its standard score. What is left out is NaN."""
        places = (rows - [coding.mean for coding in self.codings]) / [coding.scale for coding in self.codings]
        strange = {}
        for j, levels in self._items:
            seen = ~np.isnan(places[:, j])
            answers = places[seen, j]
            places[seen, j] = nearest = np.searchsorted(levels[1:] / 2 + levels[:-1] / 2, answers)
            if len(unknown := answers[~np.isclose(levels[nearest], answers, rtol=1e-6, atol=0)]):
                strange[j] = float(unknown[0])
        if strange:
            self._warn_of(strange)
        places[:, self.scale == 0] = np.nan
        counted = ~np.isnan(places)  # A group of duplicates counts once, by the first member that a row has.
        for copy, original, _ in [] if self.copies is None else self.copies:
            places[counted[:, original], copy] = np.nan
            counted[:, original] |= counted[:, copy]
        return places

    def _warn_of(self, strange: dict[int, float]) -> None:
        first, value = next(iter(strange.items()))
        categories = self.codings[first].categories
        warn(
            f"X has answers that the fit never saw in {describe(list(strange), self.names)}, such as "
            f"{categories[int(value)] if categories else value!r} in {label(first, self.names)}. Each was "
            "taken as the nearest level that it saw. Check the coding, and make a code for no answer a gap.",
            FactorFitWarning,
        )

    def _posterior(self, rows: Floats, turn: Floats) -> tuple[Floats, Floats, Floats]:
        """The means and variances of `turn` times the factors, and each row's log-probability."""
        places = np.ascontiguousarray(self._places(rows))
        cuts = [None if own is None else np.array(own) for own in self.thresholds]
        return _core.score_answers(places, cuts, self.unrotated, self.noise_variance, turn, self.n_threads)

    @cached_property
    def _level_values(self) -> dict[int, tuple[Floats, float]]:
        """For each item, values for its levels whose regression on its normal variable is that variable
        itself; and the variance that they add to it."""
        found = {}
        for j, _ in self._items:
            cuts = self.thresholds[j] or []
            shares = np.diff([0, *(math.erfc(-cut / math.sqrt(2)) / 2 for cut in cuts), 1]).clip(_LEAST_SHARE)
            centres = -np.diff([0, *np.exp(-np.square(cuts) / 2), 0]) / (math.sqrt(2 * math.pi) * shares)
            variance = float(shares @ centres**2)
            found[j] = centres / variance, 1 / variance - 1
        return found

    @cached_property
    def _linear(self) -> Parameters:
        """The model of those values, to first order in the correlations."""
        noise = self.noise_variance.copy()
        for j, (_, added) in self._level_values.items():
            noise[j] += added
        plain = Parameters.of(self.unrotated, noise, names=self.names, n_threads=self.n_threads)
        return replace(plain, loadings=self.loadings, phi=self.phi, given_map=self.factor_map)

    def _measurements(self, rows: Floats) -> Floats:
        values = self._places(rows)
        for j, (of_level, _) in self._level_values.items():
            seen = ~np.isnan(values[:, j])
            values[seen, j] = of_level[values[seen, j].astype(np.intp)]
        return values
