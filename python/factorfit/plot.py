"""Pictures of a model. They need the ``plot`` extra.

Each function draws on `ax`, or on a new figure, and returns the axes. None shows or saves anything.

>>> import factorfit
>>> model = factorfit.fit_cov(factorfit.datasets.harman74(), 4)
>>> ax = factorfit.plot.loadings(model.rotate("varimax"))
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ._analysis.record import WHY_NOT_FITTED
from ._analysis.spectrum import leading_eigenvalues
from ._analysis.statistics.residuals import residual_columns
from ._analysis.summary import grouped_variables
from ._analysis.tables import fixed
from ._front import drawing
from ._ground.arguments import whole_number
from ._model import FactorModel

if TYPE_CHECKING:
    from ._ground.types import Floats, Positions

__all__ = ["convergence", "loadings", "residuals", "scree"]

_MOST_NUMBERED = (40, 12)
_MOST_TILES = 250


def loadings(model: FactorModel, *, sort: bool = True, ax: Any = None) -> Any:
    """A heat map of the standardised loadings, with the values written in where there is room.

    Parameters
    ----------
    model : FactorModel
    sort : bool, default True
        Group the variables by their main factor, strongest first. Otherwise keep the input's order.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    n, k = _checked(model).loadings.shape
    height = 1.6 + 0.22 * n if n <= drawing.MOST_LABELS else 7.5
    ax = drawing.axes(ax, size=(min(3.6 + 0.55 * k, 11), max(height, 3)))
    ax.set_title(f"Standardised loadings ({model.rotation or 'unrotated'})")
    if not k:
        return drawing.blank(ax, "The model has no factors.")
    order = _grouped(model) if sort else np.arange(n)
    values = model._parameters.standardised_loadings[order]
    image = drawing.heat_map(ax, values, (n, k), "loading")
    drawing.label(
        ax.xaxis, model._parameters.factor_names, "factors", upright=k > 16 or bool(model._factor_names)
    )
    names = model._parameters.variable_names
    drawing.label(ax.yaxis, [names[i] for i in order], _axis(n, sort))
    if n <= _MOST_NUMBERED[0] and k <= _MOST_NUMBERED[1]:
        for (row, column), value in np.ndenumerate(values):
            colour = "white" if abs(value) > 0.6 * image.get_clim()[1] else "black"
            ax.text(column, row, fixed(value, 2), ha="center", va="center", color=colour, size=8)
    return ax


def scree(model: FactorModel, *, n_values: int | None = None, ax: Any = None) -> Any:
    """The leading eigenvalues of the sample's correlation matrix, with the model's k marked.

    Parameters
    ----------
    model : FactorModel
        It must still have its input: a pickled or loaded model does not.
    n_values : int, optional
        How many to draw. By default 20, or k + 10 if that is more.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    n, k = _checked(model).loadings.shape
    count = max(20, k + 10) if n_values is None else whole_number("n_values", n_values, 1)
    values = leading_eigenvalues(
        model._record.sample, n, min(count, max(len(model._parameters.distinct.varying), 1))
    )
    ax = drawing.axes(ax)
    ax.plot(np.arange(1, len(values) + 1), values, "o-", markersize=4, label="sample")
    if values[-1] < 3:  # Further below, the line would vanish into the axis.
        ax.axhline(1, color="0.6", linewidth=0.8, label="mean eigenvalue")
    ax.axvline(k + 0.5, color="C3", linestyle="--", label=f"k = {k}")
    drawing.scale_eigenvalues(ax, values)
    return drawing.finish(ax, "Scree", "rank", "eigenvalue of the correlations")


def convergence(model: FactorModel, *, ax: Any = None) -> Any:
    """How far the objective stood above its lowest value at each step, on a logarithmic scale.

    Parameters
    ----------
    model : FactorModel
    ax : matplotlib.axes.Axes, optional
        Pass the same axes again to compare fits.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not _checked(model)._record.is_fit:
        raise ValueError(WHY_NOT_FITTED)
    history = model.history
    lowest = np.nanmin(history)
    rounding = np.finfo(np.float64).eps * max(abs(lowest), 1.0)
    # The last step is its own reference, and has no place on this scale unless it stands alone.
    gaps = np.maximum(history - lowest, rounding)[: max(len(history) - 1, 1)]
    ax = drawing.axes(ax)
    label = f"{model.method}: {model.stop_reason} at step {model.n_iter}"
    ax.semilogy(gaps, "o-" if len(gaps) <= 60 else "-", markersize=4, label=label)
    return drawing.finish(ax, "Convergence", "step", "objective above its final value")


def residuals(model: FactorModel, *, sort: bool = True, ax: Any = None) -> Any:
    """A heat map of the sample's correlations less the model's.

    Beyond 250 variables a tile covers several pairs, and shows the one of largest size.

    Parameters
    ----------
    model : FactorModel
        It must still have its input: a pickled or loaded model does not.
    sort : bool, default True
        Group the variables as `loadings` does.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    n = len(_checked(model).noise_variance)
    order = _grouped(model) if sort else np.arange(n)
    tiles = _extremes(model, order, min(n, _MOST_TILES))
    side = float(np.clip(3 + 0.17 * n, 5, 11)) if n <= drawing.MOST_LABELS else 6.5
    ax = drawing.axes(ax, size=(side + 1, side))
    drawing.heat_map(ax, tiles, (n, n), "sample less model" if n == len(tiles) else "largest in each tile")
    names = model._parameters.variable_names
    for axis in (ax.xaxis, ax.yaxis):
        drawing.label(axis, [names[i] for i in order], _axis(n, sort), upright=axis is ax.xaxis)
    ax.set(title="Residual correlations", aspect="equal")
    return ax


def _checked(model: FactorModel) -> FactorModel:
    if not isinstance(model, FactorModel):
        raise TypeError(f"model must come from fit, fit_cov or load, but it is a {type(model).__name__}.")
    return model


def _axis(n: int, sort: bool) -> str:
    return f"{n} variables" + (", grouped by main factor" if sort else "")


def _grouped(model: FactorModel) -> Positions:
    return grouped_variables(model._parameters.standardised_loadings)


def _extremes(model: FactorModel, order: Positions, count: int) -> Floats:
    """The residual of largest size in each of `count` x `count` tiles of the ordered variables."""
    n = len(order)
    tile_of = np.argsort(order) * count // n
    starts = np.searchsorted(tile_of[order], np.arange(count))
    highest, lowest = np.zeros((count, count)), np.zeros((count, count))
    distinct = model._parameters.distinct
    for columns, residuals in residual_columns(distinct, model._record.sample):
        block = np.zeros((n, len(columns)))
        block[distinct.varying] = residuals
        for pick, tiles in ((np.maximum, highest), (np.minimum, lowest)):
            pick.at(tiles, tile_of[columns], pick.reduceat(block[order], starts).T)
    return np.where(highest >= -lowest, highest, lowest)
