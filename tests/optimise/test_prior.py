"""The prior: against dense formulas, on planted factors, and on what misleads the likelihood."""

import warnings

import numpy as np
import prior_formulas
import pytest

import factorfit
from factorfit._ground import _core


def planted(rows, n, k, seed=0, gaps=0.0, sparse=False):
    rng = np.random.default_rng(seed)
    loadings = 0.6 * rng.normal(size=(n, k))
    if sparse:
        loadings = np.sign(loadings) * (np.arange(n)[:, None] % (2 * k) == np.arange(k))
    x = rng.normal(size=(rows, k)) @ loadings.T + rng.normal(size=(rows, n)) * rng.uniform(0.5, 1.2, n)
    x[rng.random(x.shape) < gaps] = np.nan
    return x


def correlation_error(first, second):
    scale = np.sqrt(np.diag(second))
    return np.abs((first - second) / np.outer(scale, scale)).max()


def quietly(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", factorfit.ConstantWarning)
        warnings.simplefilter("ignore", factorfit.DuplicateWarning)
        return factorfit.fit(*arguments, **options)


def hidden_r_squared(x, gapped, model):
    hidden, scale = np.isnan(gapped), x.std(0)
    errors = [
        (((filled - x) / scale)[hidden] ** 2).sum()
        for filled in (model.impute(gapped), np.nanmean(gapped, 0))
    ]
    return 1 - errors[0] / errors[1]


@pytest.mark.parametrize("kind", ["matrix", "rows", "gaps"])
def test_the_fixed_point_is_that_of_the_dense_formulas(kind):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(120, 2)) @ (rng.normal(size=(2, 30)) + 0.5) + rng.normal(size=(120, 30)) + 5
    x[:4] = 5 + 1.3 * (x[:4] - 5)
    if kind == "gaps":
        x[rng.random(x.shape) < 0.15] = np.nan
    objective, covariance, mean = prior_formulas.fit(x, 2, weighs_rows=kind != "matrix")
    if kind == "matrix":
        model = factorfit.fit_cov(np.cov(x.T, bias=True), n_obs=len(x), tol=1e-13)
    else:
        model = factorfit.fit(x, tol=1e-13)
        np.testing.assert_allclose(model.mean, mean, atol=1e-4)
    assert model.objective == pytest.approx(objective, abs=1e-6)
    assert correlation_error(model.covariance(), covariance) < 1e-4


@pytest.mark.parametrize(
    ("rows", "n", "k", "gaps", "sparse"),
    [
        (40, 800, 0, 0, False),
        (1000, 12, 0, 0, False),
        (150, 200, 0, 0.4, False),
        (40, 800, 3, 0, False),
        (1000, 24, 3, 0, True),
        (200, 600, 10, 0, True),
        (150, 500, 60, 0, False),
        (150, 300, 12, 0.3, False),
    ],
)
def test_it_finds_the_planted_factors_in_steps_that_lower_the_objective(rows, n, k, gaps, sparse):
    for seed in range(3):
        model = factorfit.fit(planted(rows, n, k, seed, gaps, sparse))
        assert model.loadings.shape == (n, k)
        assert model.converged
        assert (np.diff(model.history) <= 0).all()
        assert model.history[-1] == model.objective


@pytest.mark.parametrize("gaps", [0, 0.3])
def test_weak_factors_over_white_noise_get_no_faint_ones(gaps):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 10)) @ rng.normal(0, 0.18, (10, 400)) + rng.normal(size=(200, 400))
    assert factorfit.fit(np.where(rng.random(x.shape) < gaps, np.nan, x)).loadings.shape[1] == 10


def test_where_strengths_fade_faint_factors_help_to_predict():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 300)) / np.arange(1, 301) ** 0.7 @ rng.normal(size=(300, 300))
    seen, new = x[:200], x[200:]
    gapped = np.where(rng.random(seen.shape) < 0.3, np.nan, seen)
    model, clear = factorfit.fit(gapped), factorfit.fit(gapped, 99, prior=True)
    assert model.loadings.shape[1] > 1.5 * clear.loadings.any(axis=0).sum()
    assert hidden_r_squared(seen, gapped, model) > hidden_r_squared(seen, gapped, clear) + 0.01
    assert model.logpdf(new).mean() > clear.logpdf(new).mean()
    np.testing.assert_allclose(model.covariance().diagonal(), clear.covariance().diagonal(), rtol=0.1)


def test_with_many_rows_it_nears_the_maximum_of_the_likelihood():
    x = planted(20_000, 15, 3)
    assert correlation_error(factorfit.fit(x).covariance(), factorfit.fit(x, 3).covariance()) < 0.01


def test_a_factor_that_a_third_of_the_rows_see_keeps_nearly_all_its_strength():
    rng = np.random.default_rng(0)
    x = np.repeat(rng.normal(size=(600, 2)), 40, axis=1) + rng.normal(size=(600, 80))
    x[:400, 40:] = np.nan
    own = factorfit.fit(x).covariance()[40:, 40:]
    assert own.mean() == pytest.approx(np.cov(x[400:, 40:].T).mean(), rel=0.1)


@pytest.mark.parametrize("gaps", [0, 0.2])
def test_units_and_order_do_not_matter(gaps):
    rng = np.random.default_rng(0)
    # Strengths that fade into the noise give many fixed points to choose from.
    x = rng.normal(size=(60, 30)) / np.arange(1, 31) ** 0.7 @ rng.normal(size=(30, 200))
    x += rng.standard_t(5, x.shape)
    x[rng.random(x.shape) < gaps] = np.nan
    rows, columns, units = rng.permutation(60), rng.permutation(200), np.exp(5 * rng.normal(size=200))
    model, other = factorfit.fit(x), factorfit.fit(np.asfortranarray(((x + 3) * units)[rows][:, columns]))
    expected = (model.covariance() * np.outer(units, units))[columns][:, columns]
    assert correlation_error(other.covariance(), expected) < 1e-4


@pytest.mark.parametrize("gaps", [0, 0.2])
def test_threads_do_not_matter(gaps):
    x = planted(100, 1500, 4, gaps=gaps)
    np.testing.assert_array_equal(
        factorfit.fit(x, n_threads=1).loadings, factorfit.fit(x, n_threads=3).loadings
    )


@pytest.mark.parametrize("gaps", [0, 0.2])
def test_wild_rows_invent_no_factors(gaps):
    x = planted(150, 400, 3, gaps=gaps)
    x[:8] += 3 * np.random.default_rng(1).normal(size=(8, 400))
    assert factorfit.fit(x).loadings.shape[1] == 3


def test_rare_variables_invent_no_factors_and_keep_their_noise():
    rng = np.random.default_rng(0)
    private = np.zeros((200, 300))
    private[rng.integers(20, size=300), np.arange(300)] = 1
    model = quietly(np.c_[planted(200, 100, 2), private], duplicates="keep")
    assert model.converged
    assert model.loadings.shape[1] == 2
    assert model.uniquenesses[100:].min() > 0.8


def test_totals_beside_their_parts_have_a_fixed_point():
    parts = planted(80, 12, 2)
    model = factorfit.fit(np.c_[parts, parts.reshape(80, 4, 3).sum(2), parts.sum(1)])
    assert model.converged
    assert model.noise_variance.min() > 0


def test_noise_a_billionth_of_the_variance_converges(kernel_path):
    """Its last steps are lost in rounding, which differs from path to path."""
    rng = np.random.default_rng(0)
    loadings = np.cos(np.outer(np.arange(25), np.linspace(0, 3, 400))) * 0.6 ** np.arange(25)[:, None]
    model = factorfit.fit(rng.standard_t(4, (300, 25)) @ loadings + 3e-5 * rng.standard_t(5, (300, 400)))
    assert model.converged
    assert model.uniquenesses.max() < 1e-7


def test_a_young_stock_is_drawn_to_the_market():
    rng = np.random.default_rng(0)
    x = np.outer(rng.normal(size=250), rng.normal(1, 0.1, 200)) + 1.5 * rng.normal(size=(250, 200))
    x[:-8, ::10] = np.nan
    loadings = factorfit.fit(x).loadings[:, 0]
    assert loadings[::10].min() > 0.2
    assert loadings[::10].mean() == pytest.approx(1, abs=0.25)


def test_it_imputes_where_the_likelihood_overfits(public):
    x = np.load(public("large/leukemia.npz"))["X"][:, :1000].astype(float)
    gapped = np.where(np.random.default_rng(0).random(x.shape) < 0.3, np.nan, x)
    assert hidden_r_squared(x, gapped, quietly(gapped)) > 0.15


@pytest.mark.parametrize(
    "name", ["large/tourism", "large/prostate", "large/tablets_nir", "gaps/senate109", "gaps/nyse_monthly"]
)
def test_hard_public_data_converge(public, name):
    x = np.load(public(f"{name}.npz"))["X"]
    model = quietly(x)
    assert model.converged
    assert model.loadings.shape[1] > 0
    assert model.uniquenesses[np.nanmax(x, 0) > np.nanmin(x, 0)].min() > (1e-9 if "nir" in name else 1e-6)


def test_steps_lower_the_objective_where_factors_fade(public):
    x = np.load(public("large/spikes.npz"))["X"]
    model = quietly(x, 50, prior=True)
    assert (np.diff(model.history) < 0).all()
    assert model.history[-1] == model.objective
    # More factors fade on the way from a cold start, and each had a refund of 0.23.
    assert quietly(x, 50, prior=True, init=model).objective == pytest.approx(model.objective, abs=0.1)


@pytest.mark.parametrize("gaps", [0, 0.2])
def test_every_kernel_path_gives_the_same_model(gaps):
    x, chosen = planted(61, 203, 9, gaps=gaps), _core.kernel_path()
    expected = factorfit.fit(x, tol=1e-10)
    try:
        for path in _core.kernel_paths():
            _core.set_kernel_path(path)
            model = factorfit.fit(x, tol=1e-10)
            assert model.objective == pytest.approx(expected.objective, abs=1e-4)
            assert correlation_error(model.covariance(), expected.covariance()) < 1e-3
    finally:
        _core.set_kernel_path(chosen)


def test_without_factors_gaps_get_their_columns_means():
    x = planted(60, 200, 0, gaps=0.3)
    np.testing.assert_allclose(factorfit.fit(x).mean, np.nanmean(x, 0), rtol=0, atol=1e-14)
