"""The paper's formulas as printed, with explicit n x n inverses, and seeded inputs for them."""

import numpy as np
from numpy.linalg import inv
from numpy.testing import assert_allclose

# (seed, n, k)
CASES = [(0, 2, 1), (1, 5, 1), (2, 6, 3), (3, 9, 4), (4, 12, 2), (5, 7, 6), (6, 20, 5)]


def close(actual, expected, tolerance=1e-9):
    assert np.shape(actual) == np.shape(expected)
    assert_allclose(actual, expected, rtol=tolerance, atol=tolerance)


def definite(rng, n):
    root = rng.standard_normal((n, 2 * n + 2)) * rng.uniform(0.5, 2, (n, 1))
    return root @ root.T / (2 * n + 2)


def parameters(rng, n, k):
    """(H, D, Q), with a Q that is neither symmetric nor triangular."""
    turn = np.linalg.qr(rng.standard_normal((k, k)))[0]
    return rng.standard_normal((n, k)), rng.uniform(0.3, 2, n), turn @ definite(rng, k)


def sigma(H, D):
    return H @ H.T + np.diag(D)


def kl(a, b):
    return (np.linalg.slogdet(b)[1] - np.linalg.slogdet(a)[1] - len(a) + np.trace(inv(b) @ a)) / 2


def power(matrix, exponent):
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values**exponent @ vectors.T


def r_matrix(S, H, D):
    weights = inv(sigma(H, D)) @ H
    return np.eye(H.shape[1]) - H.T @ weights + weights.T @ S @ weights


def aml_step(S, H, D):
    new = S @ inv(sigma(H, D)) @ H @ power(r_matrix(S, H, D), -0.5)
    return new, np.diag(S - new @ new.T)


def em_step(S, H, D):
    R = r_matrix(S, H, D)
    new = S @ inv(sigma(H, D)) @ H @ inv(R)
    return new, np.diag(S - new @ R @ new.T)


def lpd_step(S, L, P, D):
    model = L @ P @ L.T + np.diag(D)
    new_P = P - P @ L.T @ inv(model) @ (model - S) @ inv(model) @ L @ P
    new_L = S @ inv(model) @ L @ P @ inv(new_P)
    return new_L, new_P, np.diag(S - new_L @ new_P @ new_L.T)


def common_step(S, common, D):
    product = S @ inv(common + np.diag(D)) @ common
    new = product @ inv(np.diag(D) + product) @ S
    return new, np.diag(S - new)
