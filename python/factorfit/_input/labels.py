"""Variables by name: in messages, in options, and between two labelled inputs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from .._types import Positions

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
    """The sorted positions of variables given by position, by name or as a boolean mask."""
    is_one_name = isinstance(variables, str) or (isinstance(variables, tuple) and variables in (names or ()))
    if is_one_name or not np.iterable(variables):
        variables = [variables]
    variables = list(variables)
    if len(variables) == n and all(isinstance(flag, bool | np.bool_) for flag in variables):
        return [position for position, flag in enumerate(variables) if flag]
    return sorted({_position(variable, names, n, option) for variable in variables})


def _position(variable: Any, names: Names, n: int, option: str) -> int:
    is_integer = isinstance(variable, int | np.integer) and not isinstance(variable, bool)
    if is_integer and -n <= variable < n:
        return int(variable) % n
    if names is not None and isinstance(variable, Hashable) and variable in names:
        if names.count(variable) > 1:
            raise ValueError(f"{option} has {variable!r}, which names two variables. Give a position.")
        return names.index(variable)
    known = "the input has no names" if names is None else f"the input has {describe(range(n), names)}"
    raise ValueError(f"{option} has {variable!r}, which is no name or position from 0 to {n - 1}; {known}.")
