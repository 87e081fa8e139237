"""The matplotlib calls that the pictures share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._analysis.tables import shortened
from .._ground.extras import require

if TYPE_CHECKING:
    from .._ground.types import Floats

MOST_LABELS = 80
_MOST_IMAGE_ROWS = 500


def axes(ax: Any, size: tuple[float, float] = (6.0, 4.0)) -> Any:
    if ax is not None:
        return ax
    return require("matplotlib.pyplot", "plot").subplots(figsize=size, layout="constrained")[1]


def heat_map(ax: Any, values: Floats, shape: tuple[int, int], meaning: str) -> Any:
    """Colours about zero, stretched over `shape` cells. Rows too many to see give way to their largest."""
    if len(values) > _MOST_IMAGE_ROWS:
        runs = np.array_split(values, _MOST_IMAGE_ROWS)
        values = np.vstack([np.take_along_axis(run, np.abs(run).argmax(axis=0)[None], 0) for run in runs])
        meaning = f"largest {meaning} in each band of rows"
    # An exact fit should look blank, not magnify its rounding.
    limit = max(float(np.abs(values).max()), 0.01)
    extent = (-0.5, shape[1] - 0.5, shape[0] - 0.5, -0.5)
    image = ax.imshow(
        values, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto", interpolation="nearest", extent=extent
    )
    ax.figure.colorbar(image, ax=ax, label=meaning, shrink=0.85)
    return image


def interval_panels(ax: Any, values: Floats, ends: Floats, titles: Sequence[str]) -> None:
    """A panel for each column of `values`, side by side on one axes. `ends` has the low and the high ones."""
    rows, columns = values.shape
    low, high = min(ends.min(), values.min(), -0.1) - 0.08, max(ends.max(), values.max(), 0.5) + 0.08
    zeros, heights = np.arange(columns) * (high - low), np.arange(rows)
    for j, zero in enumerate(zeros):
        # An interval that holds zero recedes.
        colours = np.where((ends[0, :, j] > 0) | (ends[1, :, j] < 0), "C0", "0.65").tolist()
        ax.axvline(zero, color="0.75", linewidth=0.8, zorder=1)
        ax.hlines(heights, *(zero + ends[:, :, j]), colors=colours, linewidth=1.5)
        ax.scatter(zero + values[:, j], heights, s=9, c=colours, zorder=3)
        if j:
            ax.axvline(zero + low, color="black", linewidth=0.8)
    marks = np.arange(np.ceil(2 * (low + 0.05)), 2 * (high - 0.05)) / 2 + 0.0
    ax.set_xticks((zeros[:, np.newaxis] + marks).ravel(), [f"{mark:g}" for mark in marks] * columns, size=8)
    ax.set(xlim=(low, zeros[-1] + high), ylim=(rows - 0.4, -0.6), xlabel="loading")
    ax.grid(axis="y", color="0.93", linewidth=0.6)
    ax.set_axisbelow(True)
    top = ax.secondary_xaxis("top")
    top.set_ticks(zeros + (low + high) / 2, titles[:columns])
    top.tick_params(length=0)


def label(axis: Any, names: Sequence[str], otherwise: str, upright: bool = False) -> None:
    """A name at each tick; or, where they would crowd, positions and a title."""
    if len(names) > MOST_LABELS:
        axis.set_label_text(otherwise)
        return
    # Without parse_math, a name with two dollar signs would be read as a formula.
    axis.set_ticks(range(len(names)), list(map(shortened, names)), parse_math=False)
    axis.set_tick_params(labelsize=9 if len(names) <= 45 else 7, labelrotation=90 * upright, length=0)


def scale_eigenvalues(ax: Any, values: Floats) -> None:
    """Logarithmic above 1 where the first eigenvalue would flatten the rest."""
    if values[0] > 30 * max(values[-1], 1.0):
        ax.set_yscale("symlog", linthresh=1, linscale=0.2)
        ax.yaxis.set_major_formatter("{x:g}")
        ax.set_ylim(top=1.5 * values[0])
    ax.set_ylim(bottom=0)


def finish(ax: Any, title: str, across: str, up: str) -> Any:
    """Titles and a legend for a plot over whole numbers."""
    ax.set(title=title, xlabel=across, ylabel=up)
    ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10])
    ax.legend(edgecolor="none", framealpha=1)
    return ax


def blank(ax: Any, why: str) -> Any:
    ax.text(0.5, 0.5, why, ha="center", va="center", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])
    return ax
