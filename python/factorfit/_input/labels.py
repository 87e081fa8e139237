"""Variables by name: in messages, and between two labelled inputs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence
from contextlib import suppress

import numpy as np

from .._ground.types import Positions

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
    if given is None or wanted is None:
        return None
    with suppress(TypeError):  # pandas.NA has no truth value.
        if given == wanted:
            return None
    have, need = keys_of(given), keys_of(wanted)
    if have == need:
        return None
    places = {key: position for position, key in enumerate(have)}
    absent = [position for position, key in enumerate(need) if key not in places]
    if absent:
        raise ValueError(
            f"{what} lacks {describe(absent, wanted)}. Variables are matched by name: "
            f"{_remedy(wanted[absent[0]], given)}, or pass plain arrays to match by position."
        )
    counts = Counter(have) + Counter(need)
    for name, key in zip(wanted, need, strict=True):
        if counts[key] > 2:
            raise ValueError(f"{what} cannot be matched by name, as {name!r} is used twice. Rename one.")
    return np.array([places[key] for key in need], dtype=np.intp)


def match_common(given: Names, wanted: Names, what: str) -> tuple[Positions, Positions] | None:
    """Where the names that both have stand, among the given and among the wanted. There must be some."""
    if given is None or wanted is None or (have := keys_of(given)) == (need := keys_of(wanted)):
        return None
    known = set(have)
    places = [position for position, key in enumerate(need) if key in known] or range(len(need))
    order = match(given, tuple(wanted[position] for position in places), what)
    return np.arange(len(places)) if order is None else order, np.array(places, dtype=np.intp)


def require_no_others(order: Positions, given: Names, what: str) -> None:
    """Refuse given names that `match` left over."""
    if len(others := np.setdiff1d(np.arange(len(given or ())), order)):
        raise ValueError(
            f"{what} has {describe(others, given)} besides the {len(order)} that are expected. Drop that."
        )


def keys_of(names: Sequence[Hashable]) -> tuple[Hashable, ...]:
    """The names in a form that compares: a null label, such as NaN, is not equal to itself."""
    return tuple(name if type(name) is str else _key(name) for name in names)


def _key(name: Hashable) -> Hashable:
    if isinstance(name, tuple):
        return keys_of(name)
    same = name == name
    return name if isinstance(same, bool | np.bool_) and same else None


def _remedy(absent: Hashable, given: tuple[Hashable, ...]) -> str:
    for name in given:
        if str(name).strip().casefold() == str(absent).strip().casefold():
            return f"rename {name!r} to {absent!r}"
    return "supply them"
