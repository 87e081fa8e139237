"""Any dense input as a 2-D array of numbers, with NaN for gaps, and its labels."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._ground.memory import require_memory
from .blocks import as_native
from .entries import OTHER_KINDS, REAL_KINDS, not_numbers, real_column, stack
from .entries import as_array as as_array
from .frames import as_frame
from .kinds import is_sparse
from .labels import Names

if TYPE_CHECKING:
    from .._ground.types import Positions
    from .frames.frame import Frame


class Table(NamedTuple):
    values: NDArray[Any]
    names: Names


def read_table(X: Any, what: str = "X") -> Table:
    """Read into float32 or float64 that the core can use. Floats that it already can are not copied."""
    values, names = read_numbers(X, what)
    return Table(as_native(values), names)


def read_numbers(X: Any, what: str = "X") -> Table:
    """As `read_table`, but an array of real numbers keeps its type and layout."""
    if frame := as_frame(X, what):
        return frame_numbers(frame, None, what)
    return Table(array_numbers(X, None, what), None)


def frame_numbers(frame: Frame, order: Positions | None, what: str) -> Table:
    names = frame.names_at(order)
    return Table(array_numbers(densified(frame.values(order, what), what), names, what), names)


def densified(values: Any, what: str) -> Any:
    if not is_sparse(values):
        return values
    require_memory(8.0 * values.shape[0] * values.shape[1], f"{what} as a dense array")
    return values.toarray()


def array_numbers(X: Any, names: Names, what: str) -> NDArray[Any]:
    if type(X) is np.ndarray and X.ndim == 2 and X.dtype.kind in REAL_KINDS:
        return X
    array = as_array(X, what)
    require_two_axes(array.shape, what)
    if array.dtype.kind in REAL_KINDS:
        return array
    if array.dtype.kind == "c" and array.imag.any():
        raise not_numbers(int(array.imag.any(axis=0).argmax()), names, OTHER_KINDS["c"], what)
    return stack(array.T, array.shape, names, what) if array.size else np.empty(array.shape)


def read_vector(values: Any, what: str) -> NDArray[np.float64]:
    """A 1-D argument as contiguous float64."""
    array = as_array(values, what)
    if array.ndim != 1:
        raise ValueError(f"{what} must have one axis, but its shape is {array.shape}.")
    try:
        return np.ascontiguousarray(real_column(array, 0, None, what), dtype=np.float64)
    except TypeError:
        raise TypeError(f"{what} must hold real numbers, but its type is {array.dtype}.") from None


def require_two_axes(shape: tuple[int, ...], what: str) -> None:
    if len(shape) != 2:
        raise ValueError(
            f"{what} must have two axes, with one variable a column, but its shape is {shape}. Reshape it."
        )
