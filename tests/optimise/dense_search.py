"""An optimiser that shares nothing with the package: SciPy's, on the dense likelihood, from random starts.

The noise is the square of a free parameter, so that zero is an ordinary point.
"""

import numpy as np
import scorer
from scipy.optimize import minimize


def optima_of_matrix(S, k, n_starts):
    """The objective and the uniquenesses that each start reaches, best first."""
    scale = np.sqrt(S.diagonal())
    R = S / np.outer(scale, scale)

    def judge(sigma, mean):
        inverse = np.linalg.inv(sigma)
        value = np.linalg.slogdet(sigma)[1] + np.vdot(inverse, R)
        return value / 2, (inverse - inverse @ R @ inverse) / 2, 0 * mean

    ends = _descents(judge, len(S), k, n_starts)
    return _best_first((scorer.of_matrix(R, H, d), d) for H, d, _ in ends)


def optima_of_rows(X, k, n_starts):
    """The same for rows, which may have gaps."""
    Z, seen = (X - np.nanmean(X, axis=0)) / np.nanstd(X, axis=0), ~np.isnan(X)
    if seen.all():
        return optima_of_matrix(Z.T @ Z / len(Z), k, n_starts)
    patterns, pattern_of, counts = np.unique(seen, axis=0, return_inverse=True, return_counts=True)
    both = patterns[:, :, None] & patterns[:, None, :]

    def judge(sigma, mean):
        # A gap stands in as an independent variable of unit variance and value zero, which adds nothing.
        parts = np.where(both, sigma, np.eye(len(sigma)))
        inverses, centred = np.linalg.inv(parts) * both, np.where(seen, Z - mean, 0)
        solved = np.einsum("tij,tj->ti", inverses[pattern_of.ravel()], centred)
        value = counts @ np.linalg.slogdet(parts)[1] + np.vdot(solved, centred)
        in_sigma = np.tensordot(counts, inverses, 1) - solved.T @ solved
        return value / (2 * len(Z)), in_sigma / (2 * len(Z)), -solved.mean(axis=0)

    ends = _descents(judge, X.shape[1], k, n_starts)
    return _best_first((scorer.of_rows(Z, H, d, mean), d) for H, d, mean in ends)


def _best_first(ends):
    return sorted(ends, key=lambda end: end[0])


def _descents(judge, n, k, n_starts):
    """`judge(sigma, mean)` gives the objective and its derivatives in both."""

    def unpack(point):
        return point[: n * k].reshape(n, k), point[n * k : -n], point[-n:]

    def with_gradient(point):
        H, roots, mean = unpack(point)
        value, in_sigma, in_mean = judge(H @ H.T + np.diag(roots**2), mean)
        return value, np.concatenate([2 * (in_sigma @ H).ravel(), 2 * roots * in_sigma.diagonal(), in_mean])

    rng = np.random.default_rng(0)
    for _ in range(n_starts):
        start = np.concatenate([rng.normal(size=n * k) / np.sqrt(2 * k), rng.uniform(0.1, 1, n), np.zeros(n)])
        options = {"maxiter": 3000, "maxcor": 20, "ftol": 1e-13, "gtol": 1e-6}
        H, roots, mean = unpack(
            minimize(with_gradient, start, jac=True, method="L-BFGS-B", options=options).x
        )
        yield H, roots**2, mean
