import pickle

import numpy as np
import pandas as pd
import pytest
from models import blocks, correlation_of, dense, draw, exact_model, quietly
from numpy.testing import assert_allclose, assert_array_equal
from rotations_from_r import BLOCKS, ROTATIONS, A

import factorfit

ORTHOGONAL = ["varimax", "quartimax", "equamax"]
OBLIQUE = ["promax", "oblimin", "geomin"]
BLIND = ORTHOGONAL + OBLIQUE


@pytest.fixture(scope="module")
def thurstone():
    return exact_model(A)


@pytest.fixture(scope="module")
def fitted():
    return factorfit.fit(draw(400, 12, 3), 3)


@pytest.mark.parametrize("call", ROTATIONS)
def test_matches_r(thurstone, call):
    method, options, loadings, correlations = ROTATIONS[call]
    rotated = thurstone.rotate(method, **options)
    assert_allclose(rotated.loadings.T, loadings, atol=1e-5)
    assert_allclose(rotated.phi[np.triu_indices(3, 1)], correlations, atol=1e-5)


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize("method", BLIND)
def test_all_parts_share_one_order_and_sign(fitted, method, normalize):
    rotated = fitted.rotate(method, normalize=normalize)
    assert rotated.rotation == method and fitted.rotation is None
    assert_allclose(dense(rotated), dense(fitted), atol=1e-11)
    assert_allclose(fitted.loadings @ rotated.rotation_matrix, rotated.loadings, atol=1e-13)
    assert_allclose(rotated.structure, rotated.loadings @ rotated.phi)
    assert_array_equal(rotated.phi, rotated.phi.T)
    assert_array_equal(rotated.phi.diagonal(), 1)
    assert (rotated.to_frame().iloc[:, :3].sum() > 0).all()
    assert (np.diff(rotated.summary().variance_shares) <= 0).all()


@pytest.mark.parametrize("method", BLIND)
def test_units_and_earlier_rotations_do_not_matter(thurstone, method):
    units = 10.0 ** np.linspace(-100, 100, 9)
    scaled = factorfit.fit_cov(correlation_of(A) * np.outer(units, units), 3, tol=1e-9)
    again = scaled.rotate("promax").rotate(method)
    assert_allclose(again.loadings / units[:, None], thurstone.rotate(method).loadings, atol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_phi_follows_the_sorted_columns(seed):
    rng = np.random.default_rng(seed)
    phi = np.array([[1, 0.1, 0.3], [0.1, 1, 0.6], [0.3, 0.6, 1]])
    pattern = blocks([3, 3, 3], [0.6, 0.9, 0.75])[rng.permutation(9)]
    rotated = exact_model(pattern, phi).rotate("promax")
    order = [1, 2, 0]
    assert_allclose(rotated.structure, rotated.loadings @ rotated.phi)
    assert_allclose(rotated.loadings, pattern[:, order], atol=0.05)
    assert_allclose(rotated.phi, phi[np.ix_(order, order)], atol=0.05)
    assert_allclose(dense(rotated), correlation_of(pattern, phi), atol=1e-7)


def test_a_positive_factor_correlation_stays_positive():
    pattern, phi = blocks([5, 5], 0.7), np.array([[1, 0.4], [0.4, 1]])
    exact = exact_model(pattern, phi)
    for seed in range(50):
        assert exact.rotate("oblimin", seed=seed, n_starts=2).phi[0, 1] == pytest.approx(0.4, abs=1e-6)
        X = np.random.default_rng(seed).multivariate_normal(np.zeros(10), correlation_of(pattern, phi), 300)
        assert factorfit.fit(X, 2).rotate("oblimin", seed=seed, n_starts=2).phi[0, 1] > 0.15


def test_one_start_leaves_the_saddle_of_a_symmetric_design():
    rotated = exact_model(blocks([5, 5], 0.7), np.array([[1, 0.4], [0.4, 1]])).rotate("varimax", n_starts=1)
    assert (rotated.loadings.max(axis=1) > 0.68).all()


@pytest.mark.parametrize("k", [0, 1])
@pytest.mark.parametrize("method", BLIND)
def test_rotating_fewer_than_two_factors_is_a_no_op(method, k):
    model = factorfit.fit_cov(factorfit.datasets.harman23(), k)
    rotated = model.rotate(method)
    assert (model.loadings > 0).all()
    assert_array_equal(rotated.loadings, model.loadings)
    assert_array_equal(rotated.phi, np.eye(k))


@pytest.mark.parametrize("normalize", [False, True])
def test_equamax_differs_from_its_neighbours(thurstone, normalize):
    equamax = thurstone.rotate("equamax", normalize=normalize).loadings
    for other in ("varimax", "quartimax"):
        assert np.abs(equamax - thurstone.rotate(other, normalize=normalize).loadings).max() > 0.005


@pytest.mark.parametrize("method", BLIND)
def test_a_variable_with_no_loading_survives_kaiser_normalisation(method):
    rotated = exact_model(np.insert(A, 4, 0, axis=0)).rotate(method, normalize=True)
    assert np.isfinite(rotated.loadings).all() and np.isfinite(rotated.phi).all()
    assert_allclose(rotated.loadings[4], 0, atol=1e-9)
    other = exact_model(np.vstack([A, np.zeros(3)])).rotate(method, normalize=True)
    assert_allclose(np.delete(rotated.loadings, 4, axis=0), other.loadings[:-1], atol=1e-6)


@pytest.mark.parametrize("method", BLIND)
def test_constant_variables_have_no_say(fitted, method):
    padded = quietly(factorfit.fit, np.insert(draw(400, 12, 3), [0, 5], 7.0, axis=1), 3).rotate(method)
    assert_array_equal(padded.loadings[[0, 6]], 0)
    assert_allclose(np.delete(padded.loadings, [0, 6], axis=0), fitted.rotate(method).loadings, atol=1e-4)


@pytest.mark.parametrize("method", BLIND)
def test_an_empty_factor_stays_empty_and_last(thurstone, method):
    start = np.insert(A, 1, 0, axis=1), 1 - (A**2).sum(axis=1)
    model = quietly(factorfit.fit_cov, correlation_of(A), 4, method="em", init=start, tol=0, max_iter=1)
    rotated = model.rotate(method)
    assert_allclose(rotated.loadings, np.pad(thurstone.rotate(method).loadings, ((0, 0), (0, 1))), atol=1e-6)
    assert_array_equal(rotated.phi[3], [0, 0, 0, 1])
    assert "Empty factors: F4." in rotated.summary()


@pytest.mark.parametrize("method", [*OBLIQUE, "target"])
def test_oblique_shares_of_variance_sum_to_one(thurstone, method):
    options = {"target": np.where(BLOCKS, np.nan, 0)} if method == "target" else {}
    summary = thurstone.rotate(method, **options).summary()
    assert summary.variance_shares.sum() == pytest.approx((A**2).sum() / 9)
    assert summary.variance_shares.sum() + summary.unique_share == pytest.approx(1)


def test_restarts_escape_local_optima_and_are_seeded():
    def geomin(rotated):
        return np.exp(np.log(rotated.loadings**2 + 0.001).mean(axis=1)).sum()

    model = factorfit.fit_cov(factorfit.datasets.harman74(), 5)
    best = model.rotate("geomin", delta=0.001)
    assert geomin(best) < geomin(model.rotate("geomin", delta=0.001, n_starts=1)) - 1e-4
    assert_array_equal(best.loadings, model.rotate("geomin", delta=0.001).loadings)


def test_a_target_sets_order_and_sign_and_is_matched_by_name():
    names = list("abcdefghi")
    pattern, phi = blocks([3, 3, 3], [0.5, -0.9, 0.7]), np.array([[1, 0.2, 0.3], [0.2, 1, 0], [0.3, 0, 1]])
    model = factorfit.fit_cov(pd.DataFrame(correlation_of(pattern, phi), names, names), 3, tol=1e-9)
    rotated = model.rotate("target", target=pd.DataFrame(pattern, names).iloc[::-1])
    assert_allclose(rotated.loadings, pattern, atol=1e-6)
    assert_allclose(rotated.phi, phi, atol=1e-6)
    with pytest.raises(ValueError, match="'i'"):
        model.rotate("target", target=pd.DataFrame(pattern, names).iloc[:-1])


@pytest.mark.parametrize("method", ["varimax", "oblimin"])
def test_thousands_of_variables(method):
    rotated = factorfit.fit(draw(150, 3000, 6), 6).rotate(method)
    main = np.abs(rotated.loadings).argmax(axis=1).reshape(-1, 6)
    assert (main == main[0]).mean() > 0.999 and len(set(main[0])) == 6


def test_a_loaded_model_rotates(fitted):
    loaded = pickle.loads(pickle.dumps(fitted.rotate("promax")))
    assert_array_equal(loaded.rotate("oblimin").loadings, fitted.rotate("oblimin").loadings)


def test_merging_factors_is_an_error(thurstone):
    with pytest.raises(ValueError, match="merges two factors"):
        quietly(thurstone.rotate, "oblimin", gamma=2, n_starts=1)


@pytest.mark.parametrize(
    ("method", "options", "error", "words"),
    [
        ("varimin", {}, ValueError, "'varimax'"),
        (None, {}, TypeError, "method"),
        ("varimax", {"normalize": "yes"}, TypeError, "normalize"),
        ("varimax", {"power": 3}, ValueError, "'promax'"),
        ("varimax", {"n_starts": 0}, ValueError, "n_starts"),
        ("promax", {"power": 1}, ValueError, "power"),
        ("geomin", {"delta": 0}, ValueError, "delta"),
        ("target", {}, ValueError, "needs target"),
        ("target", {"target": BLOCKS.T}, ValueError, r"\(9, 3\)"),
        ("target", {"target": BLOCKS * np.nan}, ValueError, "Every entry"),
        ("target", {"target": BLOCKS + np.inf}, ValueError, "infinite"),
        ("target", {"target": "simple"}, TypeError, "numbers"),
    ],
)
def test_bad_options(thurstone, method, options, error, words):
    with pytest.raises(error, match=words):
        thurstone.rotate(method, **options)
