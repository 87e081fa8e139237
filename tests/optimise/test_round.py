"""The round starts in float and ends in double. Dense formulas judge where it ends, on every route."""

import numpy as np
import pytest
import scorer
from support import assert_same_fit, planted_data

import factorfit

pytestmark = pytest.mark.filterwarnings("ignore::factorfit.FactorFitWarning")

K = 6
SHAPES = {"root": (40, 400), "rows": (260, 420), "formed": (1500, 200)}


def with_small_noise(rows, n):
    """A pair of variables that nearly coincide, and one that is the sum of many, which has no noise."""
    X = planted_data(rows, n, K - 2)
    rng = np.random.default_rng(5)
    X[:, :2] = rng.normal(size=(rows, 1)) + 0.01 * rng.normal(size=(rows, 2))
    X[:, 3:15] = rng.normal(size=(rows, 1)) + rng.normal(size=(rows, 12))
    X[:, 2] = X[:, 3:15].mean(axis=1) + 0.05 * rng.normal(size=rows)
    return X


def assert_optimal(model, X):
    """Both likelihood equations, and the sign of the derivative at each zero."""
    S, H = np.corrcoef(X, rowvar=False), model.loadings / X.std(axis=0)[:, None]
    d = model.uniquenesses
    inverse = np.linalg.inv(H @ H.T + np.diag(d))
    derivatives = 1 - (inverse @ S @ inverse).diagonal() / inverse.diagonal()
    assert model.converged
    assert model.objective == pytest.approx(scorer.of_model(model, X), abs=1e-7)
    assert (abs(S @ inverse @ H - H)[d > 0] / np.sqrt(d[d > 0, None])).max() < 2e-6
    assert abs(derivatives[d > 0]).max() < 1e-5 and (derivatives[d == 0] > 0).all()


@pytest.mark.parametrize("route", SHAPES)
def test_zeros_and_small_noise_end_in_double(route, kernel_path):
    X = with_small_noise(*SHAPES[route])
    model = factorfit.fit(X, K)
    assert_optimal(model, X)
    if route != "root":
        assert model.noise_variance[2] == 0 and model.uniquenesses[:2].max() < 1e-3


@pytest.mark.parametrize("shape", [*SHAPES.values(), (500, 1500)])
def test_threads_do_not_change_a_bit(shape):
    X = with_small_noise(*shape)
    one, three = (factorfit.fit(X, K, n_threads=threads) for threads in (1, 3))
    assert np.array_equal(one.loadings, three.loadings) and np.array_equal(one.history, three.history)


def counts(rows, n):
    rng = np.random.default_rng(0)
    topics = rng.integers(0, 4, (rows, 1)) == np.arange(n) % 4
    return rng.poisson(np.where(topics, 0.12, 0.005)).astype(float)


@pytest.mark.parametrize("order", "CF")
def test_standardised_counts_fit_as_their_matrix_does(order):
    X = counts(900, 700)
    X = np.asarray((X - X.mean(axis=0)) / X.std(axis=0), order=order)
    model = factorfit.fit(X, 3)
    assert_optimal(model, X)
    assert_same_fit(model, factorfit.fit_cov(X.T @ X / len(X), 3))


def test_data_whose_sampled_rows_alone_are_constant():
    X = planted_data(640, 500, 3)
    X[::10] = 0
    assert_optimal(factorfit.fit(X, 3), X)
