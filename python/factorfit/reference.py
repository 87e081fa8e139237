"""The AML and EM steps in plain numpy: the oracle for the core's tests, and the benchmarks' baseline.

`S` is a covariance of shape (n, n), `H` holds loadings of shape (n, k), and `d` holds positive noise
variances of shape (n,). Each step takes one product with `S` and inverts only k x k matrices.
Nothing is checked.
"""

from __future__ import annotations

import numpy as np

from ._ground.types import Floats

__all__ = ["aml_step", "em_step", "iterate", "objective"]


def aml_step(S: Floats, H: Floats, d: Floats) -> tuple[Floats, Floats]:
    """One step of Finesso and Spreij's Algorithm 1. Returns the new `H` and `d`."""
    G, R, _ = _expectations(S, H, d)
    return _aml_update(S, G, R)


def em_step(S: Floats, H: Floats, d: Floats) -> tuple[Floats, Floats]:
    """One step of Rubin and Thayer's EM. Returns the new `H` and `d`."""
    G, R, _ = _expectations(S, H, d)
    return _em_update(S, G, R)


def objective(S: Floats, H: Floats, d: Floats) -> float:
    """``(log|Sigma| + trace(inv(Sigma) S)) / 2`` on the unit-diagonal scale, for Sigma = HH' + diag(d)."""
    return _expectations(S, H, d)[2]


def iterate(
    S: Floats, H: Floats, d: Floats, steps: int, method: str = "aml"
) -> tuple[Floats, Floats, Floats]:
    """Take `steps` steps of "aml" or "em".

    Returns the last `H` and `d`, and the objective at the start and after each step, shape (steps + 1,).
    """
    if method not in ("aml", "em"):
        raise ValueError(f"method must be 'aml' or 'em'; got {method!r}.")
    update = _aml_update if method == "aml" else _em_update
    history = np.empty(steps + 1)
    G, R, history[0] = _expectations(S, H, d)
    for step in range(1, steps + 1):
        H, d = update(S, G, R)
        G, R, history[step] = _expectations(S, H, d)
    return H, d, history


def _expectations(S: Floats, H: Floats, d: Floats) -> tuple[Floats, Floats, float]:
    """G = E[x f'] and R = E[f f'] for the factors f, and the objective, which comes with the same product."""
    weighted = H / d[:, np.newaxis]
    M = np.eye(H.shape[1]) + H.T @ weighted
    M_inverse = np.linalg.inv(M)
    B = weighted @ M_inverse
    G = (B.T @ S).T  # This is S @ B, in the order that BLAS does faster.
    uniquenesses = d / S.diagonal()
    log_det = np.log(uniquenesses).sum() + np.linalg.slogdet(M)[1]
    trace = (1 / uniquenesses).sum() - np.einsum("ij,ij->", weighted, G)
    return G, M_inverse + B.T @ G, float(log_det + trace) / 2


def _aml_update(S: Floats, G: Floats, R: Floats) -> tuple[Floats, Floats]:
    eigenvalues, vectors = np.linalg.eigh(R)
    H = G @ ((vectors / np.sqrt(eigenvalues)) @ vectors.T)
    return H, S.diagonal() - np.einsum("ij,ij->i", H, H)


def _em_update(S: Floats, G: Floats, R: Floats) -> tuple[Floats, Floats]:
    H = G @ np.linalg.inv(R)
    return H, S.diagonal() - np.einsum("ij,ij->i", H, G)
