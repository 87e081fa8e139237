"""Let the prior choose k: a fit with room to spare fills only the factors that the data support."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..._ground.warnings import collected
from ..._input.arrays import read_vector
from ..._input.frames import computed

if TYPE_CHECKING:
    from .design import Design
    from .path import Path

# The options that say what the data are, and which factors are given. The others steer the solver.
_OF_THE_DATA = (
    *("weights", "halflife", "missing", "center", "covariates", "duplicates"),
    *("pattern", "exposures", "correlated"),
    *("n_obs", "diagonal", "full_check", "seed", "n_threads"),
)


def supported_shares(path: Path, design: Design, most: int) -> list[float]:
    """Of `most` free factors, the shares of the standardised variance that the prior fills, falling."""
    options = {name: path.options[name] for name in _OF_THE_DATA if name in path.options}
    if (weights := options.get("weights")) is not None:
        options["weights"] = scaled(weights, design.n_effective / (path.fit(path.least).n_obs or 1))
    with collected():  # The chosen fit gives the warnings.
        parameters = path.fitter(path.X, most, prior=True, **options)._parameters.distinct
    squares = np.square(parameters.standardised(parameters.loadings[:, parameters.n_named :])).sum(axis=0)
    return sorted((squares[squares > 0] / design.n).tolist(), reverse=True)


def scaled(weights: Any, factor: float) -> Any:
    """Labelled or lazy weights stay so."""
    if hasattr(weights, "__mul__") and hasattr(weights, "shape"):
        return weights * factor
    return read_vector(computed(weights), "weights") * factor
