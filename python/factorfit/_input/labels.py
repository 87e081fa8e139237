"""Variables by name: in messages, in options, and between two labelled inputs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from .._ground.types import Positions
from .kinds import is_pandas_series

Names = tuple[Hashable, ...] | None

_MOST_LISTED = 12


def label(position: int, names: Names) -> str:
    """One variable as a message shows it: its name, or else its position."""
    return str(position) if names is None else repr(names[position])


def describe(positions: Sequence[int] | Positions, names: Names) -> str:
    """Such as "variable 3" or "variables 'a', 'b'". A long list is cut."""
    listed = ", ".join(label(position, names) for position in positions[:_MOST_LISTED])
    if len(positions) > _MOST_LISTED:
        listed += f" and {len(positions) - _MOST_LISTED} more"
    return f"variable {listed}" if len(positions) == 1 else f"variables {listed}"


def match(given: Names, wanted: Names, what: str) -> Positions | None:
    """Where each wanted name stands among the given ones; None if there is nothing to reorder."""
    if given is None or wanted is None or given == wanted:
        return None
    places = {name: position for position, name in enumerate(given)}
    absent = [position for position, name in enumerate(wanted) if name not in places]
    if absent:
        raise ValueError(
            f"{what} lacks {describe(absent, wanted)}. Variables are matched by name: "
            "supply them, or pass plain arrays to match by position."
        )
    counts = Counter(given) + Counter(wanted)
    for name in wanted:
        if counts[name] > 2:
            raise ValueError(f"{what} cannot be matched by name, as {name!r} is used twice. Rename one.")
    return np.array([places[name] for name in wanted], dtype=np.intp)


def locate(variables: Any, names: Names, n: int, option: str) -> list[int]:
    """As `positions_of`, but sorted and without repeats."""
    return sorted(set(positions_of(variables, names, n, option)))


def positions_of(variables: Any, names: Names, n: int, option: str) -> list[int]:
    """The positions, in their order, of variables given by position, by name, or as a slice or a mask."""
    if isinstance(variables, slice):
        return list(range(n)[variables])
    is_one_name = isinstance(variables, str) or (isinstance(variables, tuple) and variables in (names or ()))
    if is_one_name or not np.iterable(variables):
        variables = [variables]
    flagged = tuple(variables.index.tolist()) if is_pandas_series(variables) else None
    variables = list(variables)
    if len(variables) == n and all(isinstance(flag, bool | np.bool_) for flag in variables):
        order = None if flagged == tuple(range(n)) else match(flagged, names, option)
        return np.flatnonzero(variables if order is None else np.array(variables)[order]).tolist()
    places: dict[Hashable, list[int]] = {}
    for position, name in enumerate(names or ()):
        places.setdefault(name, []).append(position)
    return [_position(variable, places, names, n, option) for variable in variables]


def _position(variable: Any, places: dict[Hashable, list[int]], names: Names, n: int, option: str) -> int:
    is_integer = isinstance(variable, int | np.integer) and not isinstance(variable, bool)
    if is_integer and -n <= variable < n:
        return int(variable) % n
    if isinstance(variable, Hashable) and variable in places:
        if len(places[variable]) > 1:
            raise ValueError(f"{option} has {variable!r}, which names two variables. Give a position.")
        return places[variable][0]
    known = "the input has no names" if names is None else f"the input has {describe(range(n), names)}"
    raise ValueError(f"{option} has {variable!r}, which is no name or position from 0 to {n - 1}; {known}.")
