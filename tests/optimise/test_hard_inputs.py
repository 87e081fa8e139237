"""Inputs at the edge of the problem. Each ends in a finite model whose objective is the one it reports."""

import numpy as np
import pytest
from support import dense_objective, implied, planted, planted_covariance, planted_data

import factorfit

pytestmark = pytest.mark.filterwarnings("ignore::factorfit.FactorFitWarning")
sizes = pytest.mark.parametrize("n", [6, 40, 300])


def textbook_objective(S, model):
    """Noise of 1e-9 multiplies the rounding of doubles by 1e9, so small cases are eliminated in long ones."""
    if len(S) > 50:
        return dense_objective(S.astype(float), implied(model))
    return long_objective(S, model)


def long_objective(S, model):
    n = len(S)
    H = model.loadings.astype(np.longdouble)
    both, log_det = np.hstack([H @ H.T + np.diag(model.noise_variance), S]), 0
    for p in range(n):
        log_det += np.log(both[p, p] / S[p, p])
        both[p] /= both[p, p]
        others = np.arange(n) != p
        both[others] -= np.outer(both[others, p], both[p])
    return float(log_det + np.trace(both[:, n:])) / 2


def assert_sound(model, S):
    assert model.stop_reason in ("converged", "unbounded")
    assert np.isfinite(model.loadings).all()
    assert (model.noise_variance >= 0).all()
    # Each variable on the floor may add 1e-15 / 1e-9.
    margin = 1e-6 * (1 + len(model.heywood))
    assert model.objective == pytest.approx(textbook_objective(S, model), abs=margin, rel=1e-7)


def covariance(X):
    return np.cov(X, rowvar=False, bias=True, dtype=np.longdouble if X.shape[1] <= 50 else float)


@pytest.mark.skipif(
    np.finfo(np.longdouble).eps > 1e-18, reason="long doubles are no longer than doubles here"
)
@pytest.mark.parametrize(("rows", "zeros"), [(25, []), (25, [3, 7, 20]), (501, []), (501, [3])])
def test_the_objective_of_many_variables_keeps_its_digits_under_tiny_noise(rows, zeros):
    rng = np.random.default_rng(rows)
    X = rng.normal(size=(rows, 3)) @ rng.normal(size=(3, 205)) + 1e-3 * rng.normal(size=(rows, 205))
    model = factorfit.fit(X, 3, zero_uniqueness=zeros)
    S = np.cov(X, rowvar=False, bias=True, dtype=np.longdouble)
    assert model.objective == pytest.approx(long_objective(S, model), abs=1e-9, rel=0)


@sizes
@pytest.mark.parametrize("k", [0, 1, 4])
def test_the_identity_has_only_empty_factors(n, k):
    model = factorfit.fit_cov(np.eye(n), k)
    assert model.converged
    np.testing.assert_array_equal(model.loadings, np.zeros((n, k)))
    np.testing.assert_array_equal(model.noise_variance, np.ones(n))


@pytest.mark.parametrize("n", [2, 6, 40])
def test_one_factor_fewer_than_variables_fits_exactly(n):
    S = planted_covariance(n, 1)
    model = factorfit.fit_cov(S, n - 1)
    assert_sound(model, S)
    np.testing.assert_allclose(implied(model), S, atol=1e-4)


@sizes
@pytest.mark.parametrize("k", [3, 5])
@pytest.mark.parametrize("as_data", [True, False])
def test_k_at_or_past_the_rank_is_unbounded(n, k, as_data):
    X = planted_data(4, n, 2)
    with pytest.warns(factorfit.UnboundedWarning):
        model = factorfit.fit(X, k) if as_data else factorfit.fit_cov(covariance(X), k)
    assert_sound(model, covariance(X))
    assert not model.converged


@sizes
@pytest.mark.parametrize("k", [2, 4])
def test_a_total_beside_its_parts(n, k):
    X = planted_data(2 * n + 50, n, 2)
    X = np.c_[X, X[:, :3].sum(axis=1)]
    assert_sound(factorfit.fit(X, k), covariance(X))


def test_the_warning_names_the_dependent_variables_and_no_others():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(planted_data(200, 8, 1), columns=[f"item_{c}" for c in "abcdefgh"])
    frame["total"] = frame.item_b + frame.item_e
    with pytest.warns(factorfit.UnboundedWarning) as caught:
        factorfit.fit(frame, 3, zero_uniqueness=["item_b", "item_e"])
    assert [name for name in frame if name in str(caught[0].message)] == ["item_b", "item_e", "total"]


def test_a_bounded_optimum_is_preferred_to_a_duplicate():
    X = planted_data(300, 30, 2)
    model = factorfit.fit(np.c_[X, X[:, 0]], 2, duplicates="keep")
    assert model.converged
    assert model.uniquenesses.min() > 1e-3


@pytest.mark.parametrize("method", ["aml", "em", "lpd"])
def test_the_papers_steps_report_a_true_objective_on_the_floor(method):
    X = planted_data(100, 8, 3)
    X = np.c_[X, X[:, 0]]
    model = factorfit.fit(X, 4, method=method, max_iter=2000, duplicates="keep")
    assert model.stop_reason == "unbounded"
    assert_sound(model, covariance(X))


@sizes
def test_eigenvalues_clipped_to_1e_8(n):
    values, vectors = np.linalg.eigh(np.corrcoef(planted_data(max(4, n // 3), n, 2), rowvar=False))
    S = (vectors * np.maximum(values, 1e-8)) @ vectors.T
    assert_sound(factorfit.fit_cov(S, 3), S)


def test_a_singular_matrix_in_float32_gets_a_true_objective():
    H, _ = planted(30, 3)
    S = (H @ H.T).astype(np.float32)
    with pytest.warns(factorfit.IndefiniteWarning):
        model = factorfit.fit_cov(S, 5)
    np.testing.assert_allclose(implied(model), S, atol=1e-4)
    assert model.objective > 30 * np.log(1e-9) / 2


@pytest.mark.parametrize("seed", range(40))
def test_ill_conditioned_data_of_any_shape(seed):
    """Noise over many orders of magnitude, heavy tails, near copies and smooth curves."""
    rng = np.random.default_rng(seed)
    n, rows = (int(np.exp(rng.uniform(2, 6))) for _ in range(2))
    H = rng.normal(size=(n, 5)) * (rng.random((n, 5)) < rng.choice([0.1, 1]))
    noise = rng.standard_t(3, size=(rows, n)) * np.exp(rng.normal(size=n) * rng.choice([0, 1, 3]))
    X = rng.normal(size=(rows, 5)) @ H.T + noise
    if seed % 4 == 0:
        X[:, -1] = X[:, 0] + 1e-3 * rng.normal(size=rows)
    if seed % 5 == 0:
        X = np.cumsum(X, axis=1)
    k, floor = int(rng.integers(1, min(n, 12))), rng.choice([0, 0, 0.005])
    S = covariance(X)
    assert_sound(factorfit.fit(X, k, min_uniqueness=floor, duplicates="keep"), S)
    assert_sound(factorfit.fit_cov(S, k, min_uniqueness=floor, duplicates="keep"), S)


def test_a_large_indefinite_matrix_is_found_by_the_solver():
    S = np.corrcoef(planted_data(2000, 600, 2), rowvar=False)
    signs = np.resize([1.0, -1.0], 600)
    S = np.clip(S - 0.3 * np.outer(signs, signs), -1, 1)
    np.fill_diagonal(S, 1)
    with pytest.warns(factorfit.IndefiniteWarning):
        assert np.isfinite(factorfit.fit_cov(S, 2, n_starts=1).objective)


@pytest.mark.parametrize("name", ["colon", "basehock", "mnist5k", "prostate"])
def test_hard_data_sets_as_they_come(public, name):
    X = np.load(public(f"large/{name}.npz"))["X"]
    model = factorfit.fit(X, 10)
    assert model.stop_reason in ("converged", "unbounded")
    spread = X.std(axis=0, dtype=float)
    spread[[copy for group in model.duplicates for copy in group[1:]]] = 0
    spread = spread[spread > 0]
    likelihood = model.logpdf(X).mean() + np.log(np.sqrt(2 * np.pi) * spread).sum()
    assert model.objective == pytest.approx(-likelihood, abs=1e-4)


@pytest.mark.parametrize("name", ["gorsuch", "burt", "harman_burt"])
@pytest.mark.parametrize("k", [1, 2, 3, 4])
def test_indefinite_published_matrices(cases, name, k):
    with pytest.warns(factorfit.IndefiniteWarning):
        model = factorfit.fit_cov(cases.load(name, "cov"), k)
    assert model.stop_reason in ("converged", "unbounded")
    np.testing.assert_allclose(np.diag(implied(model)), 1, atol=1e-8)
