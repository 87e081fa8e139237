"""The search over local optima, warm starts, and what a stop is called."""

import warnings

import numpy as np
import pytest

import factorfit

pytestmark = pytest.mark.filterwarnings("ignore::factorfit.FactorFitWarning")


def dense_objective(model, S):
    scale = np.sqrt(np.diag(S))
    sigma = (model.loadings @ model.loadings.T + np.diag(model.noise_variance)) / np.outer(scale, scale)
    return (np.linalg.slogdet(sigma)[1] + np.trace(np.linalg.solve(sigma, S / np.outer(scale, scale)))) / 2


def blocks(sizes, correlations, size):
    S = np.eye(size)
    for begin, count, r in zip(np.cumsum([0, *sizes]), sizes, correlations, strict=False):
        S[begin : begin + count, begin : begin + count] += r * (1 - np.eye(count))
    return S


def block_worth(count, r):
    """What the objective falls by when a factor explains an equicorrelated block."""
    return -(np.log(1 + (count - 1) * r) + (count - 1) * np.log(1 - r)) / 2


@pytest.mark.parametrize("size", [200, 700])
def test_a_factor_on_few_variables_beats_one_with_a_larger_eigenvalue(size):
    sizes, correlations = (60, 50, 40, 6), (0.5, 0.4, 0.1, 0.6)
    S = blocks(sizes, correlations, size)
    worths = [block_worth(*block) for block in zip(sizes, correlations, strict=True)]
    assert worths[3] > worths[2]
    assert factorfit.fit_cov(S, 3, n_starts=1).objective == pytest.approx(
        size / 2 - sum(worths[:3]), abs=1e-7
    )
    model = factorfit.fit_cov(S, 3)
    assert model.converged
    assert model.objective == pytest.approx(size / 2 - sum(worths) + worths[2], abs=1e-7)
    assert model.objective == pytest.approx(dense_objective(model, S), abs=1e-8)
    # The first descent passed through the poorer optimum.
    assert np.abs(model.history - (size / 2 - sum(worths[:3]))).min() < 1e-2


def test_a_warm_start_leaves_a_poor_optimum_unless_told_to_stay():
    S = blocks((60, 50, 40, 6), (0.5, 0.4, 0.1, 0.6), 300)
    poor, best = factorfit.fit_cov(S, 3, n_starts=1), factorfit.fit_cov(S, 3)
    assert best.objective < poor.objective - 0.1
    assert factorfit.fit_cov(S, 3, init=poor).objective == pytest.approx(best.objective, abs=1e-7)
    assert factorfit.fit_cov(S, 3, init=poor, n_starts=1).objective == pytest.approx(poor.objective, abs=1e-7)


def test_a_chain_of_warm_starts_is_as_good_as_cold_fits(cases):
    X = cases.load("sp500", "data")
    model, good = factorfit.fit(X[:500], 10), []
    for begin in range(35, 735, 35):
        model = factorfit.fit(X[begin : begin + 500], 10, init=model)
        good.append(model.objective < factorfit.fit(X[begin : begin + 500], 10).objective + 1e-3)
    assert np.mean(good) >= 0.9


@pytest.mark.parametrize(("k", "best"), [(5, -1.641), (6, -2.747)])
def test_blant_reaches_its_best_known_optimum_with_the_floor_of_r(cases, k, best):
    model = factorfit.fit_cov(cases.load("blant", "cov"), k, min_uniqueness=0.005)
    assert model.objective == pytest.approx(best, abs=1e-3)


def test_spectra_with_noise_near_the_floor_converge_from_a_larger_model(cases):
    X = cases.load("soil_nir", "data")
    assert factorfit.fit(X, 5, init=factorfit.fit(X, 7, n_starts=1), n_starts=1).converged


@pytest.mark.parametrize("size", [10, 400])
@pytest.mark.parametrize("noise", [1e-5, 2e-6])
@pytest.mark.parametrize("as_matrix", [False, True])
def test_tiny_noise_meets_the_floor_and_blames_no_variable(size, noise, as_matrix):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 2)) @ rng.normal(size=(2, size)) + noise * rng.normal(size=(600, size))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        options = {"duplicates": "keep"}
        model = factorfit.fit_cov(np.cov(X.T), 2, **options) if as_matrix else factorfit.fit(X, 2, **options)
    assert model.converged
    assert [warning.category for warning in caught] == [factorfit.HeywoodWarning]
    assert "floor of 1e-09" in str(caught[0].message)


def test_exact_low_rank_is_unbounded():
    rng = np.random.default_rng(0)
    with pytest.warns(factorfit.UnboundedWarning, match="linear dependence"):
        model = factorfit.fit(rng.normal(size=(200, 2)) @ rng.normal(size=(2, 10)), 2)
    assert model.stop_reason == "unbounded"


def test_a_bounded_optimum_names_the_dependent_variables_that_the_search_met():
    rng = np.random.default_rng(1)
    X = rng.normal(size=(300, 2)) @ rng.normal(size=(2, 16)) + 0.5 * rng.normal(size=(300, 16))
    twin = rng.normal(size=(300, 1))
    with pytest.warns(factorfit.UnboundedWarning, match="local optimum.*16, 17"):
        model = factorfit.fit(np.hstack([X, twin, twin]), 2, duplicates="keep")
    assert model.converged


@pytest.mark.parametrize(("rows", "size", "k"), [(200, 700, 50), (900, 300, 60)])
def test_many_factors_meet_the_likelihood_equations(rows, size, k):
    rng = np.random.default_rng(2)
    strengths = 1 / np.sqrt(1 + np.arange(80))
    X = rng.normal(size=(rows, 80)) * strengths @ rng.normal(size=(80, size))
    X += rng.uniform(0.3, 1, size) * rng.normal(size=(rows, size))
    X /= X.std(axis=0)
    model = factorfit.fit(X, k)
    S, H = np.cov(X.T, bias=True), model.loadings
    sigma = H @ H.T + np.diag(model.noise_variance)
    assert model.converged
    np.testing.assert_allclose(S @ np.linalg.solve(sigma, H), H, atol=1e-5)
    np.testing.assert_allclose(np.diag(sigma), 1, atol=1e-9)
    assert model.objective == pytest.approx(dense_objective(model, S), abs=1e-7)


@pytest.mark.parametrize("layout", ["rows", "columns", "weighted", "copied"])
@pytest.mark.parametrize("quiet", [0, 0.01])
def test_a_few_quiet_variables_in_wide_data_meet_the_likelihood_equations(layout, quiet):
    rng = np.random.default_rng(3)
    scores = rng.normal(size=(400, 8))
    X = scores @ rng.normal(size=(8, 900)) + 2 * rng.normal(size=(400, 900))
    X[:, 5:9] = scores[:, :4] + quiet * rng.normal(size=(400, 4))
    X /= X.std(axis=0)
    weights = rng.integers(1, 4, size=400) if layout == "weighted" else None
    given = {"columns": np.asfortranarray(X), "copied": np.hstack([X[:, :1], X])}.get(layout, X)
    model = factorfit.fit(given, 6, weights=weights)
    H, noise = model.loadings[-900:].copy(), model.noise_variance[-900:]
    if layout == "copied":
        H[0], noise = model.loadings[0], np.r_[model.noise_variance[:2].max(), noise[1:]]
    S, sigma = np.cov(X.T, bias=True, fweights=weights), H @ H.T + np.diag(noise)
    assert model.converged
    np.testing.assert_allclose(S @ np.linalg.solve(sigma, H), H, atol=1e-5)
    np.testing.assert_allclose(np.diag(sigma), np.diag(S), atol=1e-6)


def test_rounding_to_floats_stalls_no_descent_on_very_wide_data():
    for seed in range(150):
        rng = np.random.default_rng(seed)
        rows = rng.integers(12, 39)
        X = rng.normal(size=(rows, 6)) @ rng.normal(size=(6, 3000)) + 3 * rng.normal(size=(rows, 3000))
        model = factorfit.fit(X, 1 + seed % 4, n_starts=1)
        assert model.converged, seed
        assert model.n_iter < 40, seed


def window(cases, name, rows, columns):
    X = cases.load(name, "data")[slice(*rows), slice(*columns)]
    return X[:, X.std(axis=0) > 0]


@pytest.mark.parametrize(
    ("name", "rows", "columns", "k"),
    [
        ("sp500", (921, 1126), (0, 452), 16),  # Overshoots too small to show in the objective.
        ("spikes", (0, 996), (1233, 1549), 51),
        ("we8there", (651, 712), (922, 1040), 2),  # A released zero on its way back.
        ("we8there", (350, 551), (2068, 2133), 4),
    ],
)
def test_a_descent_neither_circles_nor_stalls_within_rounding(cases, name, rows, columns, k):
    X = window(cases, name, rows, columns)
    model = factorfit.fit(X, k, n_starts=1, duplicates="keep")
    assert model.converged
    assert model.n_iter < 150
    assert model.objective == pytest.approx(dense_objective(model, np.cov(X.T, bias=True)), abs=1e-7)


def test_many_dependent_variables_are_not_taken_for_zeros(cases):
    X = window(cases, "we8there", (4856, 5794), (273, 1008))
    model = factorfit.fit(X, 39, n_starts=1, duplicates="keep")
    zeros = np.flatnonzero(model.noise_variance == 0)
    assert model.stop_reason == "unbounded"
    assert np.linalg.matrix_rank(np.corrcoef(X[:, zeros].T)) == len(zeros)
