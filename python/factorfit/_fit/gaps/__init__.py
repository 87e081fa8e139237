"""Dense data with gaps."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..._input.blocks import float_type, row_blocks, workspace
from ..._input.data import dense_source
from ..._input.faults import require_no_infinity
from ..._input.shape import require_no_empty_column, require_rows
from ..solve import fit_source
from .fiml import fit_full_information
from .pairwise import fit_pairwise

if TYPE_CHECKING:
    from ..._ground.types import Floats
    from ..._input.labels import Names
    from ..._input.source import Source
    from ..._model import FactorModel
    from ..options import Options


def fit_with_gaps(
    values: NDArray[Any], names: Names, weights: Floats | None, missing: str, options: Options
) -> FactorModel:
    # The core finds an infinity as it reads, but it skips the rows that have no weight.
    if missing != "fiml" or (weights is not None and not weights.all()):
        require_no_infinity(values, names)
    if missing == "drop":
        return fit_source(_complete_rows(values, names, weights, options), options)
    fit = fit_full_information if missing == "fiml" else fit_pairwise
    return fit(values, names, weights, options)


def _complete_rows(values: NDArray[Any], names: Names, weights: Floats | None, options: Options) -> Source:
    complete = np.concatenate([~np.isnan(values[rows]).any(axis=1) for rows in row_blocks(values.shape)])
    kept = np.flatnonzero(complete if weights is None else complete & (weights > 0))
    if not complete.any():
        require_no_empty_column(np.isnan(np.fmax.reduce(values)), names)
    require_rows(len(kept), " without a gap", 'Pass missing="fiml" to use the other rows too.')
    copy = workspace(values, (len(kept), values.shape[1]), float_type(values.dtype))
    for rows in row_blocks(copy.shape):
        copy[rows] = values[kept[rows]]
    return dense_source(copy, names, None if weights is None else weights[kept], options)._replace(
        missing="drop"
    )
