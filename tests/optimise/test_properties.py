"""What must hold of any fit, on each route of the solver."""

from functools import partial

import numpy as np
import pytest
import scorer
from support import assert_descends, dense_objective, implied, planted, planted_covariance, planted_data

import factorfit

pytestmark = pytest.mark.filterwarnings("ignore::factorfit.FactorFitWarning")

# (rows, variables): a Cholesky root, the data as a root, a formed matrix, and products with the data.
SHAPES = [(300, 12), (30, 400), (3000, 150), (500, 700)]
shapes = pytest.mark.parametrize("shape", SHAPES, ids=str)
seeds = pytest.mark.parametrize("seed", range(3))


def covariance(X):
    return np.cov(X, rowvar=False, bias=True)


def with_heywood_case(rows, n, seed):
    """The first variable is an estimate of a factor from the others, so it shares their noise."""
    X, (H, d) = planted_data(rows, n, 2, seed), planted(n, 2, seed)
    X[:, 0] = X[:, 1:] @ (H[1:, 0] / d[1:]) + 0.01 * np.random.default_rng(seed).normal(size=rows)
    return X


@shapes
@seeds
def test_rescaling_permuting_and_negating_change_nothing_else(shape, seed):
    X = planted_data(*shape, 3, seed)
    rng = np.random.default_rng(seed)
    order = rng.permutation(shape[1])
    factors = rng.choice([-1, 1], shape[1]) * 10.0 ** rng.uniform(-8, 8, shape[1])
    model, changed = factorfit.fit(X, 3), factorfit.fit((X * factors)[:, order], 3)
    assert changed.objective == pytest.approx(model.objective, abs=1e-7)
    np.testing.assert_allclose(changed.uniquenesses, model.uniquenesses[order], atol=1e-5)
    undone = changed.loadings / factors[order, None]
    signs = np.sign((undone * model.loadings[order]).sum(axis=0))
    np.testing.assert_allclose(undone * signs, model.loadings[order], atol=1e-4)


@shapes
@pytest.mark.parametrize("order", "CF")
def test_data_and_their_covariance_give_the_same_model(shape, order):
    X = np.asarray(planted_data(*shape, 3), order=order)
    from_data, from_matrix = factorfit.fit(X, 3), factorfit.fit_cov(covariance(X), 3)
    assert from_data.objective == pytest.approx(from_matrix.objective, abs=1e-7)
    np.testing.assert_allclose(from_data.loadings, from_matrix.loadings, atol=1e-4)


@pytest.mark.parametrize("n", [8, 40, 400])
@pytest.mark.parametrize("noise_scale", [1, 1e-6])
@seeds
def test_an_exact_model_is_recovered(n, noise_scale, seed):
    H, d = planted(n, 3, seed)
    model = factorfit.fit_cov(H @ H.T + np.diag(noise_scale * d), 3)
    assert model.converged
    np.testing.assert_allclose(model.noise_variance, noise_scale * d, rtol=1e-4)
    np.testing.assert_allclose(model.loadings @ model.loadings.T, H @ H.T, atol=1e-4)


@shapes
@pytest.mark.parametrize("k", [1, 3, 5])
def test_the_likelihood_equations_hold_and_the_loadings_are_canonical(shape, k):
    X = planted_data(*shape, 3)
    model, S = factorfit.fit(X, k), covariance(X)
    H, sigma, scale = model.loadings, implied(model), np.sqrt(np.diag(S))[:, None]
    assert model.converged
    assert model.objective == pytest.approx(dense_objective(S, sigma), abs=1e-8)
    np.testing.assert_allclose(np.diag(sigma), np.diag(S), rtol=1e-12)
    np.testing.assert_allclose(S @ np.linalg.solve(sigma, H) / scale, H / scale, atol=2e-6)
    free, pins = model.noise_variance > 0, len(model.heywood)
    gram = H[free, pins:].T @ (H[free, pins:] / model.noise_variance[free, None])
    np.testing.assert_allclose(gram, np.diag(np.sort(np.diag(gram))[::-1]), atol=1e-9 * gram.max(initial=1))
    assert ((H / scale).sum(axis=0) > 0).all()


@pytest.mark.parametrize("shape", [(200, 10), (900, 200)], ids=str)
@seeds
def test_a_zero_is_exact_and_its_derivative_is_not_negative(shape, seed):
    X = with_heywood_case(*shape, seed)
    model, S = factorfit.fit(X, 2), covariance(X)
    assert model.converged
    assert model.noise_variance[0] == 0.0
    assert 0 in model.heywood
    released = implied(model)
    released[0, 0] += 1e-7 * S[0, 0]
    assert dense_objective(S, released) > dense_objective(S, implied(model))


@pytest.mark.parametrize("n", [10, 200])
def test_a_wrong_zero_in_the_start_is_released(n):
    S = planted_covariance(n, 2)
    pinned = factorfit.fit_cov(S, 2, zero_uniqueness=[3])
    model = factorfit.fit_cov(S, 2, init=pinned)
    assert pinned.noise_variance[3] == 0.0
    assert model.objective == pytest.approx(factorfit.fit_cov(S, 2).objective, abs=1e-8)


@pytest.mark.parametrize("n", [10, 200])
def test_every_method_agrees_under_pinned_zeros_and_a_floor(n):
    S = planted_covariance(n, 3)
    options = {"zero_uniqueness": [2], "min_uniqueness": 0.3, "n_starts": 1}
    expected = factorfit.fit_cov(S, 3, **options)
    assert np.delete(expected.uniquenesses, 2).min() == pytest.approx(0.3)
    for method in ("aml", "em", "lpd"):
        model = factorfit.fit_cov(S, 3, method=method, max_iter=100_000, **options)
        assert model.noise_variance[2] == 0.0
        assert model.objective == pytest.approx(expected.objective, abs=1e-7)
        assert model.objective == pytest.approx(dense_objective(S, implied(model)), abs=1e-9)


@shapes
def test_a_larger_k_started_from_the_smaller_fit_is_never_worse(shape):
    X = planted_data(*shape, 3)
    model = factorfit.fit(X, 0)
    for k in range(1, 7):
        larger = factorfit.fit(X, k, init=model, n_starts=1)
        assert larger.objective <= model.objective + 1e-9
        model = larger
    assert factorfit.fit(X, 3, init=model).objective == pytest.approx(factorfit.fit(X, 3).objective, abs=1e-7)


@shapes
@seeds
def test_each_step_lowers_the_objective(shape, seed):
    X = planted_data(*shape, 4, seed)
    model = factorfit.fit(X, 4, n_starts=1)
    # Early rounds are in float, and each variable divides their rounding by its noise.
    rounding = np.finfo(np.float32).eps * np.sum(1 / model.uniquenesses[model.uniquenesses > 0])
    assert_descends(partial(factorfit.fit, X, 4, n_starts=1), partial(scorer.of_model, values=X), 4, rounding)
    assert model.history[-1] == model.objective


@seeds
def test_clear_factors_take_no_more_products_in_float32(seed):
    loadings, noise = planted(3000, 10, seed)
    S = loadings @ loadings.T / 5 + np.diag(noise)
    single = factorfit.fit_cov(S.astype(np.float32), 10)
    np.testing.assert_allclose(single.noise_variance, noise, rtol=1e-4)
    assert single.n_products <= factorfit.fit_cov(S, 10).n_products


def test_a_warm_start_takes_a_few_products():
    X = planted_data(1500, 800, 5)
    model = factorfit.fit_cov(covariance(X), 5)
    changed = covariance(X[10:])
    warm = factorfit.fit_cov(changed, 5, init=model)
    assert warm.converged
    assert warm.n_products <= 5
    assert warm.objective == pytest.approx(factorfit.fit_cov(changed, 5).objective, abs=1e-7)


@shapes
@pytest.mark.parametrize("steps", [0, 1])
def test_a_fit_that_is_cut_short_reports_its_true_objective(shape, steps):
    X = planted_data(*shape, 3)
    model = factorfit.fit(X, 5, max_iter=steps)
    assert (model.stop_reason, model.n_iter) == ("max_iter", steps)
    assert model.objective == pytest.approx(dense_objective(covariance(X), implied(model)), abs=1e-8)


def test_a_crawl_toward_zero_is_not_called_converged():
    S = np.array([[1, 0.8, 0.8], [0.8, 1, 0.5], [0.8, 0.5, 1]])
    assert factorfit.fit_cov(S, 1).noise_variance[0] == 0.0
    crawling = factorfit.fit_cov(S, 1, method="aml", tol=1e-3, max_iter=2000)
    assert np.diff(crawling.history)[-1] > -1e-6
    assert not crawling.converged
