"""New rows for a fitted model."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .faults import require_no_infinity
from .kinds import is_masked, is_pandas, is_pandas_series, is_polars, is_sparse
from .labels import Names, match
from .sparse import read_compressed
from .table import as_array, read_table


@dataclass(frozen=True)
class Rows:
    """`values` is 2-D, dense or CSR, with NaN for gaps and its columns in the model's order."""

    values: Any
    single: bool
    _frame: Any = None

    def label(self, result: NDArray[Any], columns: Sequence[Hashable] | None = None) -> Any:
        """A result with one entry or one row for each input row, in the input's kind of frame."""
        if is_pandas(self._frame):
            pandas = sys.modules["pandas"]
            if result.ndim == 1:
                return pandas.Series(result, index=self._frame.index)
            labels = None if columns is None else list(columns)
            return pandas.DataFrame(result, index=self._frame.index, columns=labels)
        if is_polars(self._frame):
            polars = sys.modules["polars"]
            if result.ndim == 1:
                return polars.Series(result)
            schema = None if columns is None else [str(column) for column in columns]
            return polars.DataFrame(result, schema=schema, orient="row")
        return result


def read_rows(X: Any, names: Names, n: int) -> Rows:
    """Read rows of a model's `n` variables. A frame is matched by name, and may have other columns too."""
    frame = X if is_pandas(X) or is_polars(X) else None
    if is_sparse(X):
        single = len(X.shape) == 1
        values = read_compressed(X.reshape(1, -1) if single else X).tocsr()
    elif frame is not None or is_pandas_series(X):
        single = frame is None
        values = read_table(select_columns(X.to_frame().T if single else X, names)).values
    else:
        array = as_array(X, "X")
        single = array.ndim == 1 and not array.dtype.names
        values = read_table(array[np.newaxis] if single else X if is_masked(X) else array).values
    if values.shape[1] != n:
        raise ValueError(
            f"X has {values.shape[1]} columns, but the model has {n} variables. Pass one column for each."
        )
    require_no_infinity(values, names)
    return Rows(values, single, frame)


def select_columns(frame: Any, names: Names, what: str = "X") -> Any:
    """The named columns of a pandas or polars frame, in that order."""
    order = match(tuple(frame.columns), names, what)
    if order is None:
        return frame
    return frame.iloc[:, order] if is_pandas(frame) else frame[:, order.tolist()]
