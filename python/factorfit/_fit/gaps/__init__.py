"""Dense data with gaps."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from ..._input.faults import require_no_infinity
from .fiml import fit_full_information
from .pairwise import fit_pairwise

if TYPE_CHECKING:
    from ..._ground.types import Floats
    from ..._input.labels import Names
    from ..._model import FactorModel
    from ..options import Options


def fit_with_gaps(
    values: NDArray[Any], names: Names, weights: Floats | None, missing: str, options: Options
) -> FactorModel:
    # The core finds an infinity as it reads, but it skips the rows that have no weight.
    if missing != "fiml" or (weights is not None and not weights.all()):
        require_no_infinity(values, names)
    fit = fit_full_information if missing == "fiml" else fit_pairwise
    return fit(values, names, weights, options)
