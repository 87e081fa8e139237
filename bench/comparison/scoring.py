"""The objective of any solver's answer, in numpy, without an n x n factorisation."""

import numpy as np

# A variable with less noise than this is conditioned on, not divided by.
SHARP = 1e-4


def objective(values: np.ndarray, kind: str, H: np.ndarray, d: np.ndarray) -> float:
    """(log|Sigma| + trace(inv(Sigma) S)) / 2, for data about zero or a correlation matrix."""
    if not (np.isfinite(H).all() and np.isfinite(d).all()) or d.min() < 0:
        return np.inf

    def times(block: np.ndarray) -> np.ndarray:
        return values.T @ (values @ block) / len(values) if kind == "data" else values @ block

    n, k = H.shape
    sharp, rest = np.flatnonzero(d < SHARP), np.flatnonzero(d >= SHARP)
    sharp_cov = H[sharp] @ H[sharp].T + np.diag(d[sharp])
    sign, log_det = np.linalg.slogdet(sharp_cov)
    if sign <= 0:
        return np.inf
    units = np.zeros((n, len(sharp)))
    units[sharp, np.arange(len(sharp))] = 1
    columns = times(units)
    trace = np.trace(np.linalg.solve(sharp_cov, columns[sharp]))

    # Given the sharp variables, the rest have a mean of A times them and a covariance LL' + D.
    gain = np.linalg.solve(sharp_cov, H[sharp])
    A = H[rest] @ gain.T
    variances, axes = np.linalg.eigh(np.eye(k) - H[sharp].T @ gain)
    L = H[rest] @ axes * np.sqrt(variances.clip(0))
    squares = np.einsum("ij,ij->j", values, values)[rest] / len(values) if kind == "data" else 1
    residuals = squares - 2 * (A * columns[rest]).sum(axis=1) + (A @ columns[sharp] * A).sum(axis=1)
    contrasts = np.zeros((n, k))
    contrasts[rest] = L / d[rest, None]
    contrasts[sharp] = -A.T @ contrasts[rest]
    M = np.eye(k) + L.T @ contrasts[rest]
    log_det += np.log(d[rest]).sum() + np.linalg.slogdet(M)[1]
    trace += (residuals / d[rest]).sum() - np.trace(np.linalg.solve(M, contrasts.T @ times(contrasts)))
    return float(log_det + trace) / 2
