"""Groups of perfectly correlated variables, as a table with a row of (copy, original, sign) for each copy.

The copies rise. An original is the first of its group.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from .._ground.types import Floats, Positions


def groups_of(copies: Positions | None) -> tuple[tuple[int, ...], ...]:
    groups: dict[int, list[int]] = {}
    for copy, original, _ in [] if copies is None else copies.tolist():
        groups.setdefault(original, [original]).append(copy)
    return tuple(tuple(groups[original]) for original in sorted(groups))


def slopes_of(copies: Positions, scale: Floats) -> Floats:
    """About their means, each copy is its slope times its original."""
    copy, original, sign = copies.T
    return sign * scale[copy] / scale[original]


def copies_among(copies: Positions | None, kept: list[int]) -> Positions | None:
    """The table for a selection of the variables, in its order."""
    known = {} if copies is None else {copy: (original, sign) for copy, original, sign in copies.tolist()}
    firsts: dict[int, tuple[int, int]] = {}
    table = []
    for place, position in enumerate(kept if known else []):
        group, sign = known.get(position, (position, 1))
        first, first_sign = firsts.setdefault(group, (place, sign))
        if first != place:
            table.append((place, first, sign * first_sign))
    return np.array(table, dtype=np.intp) if table else None


def are_sound(copies: Positions, scale: Floats) -> bool:
    if copies.shape[1] != 3 or not len(copies):
        return False
    copy, original, sign = copies.T
    return bool(
        (np.diff(copy) > 0).all()
        and ((original >= 0) & (original < copy) & (copy < len(scale)) & (np.abs(sign) == 1)).all()
        and not np.isin(original, copy).any()
        and scale[copies[:, :2]].all()
    )
