"""What `bootstrap` returns."""

from __future__ import annotations

from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._analysis.labelled import with_errors
from ..._analysis.parameters import read_only
from ..._analysis.record import StandardErrors
from ..._analysis.summary import Summary, grouped_variables, leading_variables, summary
from ..._ground.arguments import number_between, switch
from .. import drawing

if TYPE_CHECKING:
    from ..._ground.types import Floats
    from ..._model import FactorModel

_MOST_PANELS = 12


class Estimates(NamedTuple):
    """Standardised parameters, each with one more axis in front."""

    loadings: Floats
    uniquenesses: Floats
    phi: Floats


def estimates_of(model: FactorModel) -> Estimates:
    """The model's own, without that axis."""
    parameters = model._parameters
    return Estimates(
        parameters.standardised_loadings, parameters.uniquenesses, parameters.factor_correlations
    )


class Bootstrap:
    """The uncertainty of a model's standardised parameters. It prints as the summary with the errors.

    Attributes
    ----------
    model : FactorModel
    loadings_se : ndarray, shape (n, k)
    uniquenesses_se : ndarray, shape (n,)
    phi_se : ndarray, shape (k, k)
    resamples : named tuple of `loadings`, `uniquenesses` and `phi`
        The estimates from each resample that succeeded, along the first axis, aligned with the model.
    n_resamples, seed : int
        As asked for.
    source : {"rows", "model", "information"}
        What the resamples were drawn from. The result of `standard_errors` has none.
    failures : dict of str to int
        How many resamples failed, by reason. `n_failed` is their sum.
    """

    def __init__(
        self, model: FactorModel, resamples: Estimates, failures: dict[str, int], source: str, seed: int
    ) -> None:
        self.model, self.failures, self.source, self.seed = model, failures, source, seed
        self.resamples = Estimates(*map(read_only, resamples))
        self.n_failed = sum(failures.values())
        self.n_resamples = len(resamples.loadings) + self.n_failed
        self.loadings_se, self.uniquenesses_se, self.phi_se = (
            read_only(values.std(axis=0, ddof=1)) for values in resamples
        )

    def interval(self, level: float = 0.95) -> Estimates:
        """Intervals, as `loadings`, `uniquenesses` and `phi`. Each unpacks as ``low, high``.

        They are percentiles of the resamples, moved so that their median is the model's estimate.
        """
        loadings, uniquenesses, phi = self._ends((1 - number_between("level", level, 0, 1)) / 2)
        return Estimates(loadings, uniquenesses.clip(0, 1), phi.clip(-1, 1))

    def summary(self, *, max_rows: int | None = 40, sort: bool = False, cut: float = 0.0) -> Summary:
        """As `FactorModel.summary`, with each standard error in brackets."""
        model = self.model
        parts = model._parameters, model._record, model.statistics
        return summary(*parts, max_rows=max_rows, sort=sort, cut=cut, errors=self._errors)

    def to_frame(self, table: str = "loadings") -> Any:
        """The model's "loadings" or "phi" as a pandas table, each column followed by its standard errors."""
        return with_errors(self.model._parameters, table, self._errors)

    def plot(self, level: float = 0.95, *, sort: bool = True, ax: Any = None) -> Any:
        """Draw the loadings with their intervals, a panel for each factor, and return the axes.

        It shows at most 12 factors, and the 80 variables with the largest loadings on them.
        `sort` groups the variables by their main factor.
        """
        parameters = self.model._parameters
        pattern = parameters.standardised_loadings[:, :_MOST_PANELS]
        rows = leading_variables(pattern, drawing.MOST_LABELS)
        if switch("sort", sort):
            rows = rows[grouped_variables(pattern[rows])]
        ends = self.interval(level).loadings[:, rows, :_MOST_PANELS]
        ax = drawing.axes(ax, size=(min(2.6 + 1.7 * pattern.shape[1], 16), max(1.8 + 0.2 * len(rows), 3)))
        ax.set_title(f"Standardised loadings with {100 * level:g}% intervals")
        if not pattern.size:
            return drawing.blank(ax, "The model has no factors.")
        drawing.interval_panels(ax, pattern[rows], ends, parameters.factor_names)
        names = parameters.variable_names
        drawing.label(ax.yaxis, [names[i] for i in rows], "")
        if len(rows) < len(pattern):
            ax.set_ylabel(f"{len(rows)} of {len(pattern)} variables, chosen for their large loadings")
        return ax

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _ends(self, tail: float) -> Estimates:
        return Estimates(*map(partial(_percentiles, tail), self.resamples, estimates_of(self.model)))

    @cached_property
    def _errors(self) -> StandardErrors:
        kind = "resamples of the rows" if self.source == "rows" else "samples drawn from the model"
        origin = f"They come from {len(self.resamples.loadings)} {kind}."
        if self.failures:
            origin += f" Another {self.n_failed} failed: {list_failures(self.failures)}."
        return StandardErrors(self.loadings_se, self.uniquenesses_se, self.phi_se, origin)


def list_failures(failures: dict[str, int]) -> str:
    """The commonest reasons."""
    ranked = sorted(failures.items(), key=lambda entry: -entry[1])
    listed = "; ".join(f"{reason} ({count})" for reason, count in ranked[:3])
    return f"{listed}; and others" if len(ranked) > 3 else listed


def _percentiles(tail: float, draws: Floats, estimate: Floats) -> Floats:
    """Resamples repeat an estimate's bias, such as that of `phi` toward 0, which must not count twice."""
    if not draws.size:
        return draws[:2]
    # The i-th of B sorted draws has i / (B + 1) of their law below it. numpy's default covers too little.
    quantiles = np.quantile(draws, [tail, 0.5, 1 - tail], axis=0, method="weibull")
    return quantiles[::2] - quantiles[1] + estimate
