"""One of the paper's figures, with the default solver as a third line."""

from __future__ import annotations

import io
from pathlib import Path

from .._ground.extras import require
from ._examples import METHODS, Example

_COLOURS = {"AML": "#1f4fd8", "EM": "#d62728", "default solver": "#1a9641"}
_PALETTE_SIZE = 64


def draw(example: Example, seed: int, path: Path) -> None:
    figure = require("matplotlib.figure", "plot").Figure(figsize=(6.4, 4), layout="constrained")
    problem = example.problem(seed)
    curves = [problem.curve(method, list(range(example.steps + 1))) for method in METHODS]
    curves.append(problem.default_curve(example.steps))

    axes = figure.subplots()
    for (name, colour), errors in zip(_COLOURS.items(), curves, strict=True):
        style = {"color": colour, "linewidth": 1.3, "marker": "o", "markersize": 3, "markevery": [-1]}
        axes.semilogy(errors[:, 0], "-", label=f"{name}: divergence", **style)
        axes.semilogy(errors[:, 1], "--", label=f"{name}: L2 error", **style)
    # An exact fit by the default solver would squeeze the paper's curves into the top of the picture.
    lowest = min(errors.min() for errors in curves[: len(METHODS)]) / 30
    if curves[-1].min() < lowest:
        axes.set_ylim(lowest, 2 * max(errors.max() for errors in curves))
    axes.set(title=example.title, xlabel="step")
    axes.grid(color="0.92")
    figure.legend(loc="outside lower center", ncols=len(curves), frameon=False, fontsize="small")

    # A palette makes the file a third of the size. Pillow comes with matplotlib.
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    picture = require("PIL.Image", "plot").open(buffer).convert("RGB")
    picture.quantize(_PALETTE_SIZE, method=1).save(path, optimize=True)
