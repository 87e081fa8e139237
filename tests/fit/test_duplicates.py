"""Perfectly correlated variables are fitted once, and the model keeps them all."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from kinds_of_data import each_kind, each_shape
from scipy import sparse, stats
from support import implied, planted_data, recorded_warnings

import factorfit
from factorfit import DuplicateWarning, UnboundedWarning, fit, select_k

pytestmark = pytest.mark.filterwarnings("ignore::factorfit.DuplicateWarning")

DISTINCT = planted_data(200, 10, 2)


def with_copies(X):
    return np.column_stack([X, 7 - 3 * X[:, 4], X[:, 1], 1e-3 * X[:, 4]])


X = with_copies(DISTINCT)


@pytest.fixture(scope="module")
def models():
    return fit(X, 2), fit(DISTINCT, 2)


@each_kind
@each_shape
def test_a_merged_fit_is_that_of_the_distinct_variables(fit_kind, shape):
    distinct, n = planted_data(*shape, 2), shape[1]
    expected = fit(distinct, 2)
    with recorded_warnings() as caught:
        model = fit_kind(with_copies(distinct), 2)
    assert [warning.category for warning in caught] == [DuplicateWarning]
    assert model.converged and model.duplicates == ((1, n + 1), (4, n, n + 2))
    np.testing.assert_allclose(implied(model)[:n, :n], implied(expected), atol=1e-3)
    np.testing.assert_allclose(model.loadings[n], -3 * model.loadings[4], rtol=1e-9)
    np.testing.assert_allclose(model.uniquenesses[n:], model.uniquenesses[[4, 1, 4]], rtol=1e-9)
    assert model.objective == pytest.approx(expected.objective, abs=1e-6)
    assert model.statistics.log_likelihood == pytest.approx(expected.statistics.log_likelihood)


def test_the_warning_names_the_groups():
    with pytest.warns(DuplicateWarning, match="'x1' = 'x11'; 'x4' = 'x10' = 'x12'.*duplicates=\"keep\""):
        fit(pd.DataFrame(X).add_prefix("x"), 2)


def test_near_copies_are_not_merged_but_rounding_to_float32_is_forgiven():
    near = X + 1e-4 * X.std(axis=0) * np.random.default_rng(0).normal(size=X.shape)
    with recorded_warnings():
        assert fit(near, 2).duplicates == ()
    assert len(fit(X.astype(np.float32), 2).duplicates) == 2


def test_keep_fits_every_column_and_so_does_a_k_that_needs_them():
    for k, options in ((3, {"duplicates": "keep"}), (10, {})):
        with recorded_warnings() as caught:
            model = fit(X, k, **options)
        assert model.stop_reason == "unbounded" and model.duplicates == ()
        assert UnboundedWarning in [warning.category for warning in caught]
    with pytest.raises(ValueError, match="duplicates must be one of 'merge', 'keep'"):
        fit(X, 2, duplicates="drop")


def test_the_statistics_count_a_group_once(models):
    model, expected = models
    found, wanted = model.statistics.to_dict(), expected.statistics.to_dict()
    np.testing.assert_allclose(found.pop("kmo_per_variable")[:10], wanted.pop("kmo_per_variable"))
    for name, value in wanted.items():
        assert value is not None and found[name] == pytest.approx(value, rel=1e-5), name
    assert model.divergence == pytest.approx(expected.divergence)
    assert "Merged as duplicates" in model.summary()


def test_copies_do_not_make_enough_rows_too_few():
    rows = np.column_stack([DISTINCT[:30]] * 4)
    assert fit(rows, 1).statistics.p_value == pytest.approx(
        fit(DISTINCT[:30], 1).statistics.p_value, rel=1e-5
    )


def test_as_a_matrix_the_model_has_every_variable(models):
    model, sigma = models[0], implied(models[0])
    np.testing.assert_allclose(model.covariance(), sigma)
    np.testing.assert_allclose(sigma @ model.solve(np.ones(13)), 1)
    assert model.logdet() == pytest.approx(np.linalg.slogdet(sigma)[1])


def test_as_a_law_it_counts_a_group_once_whichever_member_a_row_has(models):
    model, expected = models
    rows, fewer = X[:6].copy(), DISTINCT[:6].copy()
    rows[1, [1, 4]] = rows[2, [4, 10]] = rows[3, 10:] = rows[4, [4, 10, 12]] = fewer[4, 4] = np.nan
    assert model.logpdf(rows[0]) == pytest.approx(
        stats.multivariate_normal(expected.mean, implied(expected)).logpdf(fewer[0])
    )
    for given in (rows, sparse.csr_array(rows)):
        np.testing.assert_allclose(model.logpdf(given), expected.logpdf(fewer), atol=1e-4)
        for method in ("regression", "bartlett", "ten_berge"):
            np.testing.assert_allclose(model.scores(given, method), expected.scores(fewer, method), atol=1e-4)
        filled = sparse.csr_array(model.impute(given)).toarray()
        np.testing.assert_allclose(filled, with_copies(expected.impute(fewer)), atol=1e-4)
    np.testing.assert_allclose(model.scores(sparse.csr_array(X)), expected.scores(DISTINCT), atol=1e-4)
    draws = model.sample(5, seed=0)
    np.testing.assert_allclose(draws, with_copies(draws[:, :10]))


def test_a_selection_keeps_what_is_left_of_the_groups(models):
    part = models[0].select([12, 0, 11, 10])
    assert part.duplicates == ((0, 3),)
    assert part.logpdf(X[0, [12, 0, 11, 10]]) == pytest.approx(
        models[0].select([12, 0, 11]).logpdf(X[0, [12, 0, 11]])
    )
    np.testing.assert_allclose(part.impute([np.nan, 0, 0, X[0, 10]])[0], X[0, 12])


def test_a_saved_model_keeps_its_groups_and_only_then_has_a_new_version(models, tmp_path):
    for model, version in zip(models, (2, 1), strict=True):
        model.save(tmp_path / "model.npz")
        with np.load(tmp_path / "model.npz") as file:
            assert json.loads(file["header"].item())["version"] == version
        rows = X[:, : len(model.mean)]
        for again in (factorfit.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(model))):
            assert again.duplicates == model.duplicates and again.statistics.bic == model.statistics.bic
            np.testing.assert_array_equal(again.logpdf(rows), model.logpdf(rows))


@pytest.mark.parametrize("row", [(10, 13, 1), (13, 4, 1), (10, -1, 1), (10, 4, 0), (10, 10, 1)])
def test_a_file_with_impossible_groups_is_refused(models, tmp_path, row):
    models[0].save(path := tmp_path / "model.npz")
    with np.load(path) as file:
        members = dict(file)
    np.savez(path, **members | {"copies": np.array([row], dtype="<i8")})
    with pytest.raises(ValueError, match="damaged.*copies"):
        factorfit.load(path)


@pytest.mark.parametrize("criterion", ["bic", "held_out", "parallel"])
def test_select_k_judges_the_distinct_variables(criterion):
    found, expected = (select_k(rows, criterion=criterion, n_draws=10) for rows in (X, DISTINCT))
    assert found.k == expected.k == 2
    for name, column in expected.table.items():
        np.testing.assert_allclose(found.table[name], column, rtol=1e-2, atol=1e-2)
    assert select_k(X, 12, criterion=criterion, n_draws=10).k == 2


def test_real_data_converges_as_it_comes(public):
    with recorded_warnings():
        model = fit(np.load(public("large/height500.npz"))["X"], 15)
    assert model.converged and sum(len(group) - 1 for group in model.duplicates) == 48


@pytest.mark.filterwarnings("ignore::factorfit.ConstantWarning")
def test_real_neurons_with_one_spike_are_no_copies_and_are_named_if_a_factor_takes_them(public):
    spikes = np.load(public("large/spikes.npz"))["X"]
    few = fit(spikes, 5)
    assert few.converged and few.duplicates == ()
    with pytest.warns(UnboundedWarning, match="528, 988.*prior=True"):
        assert fit(spikes, 15).duplicates == ()


def test_a_line_through_a_few_small_values_is_not_carried_to_large_ones():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(64, 6))
    x[:, :2] = (np.arange(64) % 4)[:, None]
    x[-6:, 0], x[-6:, 1] = np.nan, 100
    assert fit(x, 0).duplicates == ()
    x[-6:, 1] = 3
    with pytest.warns(DuplicateWarning):
        assert fit(x, 0).duplicates == ((0, 1),)
