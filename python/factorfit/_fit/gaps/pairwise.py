"""Each correlation from the rows that have both of its variables."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..._ground.memory import require_memory
from ..._input.covariance import matrix_source
from ..._input.labels import Names, label
from ..solve import fit_or_repair
from .gapped import Gapped

if TYPE_CHECKING:
    from ..._ground.types import Floats
    from ..._model import FactorModel
    from ..options import Options


def fit_pairwise(values: NDArray[Any], names: Names, weights: Floats | None, options: Options) -> FactorModel:
    n = values.shape[1]
    require_memory(72.0 * n * n, f"Finding the {n} x {n} pairwise correlations")
    data = Gapped(values, names, weights, options.center)
    covariance = _correlations(data, names) * np.outer(data.scale, data.scale)
    source = matrix_source(covariance, names, data.n_obs, options.n_threads)
    source = source._replace(mean=data.centre, missing="pairwise")
    return fit_or_repair(source, options, full_check=True, what="The pairwise covariance")


def _correlations(data: Gapped, names: Names) -> Floats:
    n = len(data.scale)
    # Entry (i, j) of each sums over the rows that have both; `sums` and `squares` are of variable i.
    share, sums, squares, products = np.zeros((4, n, n))
    for rows, block, shares in data.blocks():
        present = (~data.absent(rows)).astype(np.float64)
        weighted = shares * block
        share += (shares * present).T @ present
        sums += weighted.T @ present
        squares += (weighted * block).T @ present
        products += weighted.T @ block
    varying = np.outer(data.scale > 0, data.scale > 0)
    means = data.center * sums / np.where(share > 0, share, 1.0)
    spread = squares - sums * means
    undefined = varying & (spread <= 1e-13 * squares)
    if undefined.any():
        i, j = divmod(int(undefined.argmax()), n)
        cause = "the first does not vary in the rows that have both" if share[i, j] else "no row has both"
        raise ValueError(
            f"Variables {label(i, names)} and {label(j, names)} have no pairwise correlation, as {cause}. "
            'Pass missing="fiml", which does not need one.'
        )
    correlations = (products - sums * means.T) / np.sqrt(np.where(varying, spread * spread.T, np.inf))
    return np.clip((correlations + correlations.T) / 2, -1, 1)
