"""What `select_k` returns."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..._analysis.tables import Block, Grid, Paragraph, as_html, as_text, fixed
from ..._ground.extras import require
from .. import drawing

if TYPE_CHECKING:
    from ..._model import FactorModel

# Each criterion's title, and the meaning of its plot's vertical axis.
_WORDING = {
    "bic": ("BIC", "BIC (lower is better)"),
    "held_out": ("held-out likelihood", "log-likelihood per held-out row"),
    "parallel": ("parallel analysis", "eigenvalue of the correlations"),
}


class Selection:
    """The choice that `select_k` made, and the evidence. It prints as a table.

    Attributes
    ----------
    k : int
    model : FactorModel
        The fit with k factors, on all of the input.
    criterion : str
    table : dict of str to ndarray
        Columns, with one entry for each candidate; the first is "k".
    """

    def __init__(
        self, k: int, model: FactorModel, criterion: str, rows: list[dict[str, Any]], at_edge: bool
    ) -> None:
        self.k, self.model, self.criterion = k, model, criterion
        self.table = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        self._at_edge = at_edge

    def to_frame(self) -> Any:
        """`table` as a pandas frame, indexed by k."""
        return require("pandas", "pandas").DataFrame(self.table).set_index("k")

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the criterion against k, on `ax` or on a new figure, and return the axes."""
        ax = drawing.axes(ax)
        title, meaning = _WORDING[self.criterion]
        ks = self.table["k"]
        if self.criterion == "parallel":
            ax.plot(ks, self.table["eigenvalue"], "o-", markersize=4, label="sample")
            ax.plot(ks, self.table["threshold"], ".-", color="0.5", label="threshold from noise")
            drawing.scale_eigenvalues(ax, self.table["eigenvalue"])
        else:
            ax.plot(ks, self.table[self.criterion], "o-", markersize=4)
        ax.axvline(self.k, color="C3", linestyle="--", label=f"k = {self.k}")
        return drawing.finish(ax, f"Number of factors by {title}", "k", meaning)

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        return as_html(self._blocks())

    def _blocks(self) -> list[Block]:
        columns = [map(fixed if column.dtype.kind == "f" else str, column) for column in self.table.values()]
        marks = np.where(self.table["k"] == self.k, "<-", "")
        caption = f"k = {self.k} by {_WORDING[self.criterion][0]}"
        blocks: list[Block] = [Grid(caption, [*self.table, ""], list(zip(*columns, marks, strict=True)))]
        if self._at_edge:
            blocks.append(Paragraph("This is the largest candidate: a larger k may do better."))
        return blocks
