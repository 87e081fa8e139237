"""Matrices that must be symmetric or positive definite as they stand. Unlike a fit, nothing is repaired."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._ground.memory import require_memory
from .._input.labels import Names, label
from .._input.square import read_matrix

if TYPE_CHECKING:
    from .._ground.types import Floats

_LARGEST_ASYMMETRY = 1e-6


def require_finite(values: Floats, what: str) -> None:
    if not np.isfinite(values).all():
        place = tuple(np.argwhere(~np.isfinite(values))[0].tolist())
        raise ValueError(f"{what}{list(place)} is {values[place]}. Every entry must be finite.")


def read_symmetric(matrix: Any, what: str) -> tuple[Floats, Names]:
    """An exactly symmetric float64 copy, and its labels."""
    table, names = read_matrix(matrix, what)
    # Its callers go on to factorise it and to solve with it.
    require_memory(48.0 * table.size, f"Factorising the {len(table)} x {len(table)} matrix {what}")
    values = np.asarray(table, dtype=np.float64)
    require_finite(values, what)
    excess = np.abs(standardise(values - values.T, scale_of(values))) > _LARGEST_ASYMMETRY
    if excess.any():
        row, column = np.argwhere(excess)[0]
        raise ValueError(
            f"{what} is not symmetric: its entries for variables {label(row, names)} and "
            f"{label(column, names)} are {values[row, column]:.9g} and {values[column, row]:.9g}. "
            "Correct them."
        )
    return (values + values.T) / 2, names


def scale_of(matrix: Floats) -> Floats:
    """Standard deviations to divide by: 1 where there is no variance."""
    return np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0))


def standardise(matrix: Floats, scale: Floats) -> Floats:
    return matrix / scale / scale[:, None]


def cholesky(matrix: Floats, what: str, names: Names = None) -> Floats:
    """The lower Cholesky factor of a symmetric matrix, or an error that says where definiteness fails."""
    if (factor := _definite_factor(matrix)) is not None:
        return factor
    good, bad = 0, len(matrix)
    while bad - good > 1:
        size = (good + bad) // 2
        good, bad = (good, size) if _definite_factor(matrix[:size, :size]) is None else (size, bad)
    smallest = np.linalg.eigvalsh(standardise(matrix, scale_of(matrix)))[0]
    raise ValueError(
        f"{what} is not positive definite: variable {label(good, names)} has no variance left given those "
        f"before it (smallest eigenvalue {smallest:.3g} on the correlation scale). Correct or drop it."
    )


def _definite_factor(matrix: Floats) -> Floats | None:
    try:
        factor = np.asarray(np.linalg.cholesky(matrix))
    except np.linalg.LinAlgError:
        return None
    # Rounding can leave a singular matrix with a tiny positive pivot.
    rounding = 100 * len(matrix) * np.finfo(np.float64).eps
    return factor if (factor.diagonal() ** 2 > rounding * matrix.diagonal()).all() else None
