"""Dense algebra on positive definite matrices, done on the correlation scale so that units do not matter."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._analysis.definite import scale_of, standardise

if TYPE_CHECKING:
    from .._ground.types import Floats


def symmetric(matrix: Floats) -> Floats:
    return (matrix + matrix.T) / 2


def solve(matrix: Floats, block: Floats) -> Floats:
    scale = scale_of(matrix)
    return np.linalg.solve(standardise(matrix, scale), block / scale[:, None]) / scale[:, None]


def regress(matrix: Floats, n: int) -> tuple[Floats, Floats]:
    """The regression of the first n variables on the others: its coefficients, and the Schur complement."""
    coefficients = solve(matrix[n:, n:], matrix[n:, :n]).T
    return coefficients, symmetric(matrix[:n, :n] - coefficients @ matrix[n:, :n])
