import pickle

import numpy as np
import pandas as pd
import pytest
from models import blocks, correlation_of, dense, draw, exact_model, quietly
from numpy.testing import assert_allclose, assert_array_equal
from rotations_from_r import BIFACTOR, BLOCKS, ROTATIONS, A, B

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


@pytest.mark.parametrize("oblique", BIFACTOR)
def test_bifactor_matches_gparotation(oblique):
    loadings, correlations = BIFACTOR[oblique]
    model = factorfit.FactorModel.from_parameters(B, 1 - (B**2).sum(axis=1))
    rotated = model.rotate("bifactor", oblique=oblique)
    assert_allclose(rotated.loadings.T, loadings, atol=2e-5)
    assert_allclose(rotated.phi[np.triu_indices(4, 1)], correlations, atol=2e-5)


def test_a_weak_general_factor_stays_first():
    pattern = np.column_stack([np.linspace(0.2, 0.35, 12), blocks([4, 4, 4], [0.8, 0.7, 0.6])])
    model = factorfit.FactorModel.from_parameters(pattern[:, ::-1], 1 - (pattern**2).sum(axis=1))
    assert_allclose(model.rotate("bifactor").loadings, pattern, atol=1e-5)
    with pytest.raises(ValueError, match="k = 3 or more"):
        exact_model(blocks([4, 4], 0.7)).rotate("bifactor")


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


@pytest.mark.parametrize("method", ["geomin", "oblimin", "bifactor"])
def test_one_start_does_not_depend_on_the_seed(method):
    model = factorfit.fit_cov(factorfit.datasets.harman74(), 5)
    first, *others = (model.rotate(method, n_starts=1, seed=seed).loadings for seed in range(6))
    for other in others:
        assert_array_equal(other, first)


def test_a_rotation_records_its_options_and_optima(tmp_path, thurstone):
    rough = factorfit.fit_cov(factorfit.datasets.harman74(), 5).rotate("geomin", n_starts=8, seed=3)
    options = {"normalize": False, "delta": 0.01, "oblique": True, "n_starts": 8, "seed": 3}
    assert rough.rotation_options == options
    assert f"geomin (the best of {rough.rotation_optima} local optima)" in " ".join(rough.summary().split())
    assert rough.rotation_optima > 1 == thurstone.rotate("varimax").rotation_optima
    assert thurstone.rotation_options is thurstone.rotation_optima is None
    for rotated in (rough, thurstone.rotate("target", target=np.where(BLOCKS, np.nan, 0))):
        rotated.save(tmp_path / "model")
        for copy in (factorfit.load(tmp_path / "model"), pickle.loads(pickle.dumps(rotated))):
            assert copy.rotation_optima == rotated.rotation_optima
            assert_array_equal(copy.rotate(copy.rotation, **copy.rotation_options).loadings, rotated.loadings)
        assert rotated.select([0, 1, 2]).rotation_options is None


@pytest.mark.parametrize("method", ["varimax", "oblimin"])
def test_a_model_is_a_target_on_the_common_variables(method):
    X = pd.DataFrame(draw(600, 15, 3)).add_prefix("v")
    whole = factorfit.fit(X, 3)
    yesterday = whole.rotate(method).select(X.columns[:12])
    # Other variables in another order, in other units, and with the factors scrambled
    part = whole.select(X.columns[:2:-1])
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    today = factorfit.FactorModel.from_parameters(
        7 * part.loadings @ turn, 49 * part.noise_variance, names=part.names
    ).rotate("target", target=yesterday)
    assert_allclose(today.to_frame(), whole.rotate(method).to_frame().loc[list(part.names)], atol=1e-5)
    assert_allclose(today.phi, yesterday.phi, atol=1e-5)
    assert today.rotation_options["oblique"] == (method == "oblimin")


def test_a_target_model_may_have_another_k(fitted):
    smaller = factorfit.fit(draw(400, 12, 3), 2).rotate("varimax")
    goal = smaller.to_frame().to_numpy()[:, :2]
    left, _, right = np.linalg.svd(fitted.to_frame().to_numpy()[:, :3].T @ goal, full_matrices=False)
    by_procrustes = fitted.to_frame().to_numpy()[:, :3] @ left @ right
    found = fitted.rotate("target", target=smaller).to_frame().to_numpy()[:, :2]
    assert np.linalg.norm(found - goal) <= np.linalg.norm(by_procrustes - goal) < 0.15 * np.linalg.norm(goal)
    assert smaller.rotate("target", target=fitted).loadings.shape == (12, 2)


def test_a_target_model_must_share_variables(fitted):
    def named(letters):
        return factorfit.FactorModel.from_parameters(
            fitted.loadings, fitted.noise_variance, names=list(letters)
        )

    with pytest.raises(ValueError, match="2 varying variables in common"):
        named("abcdefghijkl").rotate("target", target=named("klmnopqrstuv"))
    with pytest.raises(ValueError, match="has 5 variables and this one has 12"):
        fitted.rotate("target", target=fitted.select(range(5)))
    with pytest.raises(ValueError, match="no factors"):
        fitted.rotate("target", target=factorfit.fit(draw(400, 12, 3), 0))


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
