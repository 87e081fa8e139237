"""Refits as rows and variables come and go: no centring, warm starts, half-lives, and normalised weights."""

import pickle

import numpy as np
import pandas as pd
import pytest
from kinds_of_data import each_kind, each_shape
from scipy.linalg import orthogonal_procrustes
from support import assert_same_fit, planted_data

from factorfit import FactorFitWarning, Moments, fit, fit_cov, select_k

X = planted_data(240, 12, 2)
FRAME = pd.DataFrame(X).add_prefix("x")


@each_kind
@each_shape
def test_without_centring_the_fit_is_that_of_the_second_moments(fit_kind, shape):
    rows = planted_data(*shape, 2)
    model = fit_kind(rows, 3, center=False)
    assert_same_fit(model, fit_cov(rows.T @ rows / len(rows), 3))
    assert model.mean is None or not model.mean.any()
    assert model.statistics.log_likelihood == pytest.approx(model.logpdf(rows).sum())


def test_without_centring_a_constant_varies_and_a_square_table_has_full_rank():
    data = np.column_stack([X[:13], np.full(13, 2.0)])
    model = fit(data, 1, center=False)
    assert model.noise_variance[-1] > 0
    assert model.divergence == pytest.approx(fit_cov(data.T @ data / 13, 1).divergence)
    assert np.isfinite(model.divergence)


@pytest.mark.parametrize("method", ["auto", "aml"])
def test_a_warm_start_may_lack_variables_and_have_others(method):
    yesterday = fit(FRAME.iloc[:-1, :10], 2)
    today = FRAME.iloc[:, :0:-1]
    pair = pd.DataFrame(yesterday.loadings, yesterday.names), yesterday.noise_variance
    for init in (yesterday, pair):
        model = fit(today, 2, init=init, method=method)
        assert model.converged
        assert_same_fit(model, fit(today, 2), 1e-4)


def test_a_warm_start_needs_a_variable_in_common():
    with pytest.raises(ValueError, match="init lacks.*rename 'X0' to 'x0'"):
        fit(FRAME, 2, init=fit(FRAME.rename(columns=str.upper), 2))
    with pytest.raises(ValueError, match="give both the model and the input names"):
        fit(X, 2, init=fit(X[:, :10], 2))


@pytest.mark.parametrize("weighted", [False, True])
def test_a_halflife_is_exponential_weights_however_the_rows_arrive(weighted):
    counts = np.random.default_rng(0).integers(0, 3, len(X)) if weighted else np.ones(len(X))
    decay = 0.5 ** (np.arange(len(X))[::-1] / 40)
    weights = counts * decay

    def stream(start, stop, step):
        moments = Moments(halflife=40)
        for top in range(start, stop, step):
            rows = slice(top, min(top + step, stop))
            moments.update(X[rows], weights=counts[rows] if weighted else None)
        return pickle.loads(pickle.dumps(moments))

    for moments in (stream(0, 240, 1), stream(0, 240, 240), stream(0, 100, 7).merge(stream(100, 240, 33))):
        np.testing.assert_allclose(moments.mean, np.average(X, axis=0, weights=weights))
        np.testing.assert_allclose(moments.covariance, np.cov(X.T, aweights=weights, bias=True))
        assert moments.n_obs == pytest.approx(weights.sum() ** 2 / (weights @ decay))
        model = moments.fit(2)
        assert model.n_obs == moments.n_obs
        assert_same_fit(model, fit(X, 2, weights=weights))


def test_a_long_stream_forgets_wholly():
    rows = np.random.default_rng(0).normal(size=(20_000, 3))
    moments = Moments(halflife=5).update(1e6 + 1e3 * rows).update(rows)
    np.testing.assert_allclose(moments.covariance, Moments(halflife=5).update(rows[-400:]).covariance)
    decay = 0.5 ** (1 / 5)
    assert moments.n_obs == pytest.approx((1 + decay) / (1 - decay))


def test_a_bad_halflife_is_refused():
    for halflife in (0, -1, np.nan, "10"):
        with pytest.raises((TypeError, ValueError), match="halflife"):
            Moments(halflife=halflife)
    with pytest.raises(ValueError, match="Make both with the same"):
        Moments(halflife=3).merge(Moments().update(X))


DECAY = 0.5 ** (np.arange(len(X))[::-1] / 80)


def test_normalised_weights_leave_the_fit_alone_and_explain_its_statistics():
    model = fit(X, 2, weights=DECAY / DECAY.sum())
    assert_same_fit(model, fit(X, 2, weights=DECAY))
    for name in ("aic", "bic", "chi_square", "p_value", "rmsea", "tli", "cfi", "sphericity_p_value"):
        assert getattr(model.statistics, name) is None
        assert "w * w.sum() / (w @ w)" in model.statistics.why_undefined(name)
    assert "normalised" in model.summary()


@pytest.mark.parametrize("criterion", ["bic", "held_out", "parallel"])
def test_select_k_counts_normalised_weights_as_their_effective_number(criterion):
    with pytest.warns(FactorFitWarning, match="normalised.*effective number"):
        selection = select_k(FRAME, criterion=criterion, n_draws=10, weights=pd.Series(DECAY / DECAY.sum()))
    assert selection.k == 2
    assert selection.model.n_obs == pytest.approx(DECAY.sum() ** 2 / (DECAY @ DECAY))


def test_select_k_refuses_normalised_weights_that_it_cannot_see():
    with pytest.raises(ValueError, match="normalised"):
        select_k(Moments().update(X, weights=DECAY / DECAY.sum()))


@pytest.mark.parametrize("rows", [X, np.where(np.eye(*X.shape), np.nan, X)], ids=["complete", "gaps"])
def test_weights_that_count_for_far_fewer_rows_than_they_leave_are_pointed_out(rows):
    weights = 10 * DECAY / DECAY.sum()
    assert "normalised" in " ".join(fit(rows, 2, weights=weights).statistics.caveats())
    with pytest.warns(FactorFitWarning, match="typical weight is 0.05.*normalised"):
        select_k(rows, 1, weights=weights)
    assert fit(rows, 2, weights=DECAY).statistics.caveats() == []


def test_yesterdays_factors_are_found_again_on_the_common_variables():
    yesterday = fit(FRAME.iloc[:-1, :10], 2).rotate("varimax")
    today = fit(FRAME.iloc[:, :0:-1], 2, init=yesterday).rotate("target", target=yesterday)
    found, wanted = (model.to_frame().loc[FRAME.columns[1:10], ["F1", "F2"]] for model in (today, yesterday))
    np.testing.assert_allclose(orthogonal_procrustes(found, wanted)[0], np.eye(2), atol=1e-4)
