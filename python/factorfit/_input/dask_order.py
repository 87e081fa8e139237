"""Whether the rows of a Dask collection come in the same order each time that it is computed."""

from __future__ import annotations

import re
from typing import Any

from .._ground.warnings import FactorFitWarning, warn
from .kinds import is_dask, is_dask_series

# The steps that gather a shuffle's pieces in the order of their arrival. There is one for each shuffle.
_GATHERING = re.compile(r"(zpartd|shuffle-barrier|p2p-barrier)-")
_REMEDY = "Make the weights a column of the frame and pass that column, or persist the frame first."


def require_same_run(X: Any, with_weights: Any) -> None:
    """Refuse weights that were shuffled apart from their rows."""
    if len(_shuffles(with_weights)) > len(_shuffles(X)):
        _refuse()


def require_fixed_order(X: Any, weights: Any) -> None:
    """For weights that are matched by position."""
    of_rows = _shuffles(X)
    if is_dask(weights) or is_dask_series(weights):
        if of_rows != _shuffles(weights):
            _refuse()
    elif of_rows and hasattr(weights, "loc"):
        _refuse()
    elif of_rows:
        warn(
            "weights are matched by position, but X comes from a shuffle, after which rows that are not "
            f"sorted can change places from run to run. {_REMEDY}",
            FactorFitWarning,
        )


def _refuse() -> None:
    raise ValueError(
        "weights would land on other rows of X: a shuffle (in a merge, for instance) orders its rows anew "
        f"in each run, and these two do not come from one. {_REMEDY}"
    )


def _shuffles(collection: Any) -> set[str]:
    graph = (collection.optimize() if hasattr(collection, "optimize") else collection).__dask_graph__()
    names = {str(key[0] if isinstance(key, tuple) else key) for key in graph}
    return set(filter(_GATHERING.match, names))
