"""Rows and their weights, read together. Whatever estimates something from rows starts here."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

from .frames import as_frame
from .kinds import is_dask_frame, is_sparse
from .labels import Names, match, require_no_others
from .suspects import warn_of_suspects
from .table import array_numbers, densified
from .weights import read_weights

if TYPE_CHECKING:
    from .._ground.types import Floats


class Observations(NamedTuple):
    values: Any
    names: Names
    weights: Floats | None


def read_observations(
    X: Any,
    weights: Any = None,
    what: str = "X",
    *,
    names: Names = None,
    ranks: bool = False,
    sparse: bool = False,
) -> Observations:
    """The rows in memory, as real numbers with NaN for gaps. It warns of columns that are no variables.

    With `names`, a frame must have just those columns, and gives them in that order. With `ranks`, an ordered
    categorical column gives the positions of its levels. With `sparse`, a sparse matrix comes as CSR.
    """
    if is_dask_frame(X):
        from .dask_frame import computed_together

        X, weights = computed_together(X, weights)
    values, found = X, None
    if frame := as_frame(X, what):
        if (order := match(frame.names, names, what)) is not None:
            require_no_others(order, frame.names, what)
        values, found = frame.values(order, what, ranks), frame.names_at(order)
    if sparse and is_sparse(values):
        from .sparse import read_compressed

        values = read_compressed(values, what).tocsr()
    else:
        values = array_numbers(values if frame is None else densified(values, what), found, what)
        if names is None:
            warn_of_suspects(values, found, [] if frame is None else frame.categorical(ordered=False))
    return Observations(values, found, read_weights(weights, values.shape, X))
