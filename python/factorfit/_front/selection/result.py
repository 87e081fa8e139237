"""What `select_k` returns."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..._analysis.tables import Block, Grid, Paragraph, as_html, as_text, counted, fixed
from ..._ground.extras import require
from .. import drawing

if TYPE_CHECKING:
    from ..._model import FactorModel

# Each criterion's title, and the meaning of its plot's vertical axis.
_WORDING = {
    "bic": ("BIC", "BIC (lower is better)"),
    "scaled_bic": ("scaled BIC", "scaled BIC (lower is better)"),
    "prior": ("the prior", "the last factor's share of the variance"),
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
        The one that was used, also if it was left to "auto".
    table : dict of str to ndarray
        Columns, with one entry for each candidate; the first is "k". Beside the criterion they have each
        fit's likelihood and, unless the input is large, its indices. What is unknown is NaN.
    n_draws, quantile, n_folds, seed : number, or None
        As they were used. None where the criterion has no use for one.
    """

    n_draws: int | None = None
    quantile: float | None = None
    n_folds: int | None = None
    seed: int | None = None

    def __init__(
        self,
        k: int,
        model: FactorModel,
        criterion: str,
        rows: list[dict[str, Any]],
        at_edge: bool,
        settings: dict[str, Any],
    ) -> None:
        self.k, self.model, self.criterion = k, model, criterion
        self.table = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        self._at_edge = at_edge
        vars(self).update(settings)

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
            ax.plot(ks, self.table["threshold"], ".-", color="0.5", label=self._threshold())
            drawing.scale_eigenvalues(ax, self.table["eigenvalue"])
        elif self.criterion == "held_out":
            errors, label = self.table["standard_error"], "± standard error of the gap to the best"
            ax.errorbar(ks, self.table["held_out"], errors, fmt="o-", markersize=4, capsize=3, label=label)
            ax.axhline(self.table["held_out"].max(), color="0.6", linewidth=0.8, zorder=1)
        elif self.criterion == "prior":
            ax.plot(ks[ks > 0], self.table["variance_share"][ks > 0], "o-", markersize=4)
        else:
            ax.plot(ks, self.table[self.criterion], "o-", markersize=4)
        ax.axvline(self.k, color="C3", linestyle="--", label=f"k = {self.k}")
        return drawing.finish(ax, f"Number of factors by {title}", "k", meaning)

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        return as_html(self._blocks())

    def _threshold(self) -> str:
        if self.n_draws is None:  # A pickle of release 0.1.0
            return "threshold from noise"
        return f"{self.quantile:g} quantile of {counted(self.n_draws, 'draw')} of noise"

    def _blocks(self) -> list[Block]:
        columns = [map(fixed if column.dtype.kind == "f" else str, column) for column in self.table.values()]
        marks = np.where(self.table["k"] == self.k, "<-", "")
        caption = f"k = {self.k} by {_WORDING[self.criterion][0]}"
        blocks: list[Block] = [Grid(caption, [*self.table, ""], list(zip(*columns, marks, strict=True)))]
        if self.n_draws is not None:
            blocks.append(Paragraph(f"The threshold is the {self._threshold()}."))
        if self._at_edge:
            blocks.append(Paragraph("This is the largest candidate: a larger k may do better."))
        return blocks
