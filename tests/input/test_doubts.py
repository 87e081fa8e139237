"""Input that can be fitted but is hardly meant: it is named, and clean input is not."""

import pickle

import numpy as np
import pytest
from kinds_of_data import each_kind_of_rows, each_shape
from support import assert_same_fit, planted_data, recorded_warnings

import factorfit
from factorfit import FactorFitWarning, fit, fit_cov, polychoric

pytestmark = pytest.mark.filterwarnings("ignore::factorfit.FactorFitWarning")


def doubts(work, *arguments, **options):
    """The result, and the messages of the warnings that have no class of their own."""
    with recorded_warnings() as caught:
        result = work(*arguments, **options)
    return result, [str(each.message) for each in caught if each.category is FactorFitWarning]


def answers(rows=500, n=9, levels=5):
    rng = np.random.default_rng(0)
    latent = 0.7 * rng.normal(size=(rows, 1)) + 0.7 * rng.normal(size=(rows, n))
    return 1.0 + np.digitize(latent, np.linspace(-1.2, 1.2, levels - 1))


def coded(X, code, share=0.03):
    return np.where(np.random.default_rng(1).random(X.shape) < share, code, X)


@each_kind_of_rows
@pytest.mark.parametrize("code", [9999, -9999, 999.9])
def test_a_code_for_no_answer_is_named(fit_kind, code):
    (message,) = doubts(fit_kind, coded(answers(), code), 1)[1]
    assert f"X has {code:g} far" in message and "NaN" in message


@pytest.mark.parametrize("work", [lambda X: fit(X, 1), polychoric], ids=["fit", "polychoric"])
@pytest.mark.parametrize(("code", "share"), [(9, 0.03), (-9, 0.03), (98, 0.2), (777, 0.03), (9999, 0.001)])
def test_codes_of_any_size_and_share_are_named(work, code, share):
    assert f"X has {code} far" in doubts(work, coded(answers(), code, share))[1][0]
    assert not doubts(work, coded(answers(), np.nan, share))[1]


def test_a_code_in_one_variable_is_named_with_its_label():
    table = pytest.importorskip("pandas").DataFrame(planted_data(300, 400, 2)).add_prefix("v")
    table.iloc[[5, 17, 200], 123] = -999
    assert "-999 far from the other values of variable 'v123'." in doubts(fit, table, 2)[1][0]


@pytest.mark.parametrize("levels", [2, 5, 9, 11, 100])
def test_the_top_of_a_scale_is_no_code(levels):
    assert not doubts(fit, answers(levels=levels), 1)[1]
    assert not doubts(fit, answers(levels=levels) - 1, 1)[1]


@each_kind_of_rows
@each_shape
@pytest.mark.parametrize("value", [9999999, -1e12])
def test_a_wild_row_is_named_and_merges_nothing(fit_kind, shape, value):
    X = planted_data(*shape, 2)
    X[7] = value
    model, messages = doubts(fit_kind, X, 2, max_iter=3)
    assert messages[0].startswith("Row 7 of X lies so far") and f"{value:.8g}" in messages[0]
    assert model.duplicates == ()


def test_rows_in_other_units_and_single_wild_values_are_named():
    X = planted_data(200, 12, 2)
    X[[3, 150]] *= 1000
    assert doubts(fit, X, 2)[1][0].startswith("Rows 3, 150 of X lie")
    X = planted_data(200, 12, 2)
    X[9, [4, 6]] = 1e9
    model, (message,) = doubts(fit, X, 2)
    assert "Row 9" in message and "variables 4, 6:" in message and model.duplicates == ()


def test_a_wild_row_among_counts_is_named():
    X = np.random.default_rng(0).poisson(0.05, (400, 300)).astype(float)
    X[40] = 999999
    for given in (X, pytest.importorskip("scipy.sparse").csc_array(X)):
        model, messages = doubts(fit, given, 2, max_iter=3)
        assert messages[0].startswith("Row 40 of") and model.duplicates == ()


def test_a_wild_row_without_weight_is_no_doubt():
    X = planted_data(200, 12, 2)
    X[7] = 9999999
    assert not doubts(fit, X, 2, weights=np.arange(200) != 7)[1]


@pytest.mark.parametrize("draw", ["standard_cauchy", "lognormal", "exponential"])
def test_heavy_tails_are_no_wild_rows(draw):
    assert not doubts(fit, getattr(np.random.default_rng(0), draw)(size=(300, 20)), 0)[1]


def returns(how):
    """Of nine stocks, and last of cash."""
    stocks = np.exp(np.cumsum(planted_data(400, 9, 2) / 100, axis=0))
    prices = 100 * np.column_stack([stocks, 1.0001 ** np.arange(400)])
    return {
        "ratio": prices[1:] / prices[:-1] - 1,
        "difference": np.diff(prices, axis=0) / prices[:-1],
        "log percent": 100 * np.diff(np.log(prices), axis=0),
    }[how]


@each_kind_of_rows
@pytest.mark.parametrize("how", ["ratio", "difference", "log percent"])
def test_cash_is_a_constant(fit_kind, how):
    X = returns(how)
    assert X[:, 9].std() > 0
    with pytest.warns(factorfit.ConstantWarning, match="variable 9"):
        model = fit_kind(X, 2)
    assert model.noise_variance[9] == 0 == model.solve(np.ones(10))[9]
    assert model.objective == pytest.approx(fit(X[:, :9], 2).objective, abs=1e-7)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_total_of_shares_is_a_constant(dtype):
    parts = np.exp(planted_data(200, 12, 2)).astype(dtype)
    shares = parts / parts.sum(axis=1, keepdims=True)
    X = np.column_stack([shares[:, :8], shares.sum(axis=1)])
    assert np.ptp(X[:, 8]) > 0 and fit(X, 2).noise_variance[8] == 0


def test_cash_in_a_matrix_is_named():
    S = pytest.importorskip("pandas").DataFrame(returns("ratio"), columns=[*"abcdefghi", "cash"]).cov()
    (message,) = doubts(fit_cov, S, 2)[1]
    assert "variable 'cash'" in message and "rounding" in message
    S.loc["cash"] = S["cash"] = 0.0
    assert not doubts(fit_cov, S, 2)[1]


def test_a_large_mean_or_small_units_make_no_constant():
    X = planted_data(300, 8, 2)
    for changed in (X + 1e12, X + 1e12 * np.eye(8)[3], X * 10.0 ** (-20 * np.eye(8)[3])):
        assert fit(changed, 2).uniquenesses == pytest.approx(fit(X, 2).uniquenesses, abs=1e-3)


SURVEY = np.round(np.random.default_rng(0).lognormal(np.log(1200), 0.4, 500))


@pytest.mark.parametrize(
    "X", [planted_data(500, 9, 2), answers(), coded(answers(), np.nan)], ids=["normal", "items", "gaps"]
)
def test_survey_weights_are_named_with_a_remedy_that_works(X):
    model, (message,) = doubts(fit, X, 1, weights=SURVEY)
    assert "count as people" in message and "w * w.sum() / (w @ w)" in message
    assert message in pickle.loads(pickle.dumps(model)).statistics.caveats()
    scaled, messages = doubts(fit, X, 1, weights=SURVEY * SURVEY.sum() / (SURVEY @ SURVEY))
    assert not messages and 400 < scaled.n_obs < 500
    assert_same_fit(scaled, model)


def test_survey_weights_are_named_wherever_weights_go():
    X, lazy = answers(), pytest.importorskip("dask.array").from_array
    model = fit(X, 1, weights=SURVEY)
    for work in (
        lambda: polychoric(X, weights=SURVEY),
        lambda: factorfit.Moments().update(X, weights=SURVEY),
        lambda: fit(lazy(X, 250), 1, weights=SURVEY),
        lambda: fit(pytest.importorskip("scipy.sparse").csr_array(X), 1, weights=SURVEY),
        lambda: factorfit.select_k(X, 2, weights=SURVEY),
        lambda: factorfit.bootstrap(model, X, weights=SURVEY, n_resamples=5),
        lambda: factorfit.bootstrap(model, n_resamples=5),
    ):
        assert any("count as people" in message for message in doubts(work)[1])


@pytest.mark.parametrize(("n", "levels"), [(4, 4), (7, 2), (9, 5)])
def test_counts_of_response_patterns_are_no_survey_weights(n, levels):
    patterns, counts = np.unique(answers(30_000, n, levels), axis=0, return_counts=True)
    assert not doubts(fit, patterns, 1, weights=counts)[1]


@pytest.mark.parametrize("folder", ["large", "gaps", "side"])
def test_public_data_raise_no_doubt(public, folder):
    for path in sorted(public(folder).glob("*.npz")):
        with np.load(path) as file:
            if "X" in file:
                assert not doubts(fit, file["X"][:, :1000], 0)[1], path.name
