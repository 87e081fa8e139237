"""A mean that is regressed on covariates, in the fit and in each method on rows; and weights that decay."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from named_cases import SCALES, scattered, simulated
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from support import assert_same_fit, polars_frame

import factorfit
from factorfit import fit

PLAIN, NUMBERS = simulated()
Z = NUMBERS[["age"]].assign(site=np.array(["north", "east", "west"])[np.arange(400) % 3])
DESIGN = np.column_stack([Z.age, Z.site == "north", Z.site == "west"])
X = PLAIN + DESIGN @ np.random.default_rng(0).normal(size=(3, 12))


@pytest.fixture(scope="module")
def model():
    return fit(X, 2, covariates=Z.iloc[::-1])


def test_complete_data_are_fitted_after_least_squares(model):
    solution = np.linalg.lstsq(np.column_stack([np.ones(400), DESIGN]), X, rcond=None)[0]
    plain = fit(X - DESIGN @ solution[1:], 2)
    assert_allclose(np.column_stack([model.mean, model.coefficients]), solution.T, atol=1e-9)
    assert list(model.to_frame("coefficients")) == ["age", "site=north", "site=west"]
    assert_same_fit(model, plain)
    assert model.statistics.n_parameters == plain.statistics.n_parameters + 36
    assert_allclose(model.statistics.log_likelihood, model.logpdf(X, covariates=Z).sum())


def test_each_form_of_covariates_gives_the_same_model(model):
    for rows, table in (
        (X.to_numpy(), DESIGN),
        (X, Z.to_numpy()),
        (X, dict(Z)),
        (X, Z.astype({"site": "category"})),
        (sparse.csr_array(X), Z),
        (X, polars_frame({"age": Z.age.to_numpy(), "site": Z.site.tolist()})),
    ):
        assert_allclose(fit(rows, 2, covariates=table).coefficients, model.coefficients, atol=1e-9)


def test_without_an_intercept_each_category_has_a_mean():
    model = fit(X, 1, covariates=Z.site, center=False)
    assert_allclose(model.coefficients.T, X.groupby(Z.site).mean())
    assert not model.mean.any()


def test_rows_that_do_not_count_may_lack_their_covariates():
    rows, table = X.copy(), Z.copy()
    rows.iloc[:5, 0], table.iloc[:10, 0], table.iloc[3, 1] = np.nan, np.nan, "elsewhere"
    model = fit(rows, 2, covariates=table, missing="drop", weights=np.arange(400) // 5 != 1)
    expected = fit(X[10:], 2, covariates=Z)
    assert_same_fit(model, expected)
    assert_allclose(model.coefficients, expected.coefficients)


@pytest.mark.parametrize("method", ["scores", "scores_se", "residuals", "logpdf", "mahalanobis"])
def test_methods_see_the_rows_less_the_covariates_part(model, method):
    plain = factorfit.FactorModel.from_parameters(model.loadings, model.noise_variance, mean=model.mean)
    rows, other = scattered(X[:20], 0.1), Z.assign(more=1.0).iloc[::-1, ::-1]
    expected = np.asarray(getattr(plain, method)(rows - DESIGN[:20] @ model.coefficients.T))
    assert_allclose(getattr(model, method)(rows, covariates=other), expected, atol=1e-9)
    for one in (Z.iloc[3], dict(Z.iloc[3]), list(Z.iloc[3]), Z[3:4]):
        assert_allclose(getattr(model, method)(rows.iloc[3], covariates=one), expected[3], atol=1e-9)
    with pytest.raises(TypeError, match="fitted with covariates"):
        getattr(model, method)(rows)
    with pytest.raises(TypeError, match="fitted without covariates"):
        getattr(plain, method)(rows, covariates=Z)


def test_impute_and_sample_add_that_part(model):
    rows, means = X[:3].copy(), model.mean + DESIGN @ model.coefficients.T
    rows.iloc[0] = np.nan
    filled = model.impute(rows, covariates=Z)
    assert_allclose(filled.iloc[0], means[0])
    assert_array_equal(filled[1:], rows[1:])
    draws = model.sample(400, seed=0, covariates=Z)
    assert np.abs((draws - means).mean(axis=0) / np.sqrt(model.covariance().diagonal())).max() < 0.2


def test_it_is_saved_selected_and_resampled(model, tmp_path):
    model.save(tmp_path / "m.npz")
    loaded = factorfit.load(tmp_path / "m.npz")
    assert_array_equal(loaded.scores(X, covariates=Z), model.scores(X, covariates=Z))
    assert_array_equal(loaded.select(["q3", "q1"]).coefficients, model.coefficients[[3, 1]])
    scales = fit(X, 0, pattern=SCALES, covariates=Z)
    errors = factorfit.bootstrap(scales, X, covariates=Z, n_resamples=40).loadings_se
    assert errors.sum() == pytest.approx(factorfit.standard_errors(scales).loadings_se.sum(), rel=0.15)
    assert factorfit.bootstrap(model, n_resamples=3).n_failed == 0


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (Z.assign(age=Z.age.mask(Z.index == 7)), "a gap in column 'age', row 7"),
        (Z.assign(site=Z.site.mask(Z.index == 8)), "a gap in column 'site', row 8"),
        (Z.assign(age=np.inf), "inf in column 'age', row 0"),
        (Z.assign(months=12 * Z.age), "'months' is constant, or a linear combination"),
        (Z.assign(one=1), "'one' is constant"),
        (Z.assign(person=Z.index.astype(str)), "column 'person' makes the most"),
        (Z[1:], "none for the row labelled 0"),
        (DESIGN[1:], "has 399 rows, and needs 400"),
    ],
)
def test_faulty_covariates_are_named(table, words):
    with pytest.raises(ValueError, match=words):
        fit(X, 2, covariates=table)


def test_new_rows_need_the_fits_covariates(model):
    with pytest.raises(ValueError, match="'south' in column 'site', row 0, a category that the fit did not"):
        model.scores(X, covariates=Z.assign(site="south"))
    with pytest.raises(ValueError, match="lacks 'age'"):
        model.scores(X, covariates=Z[["site"]])
    with pytest.raises(TypeError, match="rows in memory"):
        fit(da.from_array(X.to_numpy()), 2, covariates=Z)


def test_a_covariate_is_tested_beside_scores_from_which_it_was_not_removed():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"treated": np.arange(80) % 2, "batch": np.arange(80) // 40})
    hidden = rng.normal(size=(80, 2)) + 0.5 * table[["treated"]].to_numpy()
    slopes = np.array([1.5 * (np.arange(400) < 20), rng.normal(size=400)])
    rows = hidden @ rng.normal(size=(2, 400)) + table.to_numpy() @ slopes + rng.normal(size=(80, 400))
    model = fit(rows, 2, covariates=table)

    def found(removed):
        design = np.column_stack([table, np.ones(80), model.scores(rows, "bartlett", covariates=removed)])
        effects, squares = np.linalg.lstsq(design, rows, rcond=None)[:2]
        return np.abs(effects[0]) > 3 * np.sqrt(squares / 75 * np.linalg.inv(design.T @ design)[0, 0])

    right, wrong = found(table.assign(treated=0)), found(table)
    assert right[:20].all() and right[20:].sum() <= 5 and wrong[20:].sum() > 50


def test_halflife_gives_decaying_weights_of_their_effective_number():
    decay = 0.5 ** (np.arange(400)[::-1] / 90)
    expected = fit(PLAIN, 2, weights=decay * decay.sum() / (decay @ decay))
    values = PLAIN.to_numpy()
    for rows in (PLAIN, values.tolist(), sparse.csr_array(values), da.from_array(values, (150, 12))):
        model = fit(rows, 2, halflife=90)
        assert_same_fit(model, expected)
        assert model.n_obs == pytest.approx(decay.sum() ** 2 / (decay @ decay))
    assert fit(PLAIN, 2, halflife=90, weights=np.full(400, 2)).n_obs == pytest.approx(2 * expected.n_obs)
    drawn = factorfit.bootstrap(model, values, n_resamples=3).loadings_se
    given = factorfit.bootstrap(expected, PLAIN, weights=decay * decay.sum() / (decay @ decay), n_resamples=3)
    assert_allclose(drawn, given.loadings_se, atol=1e-4)


def test_halflife_needs_rows_in_the_order_of_time():
    with pytest.warns(factorfit.FactorFitWarning, match="dates of X do not rise"):
        fit(PLAIN.set_axis(pd.date_range("2020", periods=400)[::-1]), 2, halflife=90)
    with pytest.raises(ValueError, match="halflife must"):
        fit(PLAIN, 2, halflife=0)
    with pytest.raises(TypeError, match="no rows left"):
        fit(factorfit.Moments().update(PLAIN), 2, halflife=9)
