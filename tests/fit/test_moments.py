"""Rows that arrive in a stream."""

import pickle

import numpy as np
import pytest
from support import assert_same_fit, planted_data

import factorfit
from factorfit import Moments, fit

X = planted_data(900, 10, 2)


def streamed(chunks):
    moments = Moments()
    for chunk in chunks:
        moments.update(chunk)
    return moments


def test_any_split_gives_the_fit_of_all_rows():
    moments = streamed(np.split(X, [1, 1, 2, 500]))
    np.testing.assert_allclose(moments.covariance, np.cov(X.T, bias=True), atol=1e-13)
    for model in (moments.fit(2), fit(moments, 2)):
        assert_same_fit(model, fit(X, 2))
        np.testing.assert_allclose(model.mean, X.mean(axis=0))
        assert model.n_obs == 900


def test_parts_pickle_and_merge():
    first, second = streamed([X[:300]]), pickle.loads(pickle.dumps(streamed([X[300:]])))
    merged = Moments().merge(first).merge(Moments()).merge(second)
    np.testing.assert_allclose(merged.covariance, np.cov(X.T, bias=True), atol=1e-13)
    assert (first.n_obs, second.n_obs, merged.n_obs) == (300, 600, 900)


def test_large_means_cost_no_digits():
    shifted = X + 1e12
    expected = np.cov((shifted - 1e12).T, bias=True)
    np.testing.assert_allclose(streamed(np.split(shifted, 300)).covariance, expected, atol=1e-12)


def test_a_constant_column_stays_exactly_constant():
    with pytest.warns(factorfit.ConstantWarning, match="variable 10"):
        streamed(np.array_split(np.column_stack([X, np.full(900, 0.1)]), 7)).fit(2)


def test_weights_and_sparse_chunks():
    sparse = pytest.importorskip("scipy.sparse")
    weights = np.arange(900) % 3
    moments = Moments().update(X[:400], weights=weights[:400])
    moments.update(sparse.coo_array(X[400:]), weights=weights[400:])
    np.testing.assert_allclose(moments.covariance, np.cov(X.T, fweights=weights, bias=True), atol=1e-13)


def test_frames_are_matched_by_name():
    frame = pytest.importorskip("pandas").DataFrame(X, columns=list("abcdefghij"))
    moments = streamed([frame[:300], frame.iloc[300:600, ::-1]]).merge(streamed([frame.iloc[600:, ::-1]]))
    np.testing.assert_allclose(moments.covariance, np.cov(X.T, bias=True), atol=1e-13)
    assert moments.fit(2).names == tuple("abcdefghij")
    with pytest.raises(ValueError, match="lacks variable 'a'"):
        moments.update(frame.rename(columns={"a": "z"}))


def test_a_refused_chunk_changes_nothing():
    moments, faulty = streamed([X]), np.tile(X, (30, 1))
    faulty[-1, 4] = np.nan
    with pytest.raises(ValueError, match="column 4, row 26999"):
        moments.update(faulty)
    with pytest.raises(ValueError, match="9 columns"):
        moments.update(X[:, 1:])
    assert moments.n_obs == 900


def test_a_model_is_not_affected_by_later_updates():
    moments = streamed([X])
    model = moments.fit(2)
    moments.update(X[:50] ** 2)
    assert model.divergence == pytest.approx(fit(X, 2).divergence)


def test_rows_may_come_one_at_a_time():
    np.testing.assert_allclose(streamed(X[:50]).covariance, np.cov(X[:50].T, bias=True), atol=1e-13)


@pytest.mark.parametrize("unit", [1e-170, 1e170])
def test_a_variance_beyond_float64_is_named(unit):
    with pytest.raises(ValueError, match="variable 3 is beyond the range"):
        streamed([X * np.where(np.arange(10) == 3, unit, 1)]).fit(2)


def test_there_must_be_rows():
    with pytest.raises(ValueError, match="no rows yet"):
        Moments().fit(1)


def test_without_k_the_prior_finds_it():
    model = streamed([X]).fit()
    assert model.prior and model.loadings.shape == (10, 2)
