"""Each correlation from the rows that have both of its variables."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from ..._ground import _core
from ..._ground.memory import require_memory
from ..._input.arrays import as_native
from ..._input.covariance import matrix_source
from ..._input.faults import explain, require_rows, require_values
from ..._input.labels import Names, label
from ..._input.sample import tidy_count
from ..solve import fit_or_repair

if TYPE_CHECKING:
    from ..._ground.types import Floats
    from ..._model import FactorModel
    from ..options import Options


def fit_pairwise(values: NDArray[Any], names: Names, weights: Floats | None, options: Options) -> FactorModel:
    n = values.shape[1]
    require_memory(56.0 * n * n, f"Finding the {n} x {n} pairwise correlations")
    try:
        moments = _core.pairwise(as_native(values), weights, options.center, options.n_threads)
    except _core.InputError as error:
        require_values(values, names, weights)
        raise explain(error, names, "X") from None
    covariance, mean, total_weight, rows, undefined = moments
    require_rows(rows, " with any value")
    if undefined:
        first, second, is_unseen = undefined
        cause = "no row has both" if is_unseen else "the first does not vary in the rows that have both"
        raise ValueError(
            f"Variables {label(first, names)} and {label(second, names)} have no pairwise correlation, as "
            f'{cause}. Pass missing="fiml", which does not need one.'
        )
    source = matrix_source(covariance, names, tidy_count(total_weight), options.n_threads)
    source = source._replace(mean=mean, missing="pairwise")
    return fit_or_repair(source, options, full_check=True, what="The pairwise covariance")
