"""Section 4: the problem lifted to the joint covariance of the n variables and the k factors."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._analysis.definite import cholesky
from .._analysis.parameters import Parameters
from .._ground.arguments import whole_number
from .._model.divergence import divergence
from ._arguments import read_definite, read_parameters, read_root
from ._dense import regress, solve, symmetric

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from .._ground.types import Floats


def lift(H: ArrayLike, D: ArrayLike, Q: ArrayLike | None = None) -> Floats:
    """The joint covariance ``[[HH' + D, HQ], [Q'H', Q'Q]]`` of the variables and the factors.

    Parameters
    ----------
    H : array_like, shape (n, k)
    D : array_like, shape (n,) or (n, n)
    Q : array_like, shape (k, k), optional
        Invertible; the identity by default.

    Returns
    -------
    ndarray, shape (n + k, n + k)
    """
    loadings, noise = read_parameters(H, D)
    k = loadings.shape[1]
    return Parameters.of(np.vstack([loadings, read_root(Q, k).T]), np.append(noise, np.zeros(k))).dense()


def first_minimisation(S: ArrayLike, joint: ArrayLike) -> Floats:
    """The matrix X with upper left block S that minimises ``divergence(X, joint)``.

    Parameters
    ----------
    S : array_like, shape (n, n)
    joint : array_like, shape (n + k, n + k)
        Both are positive definite.

    Returns
    -------
    ndarray, shape (n + k, n + k)
    """
    target, matrix = read_definite(S, "S"), read_definite(joint, "joint")
    n = len(target)
    if len(matrix) < n:
        raise ValueError(
            f"joint must be no smaller than S, but their shapes are {matrix.shape} and {(n, n)}."
        )
    weights = solve(matrix[:n, :n], matrix[:n, n:])
    border = target @ weights
    corner = symmetric(matrix[n:, n:] - matrix[n:, :n] @ weights + weights.T @ border)
    return np.block([[target, border], [border.T, corner]])


def second_minimisation(
    joint: ArrayLike, k: int, *, Q: ArrayLike | None = None
) -> tuple[Floats, Floats, Floats]:
    """Parameters that minimise ``divergence(joint, lift(H, D, Q))``.

    Parameters
    ----------
    joint : array_like, shape (n + k, n + k)
        Positive definite, with the factors last.
    k : int
        The number of factors.
    Q : array_like, shape (k, k), optional
        Hold Q at this value: the constrained problem, which leads to EM. See `constraint_cost`.

    Returns
    -------
    H : ndarray, shape (n, k)
    D : ndarray, shape (n,)
    Q : ndarray, shape (k, k)
        If it is free, the upper triangular root. Other roots give the same joint covariance.
    """
    matrix = read_definite(joint, "joint")
    n = _count_variables(matrix, whole_number("k", k, 0))
    root = cholesky(matrix[n:, n:], "joint").T if Q is None else read_root(Q, k)
    coefficients, residual = regress(matrix, n)
    return coefficients @ root.T, residual.diagonal().copy(), root


def constraint_cost(joint: ArrayLike, Q: ArrayLike) -> float:
    """How much higher the minimum of `second_minimisation` is when Q is held fixed.

    Parameters
    ----------
    joint : array_like, shape (n + k, n + k)
    Q : array_like, shape (k, k)

    Returns
    -------
    float
        The divergence of the lower right block of `joint` from Q'Q.
    """
    matrix, root = read_definite(joint, "joint"), read_root(Q, None)
    n = _count_variables(matrix, len(root))
    return divergence(matrix[n:, n:], root.T @ root)


def _count_variables(joint: Floats, k: int) -> int:
    if k >= len(joint):
        raise ValueError(f"joint has shape {joint.shape}, which leaves no variables beside {k} factors.")
    return len(joint) - k
