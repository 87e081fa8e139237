"""Planted data, and dense textbook formulas that owe nothing to the package."""

import tracemalloc
import warnings
from contextlib import contextmanager

import numpy as np
import pytest


def polars_frame(*arguments, **options):
    """Skips the test without polars, which has no wheel for free-threaded Python."""
    return pytest.importorskip("polars").DataFrame(*arguments, **options)


def planted(n, k, seed=0):
    """Loadings and noise variances of a model that is easy to fit."""
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, k)), rng.uniform(0.5, 1.5, n)


def planted_data(rows, n, k, seed=0):
    loadings, noise = planted(n, k, seed)
    rng = np.random.default_rng(seed + 1)
    signal = rng.normal(size=(rows, k)) @ loadings.T
    return signal + rng.normal(size=(rows, n)) * np.sqrt(noise) + rng.normal(size=n)


def planted_covariance(n, k, seed=0):
    """A sample covariance, so that no model fits it exactly."""
    return np.cov(planted_data(4 * n + 200, n, k, seed), rowvar=False, bias=True)


def implied(model):
    return model.loadings @ model.phi @ model.loadings.T + np.diag(model.noise_variance)


def dense_objective(S, sigma):
    """(log|Sigma| + trace(inv(Sigma) S)) / 2 on the unit-diagonal scale."""
    log_det = np.linalg.slogdet(sigma)[1] - np.log(np.diag(S)).sum()
    return (log_det + np.trace(np.linalg.solve(sigma, S))) / 2


def assert_same_fit(model, expected, tol=1e-5):
    np.testing.assert_allclose(model.uniquenesses, expected.uniquenesses, atol=tol)
    np.testing.assert_allclose(model.noise_variance, expected.noise_variance, rtol=100 * tol)
    np.testing.assert_allclose(model.objective, expected.objective, rtol=tol / 100, atol=tol / 100)


def assert_descends(fit, score, steps=6, rounding=1e-9):
    """`history` is the best so far, and cannot rise. So each early model is scored on its own: by
    `score(fit(max_iter=step))`. It must be no worse than the last, and as good as the history claims."""
    with recorded_warnings():
        history = fit().history
        scores = np.array([score(fit(max_iter=step)) for step in range(min(steps, len(history)))])
    assert np.all(scores <= history[: len(scores)] + 1e-9)
    assert np.all(np.diff(scores) < rounding) and scores[-1] < scores[0]


@contextmanager
def recorded_warnings():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught


def peak_bytes(work):
    """The result of `work()`, and the most that Python and numpy held at once while it ran."""
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
