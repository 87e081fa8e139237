"""Named factors around a fit: the options, the model's fields and the warnings. The core does the rest."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._analysis.parameters import dependent_factors, numbered_after
from .._ground.warnings import HeywoodWarning, IdentifiabilityWarning, warn
from .._input.labels import describe
from .._input.named import read_named

if TYPE_CHECKING:
    from .._ground._core import Result
    from .._ground.types import Floats, Positions
    from .._input.labels import Names
    from .._input.named import NamedFactors
    from .._model import FactorModel
    from .options import Options


def read_structure(options: Options, scale: Floats, names: Names) -> Options:
    """The options with `named`, and with its tables as the core takes them."""
    if not options.has_named:
        return options
    named = read_named(options.exposures, options.pattern, options.correlated, scale, names)
    if named.size + options.k >= (varying := np.count_nonzero(scale)):
        raise ValueError(
            f"{named.size} named and {options.k} free factors are too many for the {varying} variables that "
            "vary. Use fewer. A vector of labels makes a factor of each label."
        )
    exposures, pattern = (table if table.size else None for table in (named.exposures, named.pattern))
    return options._replace(named=named, exposures=exposures, pattern=pattern)


def named_fields(result: Result, named: NamedFactors) -> dict[str, Any]:
    """Those of the model's fields that named factors set."""
    named = named._replace(
        n_parameters=result.n_parameters,
        unidentified=tuple(map(int, result.unidentified)),
        singular_phi=result.singular_phi,
    )
    return {
        "loadings": result.structured_loadings,
        "_phi": result.phi,
        "_factor_map": result.factor_map,
        "_factor_names": numbered_after(named.labels, len(result.phi)),
        "_named": named,
    }


def report_named(model: FactorModel, spare: int) -> None:
    """`spare` is the number of covariances less that of the parameters."""
    named = model._named
    assert named is not None
    if named.unidentified:
        warn(
            f"The structure does not identify {_factors(model, np.array(named.unidentified))}: their "
            "exposures are collinear, or their variables are too few or lie within each other's. The model's "
            "covariance is sound, but other loadings and values of phi give it too. To interpret them, drop "
            "or merge a factor" + (", or pass correlated=False." if named.correlated else "."),
            IdentifiabilityWarning,
        )
    elif spare < 0:
        warn(
            f"The structure has {-spare} more parameters than there are covariances, and other models may "
            "fit as well as this one. Use fewer factors, or let each have fewer variables.",
            IdentifiabilityWarning,
        )
    if len(dependent := np.setdiff1d(dependent_factors(model._parameters), named.unidentified)):
        warn(
            f"The optimum has a singular phi: some combination of {_factors(model, dependent)} has no "
            "variance. This often means more named factors than the data can tell apart.",
            HeywoodWarning,
        )


def _factors(model: FactorModel, positions: Positions) -> str:
    return describe(positions, model.factor_names).replace("variable", "factor", 1)
