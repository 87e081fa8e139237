"""Rows in memory, as real numbers with NaN for gaps: to estimate from, or for a model's methods."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .arrays import array_numbers, as_array, as_native, densified, gathered, read_compressed
from .faults import require_no_infinity
from .frames import Frame, as_frame, computed
from .kinds import is_dask_frame, is_frame, is_labelled_row, is_pandas_series, is_sparse, is_xarray
from .labels import Names, match, require_no_others
from .suspects import warn_of_suspects
from .weights import read_weights

if TYPE_CHECKING:
    from .._ground.types import Floats, Positions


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
    if sparse and is_sparse(values := gathered(values, what)):
        values = read_compressed(values, what).tocsr()
    else:
        values = array_numbers(values if frame is None else densified(values, what), found, what)
        if names is None:
            warn_of_suspects(values, found, [] if frame is None else frame.categorical(ordered=False))
    return Observations(values, found, read_weights(weights, values.shape, X))


@dataclass(frozen=True)
class Rows:
    """`values` is 2-D, dense or CSR, with NaN for gaps and its columns in the model's order."""

    values: Any
    single: bool
    _frame: Frame | None = None
    _order: Positions | None = None

    def label(self, result: NDArray[Any], columns: Sequence[Hashable] | None = None) -> Any:
        """A result with one entry or one row for each input row, in the input's kind of frame."""
        return result if self._frame is None else self._frame.by_row(result, columns)

    def replaced(self, values: Any) -> Any:
        """The input with `values` for its own. A frame keeps its layout and its other columns."""
        if self._frame is None:
            return values[0] if self.single and not is_sparse(values) else values
        result = self._frame.replaced(self._order, values)
        if not self.single:
            return result
        return result.iloc[0] if hasattr(result, "iloc") else result[0]


def read_rows(X: Any, names: Names, n: int) -> Rows:
    """Read rows of a model's `n` variables. A frame is matched by name, and may have other columns too."""
    X, single = as_rows(X)
    order, found = None, None
    if frame := as_frame(X):
        order = match(frame.names, names, "X")
        X, found = frame.values(order, "X"), frame.names_at(order)
    X = gathered(X, "X")
    values = read_compressed(X).tocsr() if is_sparse(X) else as_native(array_numbers(X, found, "X"))
    if values.shape[1] != n:
        raise ValueError(
            f"X has {values.shape[1]} columns, but the model has {n} variables. Pass one column for each."
        )
    require_no_infinity(values, names)
    return Rows(values, single, frame, order)


def as_rows(X: Any) -> tuple[Any, bool]:
    """A vector as a table of one row, with its labels; a table as it is. The flag tells which it was."""
    if type(X) is np.ndarray and X.dtype.kind == "f":
        return (X[np.newaxis], True) if X.ndim == 1 else (X, False)
    X = np.array([X]) if (is_record := isinstance(X, np.void)) else computed(X)
    if is_pandas_series(X):
        return X.to_frame(X.name).T, True
    if is_xarray(X) and getattr(X, "ndim", None) == 1:
        return X.expand_dims("_row"), True
    if is_labelled_row(X) and not any(map(np.ndim, X.values() if isinstance(X, Mapping) else X)):
        return [X], True
    if is_frame(X):
        return X, is_record
    if not is_sparse(X := gathered(X, "X")):
        X = as_array(X, "X")
    return (X.reshape(1, -1), True) if len(X.shape) == 1 and not X.dtype.names else (X, False)
