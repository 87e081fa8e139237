"""Models and data with a known structure, for the tests of the analyses."""

import warnings

import numpy as np

import factorfit


def quietly(function, *args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", factorfit.FactorFitWarning)
        return function(*args, **options)


def blocks(sizes, loadings):
    """Simple structure: factor j has `sizes[j]` variables, each with loading `loadings[j]`."""
    return np.repeat(np.diag(np.broadcast_to(loadings, len(sizes))), sizes, axis=0).astype(float)


def correlation_of(pattern, phi=None):
    matrix = pattern @ (np.eye(pattern.shape[1]) if phi is None else phi) @ pattern.T
    np.fill_diagonal(matrix, 1)
    return matrix


def exact_model(pattern, phi=None, k=None, **options):
    k = pattern.shape[1] if k is None else k
    return quietly(factorfit.fit_cov, correlation_of(pattern, phi), k, tol=1e-9, **options)


def draw(rows, n, k, seed=0, gaps=0.0):
    """Rows from k correlated factors with simple structure, in unequal units and with unequal means."""
    rng = np.random.default_rng(seed)
    strength = rng.uniform(0.55, 0.85, n)
    factors = np.sqrt(0.7) * rng.normal(size=(rows, k)) + np.sqrt(0.3) * rng.normal(size=(rows, 1))
    values = factors[:, np.arange(n) % k] * strength + rng.normal(size=(rows, n)) * np.sqrt(1 - strength**2)
    values = values * rng.uniform(0.5, 5, n) + rng.normal(size=n) * 10
    values[rng.random(values.shape) < gaps] = np.nan
    return values


def holzinger_swineford(public):
    return np.loadtxt(public("surveys/holzinger_swineford.csv"), delimiter=",", skiprows=1)


def dense(model):
    return model.loadings @ model.phi @ model.loadings.T + np.diag(model.noise_variance)
