"""What `polychoric` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._ground.extras import require
from ..labels import Names, describe

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from ..._ground.types import Floats, Positions
    from ..answers import Answers
    from .items import Coding


@dataclass(frozen=True, eq=False, repr=False)
class Polychoric:
    """Correlations of ordinal items, for `fit_cov` and `select_k`. `numpy.asarray` gives the matrix.

    It keeps a copy of the answers, which the test of a model needs.

    Attributes
    ----------
    matrix : ndarray, shape (n, n)
        As estimated, so it may be indefinite. A column that does not vary has only zeros.
    thresholds : tuple
        For each item, where a standard normal variable is cut into the levels that occur.
        None for a continuous column.
    names : tuple, or None
    n_obs : number
        The rows that have any answer, or their total weight.
    corrected_pairs : ndarray of int, shape (count, 2)
        Positions of binary items whose table had one empty cell, which was given up to half an
        observation.
    unknown_pairs : ndarray of int, shape (count, 2)
        Positions of columns that never vary together. Their entry is 0, and a fit leaves it out.
    """

    matrix: Floats
    thresholds: tuple[Floats | None, ...]
    names: Names
    n_obs: float
    corrected_pairs: Positions
    unknown_pairs: Positions
    # The gaps of a sample of the rows, eight columns to a byte, for parallel analysis to give its noise.
    _gaps: NDArray[np.uint8]
    # For a model's scores and its test. Pickles of the second release have neither.
    _codings: list[Coding] | None = None
    _answers: Answers | None = None

    @property
    def ordinal(self) -> NDArray[np.bool_]:
        """Whether each column was taken as ordinal, and not as continuous."""
        return np.array([cuts is not None for cuts in self.thresholds])

    def to_frame(self) -> Any:
        """`matrix` as a labelled pandas frame."""
        labels = None if self.names is None else list(self.names)
        return require("pandas", "pandas").DataFrame(self.matrix.copy(), index=labels, columns=labels)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self.matrix, dtype) if copy else np.asarray(self.matrix, dtype)

    def __repr__(self) -> str:
        continuous = np.flatnonzero(~self.ordinal)
        others = f"; continuous: {describe(continuous, self.names)}" if len(continuous) else ""
        share = f"{self.ordinal.sum()} of {len(self.matrix)}"
        return f"Polychoric({share} variables ordinal, {self.n_obs:.10g} observations{others})"
