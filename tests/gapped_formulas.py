"""The likelihood of data with gaps and its derivatives, by dense formulas."""

import numpy as np
import pytest
from support import implied


def with_gaps(X, share, seed=0):
    return np.where(np.random.default_rng(seed).random(X.shape) < share, np.nan, X)


def log_likelihood(X, mean, sigma):
    """Row by row, with the covariance of what each row has."""
    total = 0.0
    for row in X:
        seen = ~np.isnan(row)
        part, centred = sigma[np.ix_(seen, seen)], (row - mean)[seen]
        total -= (np.linalg.slogdet(2 * np.pi * part)[1] + centred @ np.linalg.solve(part, centred)) / 2
    return total


def dense_derivatives(X, mean, H, d):
    """Of minus the mean log-likelihood, in the mean, the loadings and the noise."""
    sigma = H @ H.T + np.diag(d)
    in_mean, in_sigma = np.zeros(len(d)), np.zeros(sigma.shape)
    for row in X:
        seen = ~np.isnan(row)
        inverse = np.linalg.inv(sigma[np.ix_(seen, seen)])
        solved = inverse @ (row - mean)[seen]
        in_mean[seen] -= solved
        in_sigma[np.ix_(seen, seen)] += (inverse - np.outer(solved, solved)) / 2
    return in_mean / len(X), 2 * in_sigma @ H / len(X), np.diag(in_sigma) / len(X)


def assert_stationary(X, model):
    in_mean, in_loadings, in_noise = dense_derivatives(X, model.mean, model.loadings, model.noise_variance)
    free = model.noise_variance > 0
    assert model.converged
    assert max(np.abs(in_mean).max(), np.abs(in_loadings).max(), np.abs(in_noise[free]).max()) < 1e-5
    assert (in_noise[~free] > 0).all()
    assert model.statistics.log_likelihood == pytest.approx(log_likelihood(X, model.mean, implied(model)))
