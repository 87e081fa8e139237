"""Arguments about variables: a set of them, or an entry or a row for each."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .arrays import array_numbers, as_array, as_native
from .frames import as_frame, computed, frame_numbers, row_index
from .kinds import is_frame, is_pandas_series, is_xarray
from .labels import Names, describe, keys_of, match, require_no_others

if TYPE_CHECKING:
    from .._ground.types import Floats, Positions
    from .frames import Frame


def row_labels(x: Any, names: Names = None) -> Names:
    """The labels along the first axis. A default index only counts, unless `names` are those numbers too."""
    index = row_index(x)
    if index is None:
        return None
    labels, counting = tuple(index.tolist()), tuple(range(len(index)))
    return None if keys_of(labels) == counting and not set(names or [None]) <= set(counting) else labels


def row_order(x: Any, names: Names, what: str) -> Positions | None:
    """As `match`, for an argument that has one entry or one row for each variable."""
    return match(row_labels(x, names), names, what)


def in_variable_order(values: Any, x: Any, names: Names, what: str) -> Any:
    """`values`, which were read from `x`, with their rows in the order of `names`. Others are left out."""
    order = row_order(x, names, what)
    return values if order is None else values[order]


class Vectors(NamedTuple):
    """`values` has one row for each variable, in the model's order, and one column for each vector."""

    values: Floats
    given: Any
    frame: Frame | None
    order: Positions | None

    def replaced(self, values: Floats) -> Any:
        """A result of the same shape, in the kind and the order of what was given."""
        if self.order is not None:
            values = values[np.argsort(self.order)]
        if self.frame is not None:
            return self.frame.replaced(None, values)
        if is_pandas_series(self.given):
            return self.given._constructor(values[:, 0], index=self.given.index, name=self.given.name)
        values = values.reshape(self.given.shape)
        return self.given.copy(data=values) if is_xarray(self.given) else values


def read_vectors(x: Any, names: Names, n: int, what: str) -> Vectors:
    """A vector of shape (n,) or a block of shape (n, m), matched by its row labels."""
    if type(x) is np.ndarray and x.dtype.char == "d" and x.ndim in (1, 2) and len(x) == n:
        return Vectors(as_native(x[:, None] if x.ndim == 1 else x), x, None, None)
    x = computed(x)
    order = row_order(x, names, f"The index of {what}")
    frame = as_frame(x, what)
    array = as_array(x, what) if frame is None else frame_numbers(frame, None, what).values
    if order is not None:
        require_no_others(order, row_labels(x, names), what)
    if array.ndim not in (1, 2) or len(array) != n:
        remedy = (
            f"If its rows are the vectors, pass {what}.T."
            if array.shape[1:] == (n,)
            else "Give one entry for each variable."
        )
        raise ValueError(
            f"{what} must have shape ({n},) or ({n}, m), with one vector a column, but its shape is "
            f"{array.shape}. {remedy}"
        )
    block = as_native(array_numbers(array[:, None] if array.ndim == 1 else array, None, what))
    given = x if is_pandas_series(x) or is_frame(x) else array
    return Vectors(block if order is None else block[order], given, frame, order)


def locate(variables: Any, names: Names, n: int, option: str) -> list[int]:
    """As `positions_of`, but sorted and without repeats."""
    return sorted(set(positions_of(variables, names, n, option)))


def positions_of(variables: Any, names: Names, n: int, option: str) -> list[int]:
    """The positions, in their order, of variables given by position, by name, or as a slice or a mask."""
    if isinstance(variables, slice):
        return list(range(n)[variables])
    places: dict[Hashable, list[int]] = {}
    for position, key in enumerate(keys_of(names or ())):
        places.setdefault(key, []).append(position)
    if isinstance(variables, str) or not np.iterable(variables) or _is_one_name(variables, places):
        variables = [variables]
    variables = computed(variables)
    if isinstance(variables, Mapping) and _is_mask(list(variables.values())):
        return _flagged(list(variables.values()), tuple(variables), names, n, option)
    entries = listed(variables)
    labels = row_labels(variables, names)
    # Under the variables' own names, zeros and ones are flags and not positions.
    if labels and n > 2 and set(keys_of(labels)) >= set(places) != set() and _are_bits(entries):
        entries = list(map(bool, entries))
    if _is_mask(entries):
        return _flagged(entries, labels, names, n, option)
    if (
        any(isinstance(entry, bool | np.bool_) for entry in entries)
        and len(entries) == n
        and True not in places
    ):
        raise ValueError(f"{option} is a mask with gaps or other values. Make each flag True or False.")
    return [_position(variable, places, names, n, option) for variable in entries]


def _is_one_name(variables: Any, places: dict[Hashable, list[int]]) -> bool:
    return (
        isinstance(variables, tuple)
        and all(isinstance(part, Hashable) for part in variables)
        and keys_of(variables) in places
    )


def listed(variables: Any) -> list[Any]:
    if hasattr(variables, "to_pylist"):
        return variables.to_pylist()
    return variables.to_numpy().tolist() if is_xarray(variables) else list(variables)


def _is_mask(entries: list[Any]) -> bool:
    return bool(entries) and all(isinstance(flag, bool | np.bool_) for flag in entries)


def _are_bits(entries: list[Any]) -> bool:
    return all(isinstance(entry, Real) and entry in (0, 1) for entry in entries)


def _flagged(flags: list[Any], labels: Names, names: Names, n: int, option: str) -> list[int]:
    mask = np.array(flags)
    if (order := match(labels, names, option)) is not None:
        if len(unknown := np.setdiff1d(np.flatnonzero(mask), order)):
            raise ValueError(f"{option} marks {describe(unknown, labels)}, which the input lacks. Drop that.")
        mask = mask[order]
    if len(mask) != n:
        raise ValueError(
            f"{option} has {len(mask)} flags for {n} variables. Give one each, or list the names."
        )
    return np.flatnonzero(mask).tolist()


def _position(variable: Any, places: dict[Hashable, list[int]], names: Names, n: int, option: str) -> int:
    is_integer = isinstance(variable, int | np.integer) and not isinstance(variable, bool)
    if is_integer and -n <= variable < n:
        return int(variable) % n
    if isinstance(variable, Hashable) and (found := places.get(keys_of([variable])[0])):
        if len(found) > 1:
            raise ValueError(f"{option} has {variable!r}, which names two variables. Give a position.")
        return found[0]
    known = "the input has no names" if names is None else f"the input has {describe(range(n), names)}"
    raise ValueError(f"{option} has {variable!r}, which is no name or position from 0 to {n - 1}; {known}.")
