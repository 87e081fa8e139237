import numpy as np
import pandas as pd
import pytest
from models import blocks, correlation_of, dense, draw, holzinger_swineford, quietly
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse
from support import polars_frame

import factorfit

METHODS = ["regression", "bartlett", "ten_berge"]
NAMES = list("abcdefghijkl")
X = draw(300, 12, 3)

# X <- lavaan::HolzingerSwineford1939[7:15]
# A <- factanal(X, 3, rotation="none", control=list(opt=list(factr=1)))$loadings
# o <- GPArotation::oblimin(unclass(A), eps=1e-7, maxit=50000)
# psych::factor.scores(X, o$loadings, Phi=o$Phi, method=...)$scores[1:3, c(1, 3, 2)]
FROM_R = {
    "regression": [
        [-0.043109, -0.696304, -0.061568],
        [-1.012497, 0.464982, 0.746013],
        [-1.890365, -0.678909, -1.273605],
    ],
    "Bartlett": [
        [-0.011419, -1.052437, 0.014728],
        [-1.200041, 0.752888, 1.069404],
        [-2.106822, -0.561083, -1.652566],
    ],
    "tenBerge": [
        [-0.029432, -0.854278, -0.031113],
        [-1.100978, 0.595278, 0.895309],
        [-1.995198, -0.634161, -1.445510],
    ],
}


@pytest.fixture(scope="module")
def model():
    return factorfit.fit(pd.DataFrame(X, columns=NAMES), 3, tol=1e-9).rotate("oblimin")


def textbook(model, row, method):
    seen = ~np.isnan(row)
    pattern, centred = model.loadings[seen], (row - model.mean)[seen]
    inverse = np.linalg.inv(dense(model)[np.ix_(seen, seen)])
    if method == "regression":
        return model.phi @ pattern.T @ inverse @ centred
    if method == "bartlett":
        return np.linalg.solve(pattern.T @ inverse @ pattern, pattern.T @ inverse @ centred)
    root = linalg.sqrtm(model.phi)
    white = pattern @ root
    return root @ np.linalg.solve(linalg.sqrtm(white.T @ inverse @ white), white.T @ inverse @ centred)


@pytest.mark.parametrize("method", FROM_R)
def test_matches_psych(public, method):
    data = holzinger_swineford(public)
    scores = factorfit.fit(data, 3).rotate("oblimin").scores(data, method=method)
    # R standardises with the divisor N - 1.
    assert_allclose(scores[:3] * np.sqrt(300 / 301), FROM_R[method], atol=2e-5)


@pytest.mark.parametrize("zeros", [None, [0], [0, 1, 2]])
@pytest.mark.parametrize("method", METHODS)
def test_matches_dense_formulas_with_gaps_and_zeros(method, zeros):
    model = quietly(factorfit.fit, X, 3, zero_uniqueness=zeros).rotate("promax")
    rows = np.where(np.random.default_rng(1).random((40, 12)) < 0.15, np.nan, X[:40])
    assert_allclose(model.scores(rows, method), [textbook(model, row, method) for row in rows], atol=1e-9)


def test_ten_berge_scores_have_the_factors_correlations(model):
    assert_allclose(np.cov(model.scores(X, "ten_berge").T, bias=True), model.phi, atol=1e-7)


def test_bartlett_scores_are_weighted_least_squares(model):
    root = np.sqrt(model.noise_variance)[:, None]
    expected = np.linalg.lstsq(model.loadings / root, (X - model.mean).T / root, rcond=None)[0].T
    assert_allclose(model.scores(X, "bartlett"), expected, atol=1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_scores_stay_on_their_own_rows(model, method):
    rows = X[:8].copy()
    rows[2, 3] = rows[5, [0, 7]] = rows[6] = np.nan
    frame = pd.DataFrame(rows, index=list("zyxwvuts"), columns=NAMES)
    scores = model.scores(frame[NAMES[::-1]].assign(note="text"), method)
    assert list(scores.index) == list(frame.index) and list(scores.columns) == ["F1", "F2", "F3"]
    for i in (0, 1, 2, 3, 4, 5, 7):
        assert_allclose(scores.iloc[i], textbook(model, rows[i], method), atol=1e-10)
    assert_array_equal(scores.iloc[6], 0 if method == "regression" else np.nan)


def test_fewer_entries_than_factors_give_only_regression_scores(model):
    row = np.where(np.arange(12) < 2, X[0], np.nan)
    assert_allclose(model.scores(row), textbook(model, row, "regression"))
    assert np.isnan(model.scores(row, "bartlett")).all() and np.isnan(model.scores(row, "ten_berge")).all()


@pytest.mark.parametrize("method", METHODS)
def test_constants_are_ignored_and_empty_factors_score_zero(method):
    pattern = blocks([4, 4], 0.7)
    S = np.pad(correlation_of(pattern), (0, 1))
    start = np.pad(pattern, (0, 1)), np.append(np.full(8, 0.51), 0)
    padded = quietly(factorfit.fit_cov, S, 3, method="em", init=start, tol=0, max_iter=1)
    scores = padded.scores(np.append(np.repeat([1.0, -2.0], 4), 99), method)
    reliability = 4 * 0.49 / (4 * 0.49 + 0.51)
    shrinkage = {"regression": reliability, "bartlett": 1, "ten_berge": np.sqrt(reliability)}[method]
    assert_allclose(scores, shrinkage * np.array([1, -2, 0]) / 0.7)


def test_no_factors_and_no_rows(model):
    independent = factorfit.fit(X, 0)
    assert independent.scores(X, "bartlett").shape == (300, 0)
    assert_allclose(independent.impute(np.full(12, np.nan)), X.mean(axis=0))
    assert model.scores(X[:0]).shape == (0, 3)


def test_sparse_and_polars_rows(model):
    rows = np.where(np.random.default_rng(2).random(X.shape) < 0.6, 0, X)
    assert_allclose(model.scores(sparse.csc_array(rows)), model.scores(rows), atol=1e-10)
    rows[[1, 1, 9], [0, 4, 4]] = np.nan
    assert_allclose(model.scores(sparse.csr_array(rows)), model.scores(rows), atol=1e-10)
    assert_allclose(model.impute(sparse.csr_array(rows)).toarray(), model.impute(rows))
    frame = polars_frame(rows, schema=NAMES).fill_nan(None).select(NAMES[::-1]).with_row_index()
    assert_allclose(model.scores(frame).to_numpy(), model.scores(rows))
    assert model.impute(frame).columns == frame.columns
    assert_allclose(model.impute(frame).select(NAMES).to_numpy(), model.impute(rows))


def test_impute_gives_conditional_means_and_keeps_the_rest():
    model = quietly(factorfit.fit, X, 3, zero_uniqueness=[4]).rotate("geomin")
    rows = np.where(np.random.default_rng(3).random((30, 12)) < 0.3, np.nan, X[:30])
    rows[7] = np.nan
    before, sigma = rows.copy(), dense(model)
    filled = model.impute(rows)
    assert_array_equal(rows, before)
    for row, result in zip(rows, filled, strict=True):
        seen = ~np.isnan(row)
        shift = sigma[:, seen] @ np.linalg.solve(sigma[np.ix_(seen, seen)], (row - model.mean)[seen])
        assert_allclose(result, model.mean + shift, atol=1e-9)
        assert_array_equal(result[seen], row[seen])


def test_impute_keeps_a_frames_layout(model):
    frame = pd.DataFrame(X[:5].round(), index=list("vwxyz"), columns=NAMES).astype("Int64")
    frame.loc["x", "c"] = pd.NA
    frame = frame[NAMES[::-1]].assign(note="text")
    filled = model.impute(frame)
    assert list(filled.columns) == list(frame.columns) and list(filled.index) == list("vwxyz")
    assert (filled["note"] == "text").all() and frame.isna().sum().sum() == 1
    assert_allclose(filled[NAMES], model.impute(frame[NAMES].to_numpy(dtype=float, na_value=np.nan)))


def test_thousands_of_variables_with_gaps():
    data = draw(120, 3000, 3)
    model = factorfit.fit(data, 3)
    holed = np.where(np.random.default_rng(4).random(data.shape) < 0.2, np.nan, data)
    assert np.abs(model.scores(holed, "bartlett") - model.scores(data, "bartlett")).max() < 0.2
    errors = ((model.impute(holed) - data) / np.sqrt(model.noise_variance))[np.isnan(holed)]
    assert errors.std() == pytest.approx(1, abs=0.02)


def test_bad_input(model):
    with pytest.raises(ValueError, match="'ten_berge'"):
        model.scores(X, "anderson")
    with pytest.raises(ValueError, match="'l'"):
        model.scores(pd.DataFrame(X, columns=NAMES).iloc[:, :-1])


@pytest.mark.parametrize("method", ["regression", "bartlett", "ten_berge"])
def test_standard_errors_are_those_of_simulated_scores(method):
    model = factorfit.fit(pd.DataFrame(draw(300, 8, 2)).add_prefix("v"), 2).rotate("oblimin")
    rng = np.random.default_rng(1)
    factors = rng.multivariate_normal([0, 0], model.phi, 20_000)
    noise = rng.normal(size=(20_000, 8)) * np.sqrt(model.noise_variance)
    X = pd.DataFrame(model.mean + factors @ model.loadings.T + noise, columns=model.names)
    X.iloc[10_000:, [0, 2, 4]] = np.nan
    errors, misses = model.scores_se(X, method), model.scores(X, method) - factors
    assert list(errors.columns) == ["F1", "F2"]
    for half in (slice(10_000), slice(10_000, None)):
        assert_allclose(errors[half] / misses[half].std(), 1, atol=0.03)
    assert errors.iloc[-1].sum() > 1.1 * errors.iloc[0].sum()


@pytest.mark.parametrize("rotation", ["varimax", "oblimin"])
def test_the_scoring_matrix_and_the_posterior_covariance_are_the_textbooks(rotation):
    X = draw(300, 12, 3) + 5
    model = factorfit.fit(X, 3).rotate(rotation)
    weights = np.linalg.solve(model.covariance(), model.structure)
    assert_allclose(model.scoring_matrix(), weights, atol=1e-10)
    assert_allclose(model.posterior_covariance(), model.phi - model.structure.T @ weights, atol=1e-10)
    for method in ("bartlett", "ten_berge"):
        assert_allclose((X - model.mean) @ model.scoring_matrix(method), model.scores(X, method), atol=1e-9)
