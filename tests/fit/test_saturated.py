"""The saturated model and the pairwise moments of data with gaps, against dense formulas."""

import numpy as np
import pandas as pd
import pytest
from gapped_formulas import dense_derivatives, log_likelihood, with_gaps
from numpy.testing import assert_allclose, assert_array_equal
from support import planted_data

import factorfit
from factorfit._ground import _core

pytestmark = pytest.mark.filterwarnings("ignore::factorfit.FactorFitWarning")


def saturated(X, weights=None, center=True, n_threads=1, budget=np.inf):
    start = np.nanmean(X, axis=0) * center, np.zeros((X.shape[1], 0)), np.nanvar(X, axis=0)
    return _core.saturated(X, weights, center, n_threads, *start, [], budget)


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize(("rows", "n", "share"), [(200, 7, 0.1), (500, 6, 0.55), (400, 66, 0.02)])
def test_the_estimate_is_a_stationary_point_of_the_dense_likelihood(rows, n, share, center):
    X = with_gaps(planted_data(rows, n, 2), share)
    result = saturated(X, center=center)
    in_mean, in_root, _ = dense_derivatives(
        X, result.mean, np.linalg.cholesky(result.covariance), np.zeros(n)
    )
    assert result.outcome == "converged" and abs(in_root).max() < 1e-5
    assert abs(in_mean).max() < 1e-5 if center else not result.mean.any()
    assert result.log_likelihood == pytest.approx(
        log_likelihood(X, result.mean, result.covariance), rel=1e-12
    )


def test_weights_layout_and_threads_do_not_change_it():
    X, weights = with_gaps(planted_data(1500, 20, 2), 0.4).astype(np.float32), np.arange(1500.0) % 3
    expected = saturated(np.repeat(X, weights.astype(int), axis=0).astype(float))
    one, many = (saturated(np.asfortranarray(X), weights, n_threads=count) for count in (1, 3))
    assert one.log_likelihood == pytest.approx(expected.log_likelihood, rel=1e-10)
    assert_array_equal(one.covariance, many.covariance)


def test_a_copy_fills_the_gaps_of_its_original():
    full = planted_data(300, 6, 1)
    X = with_gaps(np.column_stack([full, 3 - 2 * full[:, 1], np.ones(300)]), 0.2)
    pooled = X[:, :6].copy()
    pooled[:, 1] = np.where(np.isnan(X[:, 1]), (3 - X[:, 6]) / 2, X[:, 1])
    statistics, expected = factorfit.fit(X, 1).statistics, factorfit.fit(pooled, 1).statistics
    assert (statistics.chi_square, statistics.srmr) == pytest.approx(
        (expected.chi_square, expected.srmr), 1e-5
    )


def test_it_says_why_it_ended():
    X = planted_data(200, 6, 2)
    assert saturated(with_gaps(X, 0.2), budget=1e4).outcome == "over_budget"
    X[:, 5] = X[:, 0] + X[:, 1]
    assert saturated(with_gaps(X, 0.1)).outcome == "singular"


@pytest.mark.parametrize("seed", range(3))
def test_a_maximum_that_rests_on_a_few_rows_gives_no_test(seed):
    # EM would end at one of many such maxima, with a chi-square of up to 20 times its degrees of freedom.
    for rows, n, share in ((50, 10, 0.5), (252, 100, 0.1)):
        statistics = factorfit.fit(with_gaps(planted_data(rows, n, 3, seed), share, seed), 3).statistics
        assert statistics.chi_square is None
    assert "too few rows" in statistics.why_undefined("chi_square")
    X = with_gaps(planted_data(400, 30, 3, seed), 0.3, seed)
    sound, from_afar = factorfit.fit(X, 3).statistics, saturated(X)
    assert sound.chi_square == pytest.approx(2 * (from_afar.log_likelihood - sound.log_likelihood))


@pytest.mark.parametrize("n", [5, 130])
def test_pairwise_moments_are_those_of_pandas(n):
    X, weights = with_gaps(planted_data(450, n, 2), 0.3), np.arange(450.0) % 3
    frame = pd.DataFrame(np.repeat(X, weights.astype(int), axis=0))
    covariance, mean, *_, undefined = _core.pairwise(X, weights, True, 2)
    assert undefined is None
    assert_allclose(covariance, frame.corr() * np.outer(frame.std(ddof=0), frame.std(ddof=0)), atol=1e-12)
    assert_allclose(mean, frame.mean(), atol=1e-12)


def test_a_variable_that_is_constant_beside_another_is_named():
    X = planted_data(60, 4, 1)
    X[:30, 1], X[30:, 2] = np.nan, 7.1
    with pytest.raises(ValueError, match="Variables 2 and 1 .* the first does not vary"):
        factorfit.fit(X, 1, missing="pairwise")
