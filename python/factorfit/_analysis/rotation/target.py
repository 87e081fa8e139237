"""The loadings that a target rotation aims for."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..._input.frames import computed, read_numbers
from ..._input.kinds import is_frame
from ..._input.labels import keys_of, match
from ..._input.variables import in_variable_order
from ..parameters import Parameters, filled_factors, read_only

if TYPE_CHECKING:
    from ..._ground.types import Floats, Positions


def read_target(parameters: Parameters, target: Any) -> Floats:
    """A private copy, with a row for each variable. A labelled frame is matched by name."""
    shape = parameters.loadings.shape
    if target is None:
        raise ValueError(
            f"Target rotation needs target=: a model, or standardised loadings of shape {shape}, NaN if free."
        )
    if isinstance(target, Parameters):
        return read_only(_from_model(parameters, target))
    if is_frame(target := computed(target)):
        target = in_variable_order(read_numbers(target, "target").values, target, parameters.names, "target")
    try:
        values: Floats = np.ma.filled(np.ma.asarray(target, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise TypeError(f"target must be a table of numbers of shape {shape}: {error}") from error
    if values.shape != shape:
        raise ValueError(f"target has shape {values.shape}; give one entry for each loading, {shape}.")
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0]
        raise ValueError(f"target[{row}, {column}] is infinite. Use NaN to leave an entry free.")
    if values.size and np.isnan(values).all():
        raise ValueError("Every entry of target is NaN. Specify some, such as the loadings that should be 0.")
    return read_only(values.copy())


def _from_model(parameters: Parameters, other: Parameters) -> Floats:
    """Variables and factors that the other model lacks are free. Its further factors are left out."""
    own, theirs = _common_variables(parameters, other)
    varying = (parameters.scale[own] > 0) & (other.scale[theirs] > 0)
    own, theirs = own[varying], theirs[varying]
    loadings = other.standardised_loadings[:, : parameters.loadings.shape[1]]
    factors = filled_factors(loadings)
    if len(own) < max(len(factors), 1):
        raise ValueError(
            f"The two models have {len(own)} varying variables in common, too few to align their factors. "
            "Variables are matched by name: give both the same labels."
        )
    if parameters.loadings.size and not len(factors):
        raise ValueError(
            "The target model has no factors to align with. Use another method, or another model."
        )
    values = np.full(parameters.loadings.shape, np.nan)
    values[np.ix_(own, factors)] = loadings[np.ix_(theirs, factors)]
    return values


def _common_variables(parameters: Parameters, other: Parameters) -> tuple[Positions, Positions]:
    n = len(parameters.scale)
    if parameters.names is None or other.names is None:
        if len(other.scale) != n:
            raise ValueError(
                f"The target model has {len(other.scale)} variables and this one has {n}. Fit both to "
                "labelled input so that they can be matched by name, or use select to keep the same ones."
            )
        return np.arange(n), np.arange(n)
    known = set(keys_of(other.names))
    own = np.flatnonzero([key in known for key in keys_of(parameters.names)])
    theirs = match(other.names, tuple(parameters.names[i] for i in own), "The target model")
    return own, np.arange(len(own)) if theirs is None else theirs
