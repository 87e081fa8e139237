"""The objective of any model, by dense textbook formulas that owe nothing to the package.

It is (log|Sigma| + trace(inv(Sigma) S)) / 2 for Sigma = HH' + D, with each variable in units of its own
standard deviation. With gaps it is the mean of that over the rows, each on the variables that it has.
"""

import numpy as np
from scipy.linalg import cho_solve, solve_triangular


def of_matrix(S, H, d):
    scale = np.sqrt(S.diagonal())
    root = np.linalg.cholesky(_covariance(H, d, scale))
    return np.log(root.diagonal()).sum() + cho_solve((root, True), S / np.outer(scale, scale)).trace() / 2


def of_rows(X, H, d, mean=None):
    """NaN is a gap, and an empty row does not count. The default mean is that of each column's values."""
    X = X[~np.isnan(X).all(axis=1)]
    scale = np.nanstd(X, axis=0)
    sigma = _covariance(H, d, scale)
    centred = (X - (np.nanmean(X, axis=0) if mean is None else mean)) / scale
    patterns = {}
    for row, seen in enumerate(~np.isnan(X)):
        patterns.setdefault(seen.tobytes(), (seen, []))[1].append(row)
    total = 0.0
    for seen, rows in patterns.values():
        root = np.linalg.cholesky(sigma[np.ix_(seen, seen)])
        whitened = solve_triangular(root, centred[np.ix_(rows, seen)].T, lower=True)
        total += len(rows) * np.log(root.diagonal()).sum() + np.vdot(whitened, whitened) / 2
    return total / len(X)


def of_model(model, values):
    """`values` are rows if the model has a mean, and otherwise a matrix."""
    H, d = model.unrotated_loadings, model.noise_variance
    return of_matrix(values, H, d) if model.mean is None else of_rows(values, H, d, model.mean)


def _covariance(H, d, scale):
    assert (d >= 0).all()
    return (H @ H.T + np.diag(d)) / np.outer(scale, scale)
