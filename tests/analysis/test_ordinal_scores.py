import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from models import quietly
from numpy.testing import assert_allclose, assert_array_equal
from ordinal_data import CUTS, answers, factors_and_normals
from pytest import approx
from scipy import sparse, stats

import factorfit
from factorfit import fit_cov, polychoric

WORDS = ["never", "rarely", "often", "always"]
X = answers(400, CUTS[4], (4, 4), phi=0.4)
X[::5, 1] = np.nan
MODEL = fit_cov(polychoric(X), 2)


def in_words(values, words=WORDS):
    codes = np.nan_to_num(values, nan=-1).astype(int)
    return pd.DataFrame(
        {f"v{j}": pd.Categorical.from_codes(each, words, True) for j, each in enumerate(codes.T)}
    )


def test_scores_are_the_posterior_by_quadrature():
    rows = np.c_[X[:, :7], 50 + 10 * factors_and_normals(400, (4, 4), phi=0.4)[1][:, 7]]
    items = polychoric(rows)
    model = fit_cov(items, 2).rotate("oblimin")
    grid = np.stack(np.meshgrid(*[np.linspace(-6, 6, 121)] * 2), axis=-1).reshape(-1, 2)
    common, noise = grid @ model.unrotated_loadings.T, np.sqrt(model.noise_variance)
    factors = grid @ np.linalg.inv(model.rotation_matrix).T
    last, unit = rows[:, 7].mean(), rows[:, 7].std()
    for row in rows[:12]:
        mass = stats.norm.pdf(grid).prod(axis=1) * 0.1**2
        mass *= stats.norm.pdf(row[7], last + unit * common[:, 7], unit * noise[7])
        for j in np.flatnonzero(~np.isnan(row[:7])):
            low, high = np.r_[-np.inf, items.thresholds[j], np.inf][int(row[j]) :][:2]
            mass *= stats.norm.cdf(high, common[:, j], noise[j]) - stats.norm.cdf(low, common[:, j], noise[j])
        mean = mass @ factors / mass.sum()
        assert_allclose(model.scores(row), mean, atol=2e-3)
        assert_allclose(model.scores_se(row), np.sqrt(mass @ (factors - mean) ** 2 / mass.sum()), atol=5e-3)
        assert model.logpdf(row) == approx(np.log(mass.sum()), abs=5e-3)


@pytest.mark.parametrize("cuts", [[1.0], CUTS[5]])
def test_each_method_has_its_property(cuts):
    factor = factors_and_normals(5000, (8,))[0][:, 0]
    rows = 1 + answers(5000, cuts, (8,))
    model = fit_cov(polychoric(rows), 1)
    found = {method: model.scores(rows, method)[:, 0] for method in ("regression", "bartlett", "ten_berge")}
    for method, scores in found.items():
        assert scores.mean() == approx(0, abs=0.01)
        squared_error = np.mean(model.scores_se(rows, method) ** 2)
        assert np.mean((scores - factor) ** 2) == approx(squared_error, rel=0.15)
    assert np.cov(found["bartlett"], factor)[0, 1] == approx(1, abs=0.05)
    assert found["ten_berge"].std() == approx(1, abs=0.15)
    assert model.mahalanobis(rows).mean() == approx(8, rel=0.1)


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame,
        lambda frame: frame.iloc[:, ::-1].assign(other="x"),
        lambda frame: frame.astype(object),
        lambda frame: frame.astype("string"),
        lambda frame: frame.apply(lambda column: column.cat.reorder_categories(sorted(WORDS))),
        lambda frame: frame.to_numpy(),
        lambda frame: frame.to_dict("records"),
        lambda frame: dd.from_pandas(frame, npartitions=2),
        pa.Table.from_pandas,
        lambda frame: pl.from_pandas(frame).cast(pl.String).cast(pl.Enum(WORDS)),
        lambda frame: pl.from_pandas(frame),
    ],
)
def test_words_are_matched_by_name(convert):
    model = fit_cov(polychoric(in_words(X)), 2)
    assert_allclose(np.asarray(model.scores(convert(in_words(X)))), MODEL.scores(X), atol=1e-7)


def test_the_coding_survives_a_file_a_pickle_and_a_selection(tmp_path):
    frame = in_words(X).assign(v0=pd.cut(X[:, 0], 4), v2=X[:, 2] > 1, v3=X[:, 3] + np.arange(400) / 400)
    frame["v4"] = pd.Categorical(5 - X[:, 4], [5, 4, 3, 2], ordered=True)
    model = fit_cov(polychoric(frame), 2).rotate()
    model.save(tmp_path / "model")
    expected = model.scores(frame)
    assert_allclose(expected.mean(), 0, atol=0.02)
    for same in (factorfit.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        pd.testing.assert_frame_equal(same.scores(frame), expected)
    assert_allclose(model.scores(frame.iloc[7]), expected.iloc[7])
    assert_allclose(
        model.select(["v4", "v0"]).scores(frame),
        model.scores(frame[["v0", "v4"]].reindex(columns=frame.columns)),
        atol=1e-4,
    )


def test_any_numbers_will_do_and_sparse_ones():
    assert_allclose(fit_cov(polychoric(0.1 * X - 7), 2).scores(0.1 * X - 7), MODEL.scores(X), atol=1e-7)
    assert_array_equal(MODEL.scores(sparse.csr_array(X)), MODEL.scores(X))
    assert_array_equal(MODEL.scores(np.full(8, np.nan)), 0)


def test_rows_of_the_normal_variables_are_still_taken_as_such():
    normal = factorfit.FactorModel.from_parameters(MODEL.loadings, MODEL.noise_variance)
    rows = MODEL.sample(30, seed=0)
    for model in (MODEL, fit_cov(polychoric(in_words(X)), 2)):
        assert_allclose(model.scores(rows), normal.scores(rows), atol=1e-7)
        assert_allclose(model.logpdf(rows), normal.logpdf(rows), atol=1e-6)


def test_a_level_that_was_never_seen_is_named():
    with pytest.warns(factorfit.FactorFitWarning, match=r"never saw in .* such as 4\.0"):
        assert_array_equal(MODEL.scores(X + (X == 3)), MODEL.scores(X))
    with pytest.raises(ValueError, match=r"'v0' of X has 'sometimes'"):
        fit_cov(polychoric(in_words(X)), 2).scores(in_words(X, ["sometimes", *WORDS[1:]]))


def test_constants_and_copies_do_not_count():
    rows = np.c_[X, X[:, 0], np.ones(400)]
    model = quietly(fit_cov, quietly(polychoric, rows), 2)
    rows[::2, 0] = np.nan
    assert_allclose(model.scores(rows), MODEL.scores(X), atol=1e-3)


def test_an_item_without_noise_confines_the_factor():
    items = polychoric(X[:, :4])
    scores = fit_cov(items, 1, zero_uniqueness=[0]).scores(X[:, :4])[:, 0]
    assert_array_equal(np.searchsorted(items.thresholds[0], scores), X[:, 0])


def test_a_gap_is_filled_with_a_level():
    truth = 10 * answers(2000, CUTS[4], (8,), loading=0.9)
    rows = np.where(np.random.default_rng(0).random(truth.shape) < 0.1, np.nan, truth)
    filled = fit_cov(polychoric(rows), 1).impute(rows)
    assert np.mean((filled == truth)[np.isnan(rows)]) > 0.55 and set(filled.ravel()) == {0, 10, 20, 30}
    assert_array_equal(filled[~np.isnan(rows)], truth[~np.isnan(rows)])
    with pytest.raises(TypeError, match="impute gives numbers"):
        fit_cov(polychoric(in_words(X)), 2).impute(in_words(X))
