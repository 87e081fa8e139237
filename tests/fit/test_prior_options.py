"""The prior with each kind of input and option, and what its model does."""

import json
import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import factorfit
from factorfit.sklearn import FactorAnalysis

RNG = np.random.default_rng(0)
X = RNG.normal(size=(90, 3)) @ RNG.normal(size=(3, 40)) + RNG.normal(size=(90, 40)) + 2
GAPPED = np.where(RNG.random(X.shape) < 0.2, np.nan, X)
S = np.cov(X.T, bias=True)
both = pytest.mark.parametrize("x", [X, GAPPED], ids=["complete", "gaps"])


def assert_same(model, other, tolerance=1e-3):
    assert model.loadings.shape == other.loadings.shape
    np.testing.assert_allclose(model.covariance(), other.covariance(), atol=tolerance)


@both
def test_no_k_turns_it_on_and_k_does_not(x):
    assert factorfit.fit(x).prior
    assert not factorfit.fit(x, 3).prior


def test_the_most_factors_do_not_pass_for_all_that_there_are():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(600, 104)) @ rng.normal(size=(104, 400)) + rng.normal(size=(600, 400))
    with pytest.warns(factorfit.FactorFitWarning, match="found 100 factors.*larger k with prior=True"):
        assert factorfit.fit(x).loadings.shape[1] == 100
    assert factorfit.fit(x, 110, prior=True).loadings.any(axis=0).sum() == 104


@both
@pytest.mark.parametrize("k", [0, 2, 7])
def test_factors_that_the_data_do_not_support_are_empty(x, k):
    loadings = factorfit.fit(x, k, prior=True).loadings
    assert loadings.any(axis=0).tolist() == [j < 3 for j in range(k)]


@both
def test_weights_are_repeated_rows(x):
    weights = np.arange(len(x)) % 3
    model = factorfit.fit(x, weights=weights, tol=1e-10)
    repeated = factorfit.fit(np.repeat(x, weights, axis=0), tol=1e-10)
    assert_same(model, repeated)
    assert model.objective == pytest.approx(repeated.objective, abs=1e-5)


@both
def test_without_centring_the_mean_is_a_factor(x):
    model = factorfit.fit(x, center=False)
    assert model.loadings.shape[1] == 4
    assert not model.mean.any()


@both
def test_a_warm_start_of_any_size_reaches_the_same_model(x):
    model = factorfit.fit(x, tol=1e-10)
    for start in (model, factorfit.fit(X, 1), factorfit.fit(X, 6, min_uniqueness=0.05)):
        assert_same(factorfit.fit(x, init=start, tol=1e-10), model)
    assert factorfit.fit(x, init=model).history[0] < model.history[1]
    assert factorfit.fit(x, 2, prior=True, init=model).loadings.shape == (40, 2)


@both
def test_it_stops_when_asked(x):
    seen = []
    model = factorfit.fit(x, callback=lambda step, objective: seen.append(objective) or step == 2)
    assert (model.stop_reason, seen) == ("callback", model.history[1:].tolist())
    with pytest.warns(factorfit.ConvergenceWarning):
        assert factorfit.fit(x, max_iter=1).n_iter == 1


def test_inputs_without_rows_agree():
    import dask.array

    model = factorfit.fit_cov(S, n_obs=len(X), tol=1e-10)
    moments = factorfit.Moments()
    moments.update(X)
    assert_same(factorfit.fit(moments, tol=1e-10), model)
    assert_same(factorfit.fit(dask.array.from_array(X, chunks=(30, 40)), tol=1e-10), model)
    assert_same(factorfit.fit_cov(aslinearoperator(S), n_obs=len(X), diagonal=S.diagonal(), tol=1e-10), model)


def test_sparse_rows_are_weighed_as_dense_ones_are():
    x = np.where(X > 3, X, 0)
    x[:3] *= 5
    x = np.c_[x, 2 * x[:, 0], np.zeros(len(x))]
    with pytest.warns(factorfit.DuplicateWarning), pytest.warns(factorfit.ConstantWarning):
        assert_same(factorfit.fit(sparse.csr_array(x), tol=1e-10), factorfit.fit(x, tol=1e-10), 1e-2)


@pytest.mark.parametrize("weights", [None, np.full(300, 2.0), np.arange(300) % 2 + 1.0])
def test_dense_rows_that_are_mostly_one_value_fit_as_sparse_ones_do(weights):
    rng = np.random.default_rng(0)
    x = np.maximum(rng.normal(size=(300, 2)) @ rng.choice([-1, 1], (2, 60)) + rng.normal(size=(300, 60)), 3)
    model, other = (factorfit.fit(a, 2, prior=True, weights=weights) for a in (x, sparse.csr_array(x - 3)))
    assert model.objective == pytest.approx(other.objective, abs=1e-3)
    assert model.statistics.log_likelihood == pytest.approx(other.statistics.log_likelihood, rel=1e-3)


@pytest.mark.parametrize(
    "option",
    [
        {"shrinkage": 0.1},
        {"shrinkage": "auto"},
        {"method": "em"},
        {"n_starts": 3},
        {"zero_uniqueness": [0]},
        {"min_uniqueness": 0.01},
    ],
)
def test_options_of_the_likelihood_are_refused(option):
    with pytest.raises(ValueError, match=f"{next(iter(option))} does not go with the prior"):
        factorfit.fit(X, **option)


def test_what_the_prior_lacks_is_named():
    with pytest.raises(TypeError, match="needs k"):
        factorfit.fit(X, prior=False)
    with pytest.raises(ValueError, match="Pass n_obs"):
        factorfit.fit_cov(S)
    with pytest.raises(ValueError, match="Weights count rows"):
        factorfit.fit(X, weights=np.full(len(X), 0.01))


@both
def test_statistics_that_need_the_maximum_say_so(x):
    model = factorfit.fit(x)
    for name in ("aic", "bic", "chi_square", "p_value", "rmsea", "rmsea_interval", "tli", "cfi"):
        assert getattr(model.statistics, name) is None
        assert "prior" in model.statistics.why_undefined(name)
    assert model.statistics.log_likelihood == pytest.approx(model.logpdf(x).sum())
    np.testing.assert_allclose(model.uniquenesses + model.communalities, 1)
    assert "prior" in str(model.summary())


def test_the_divergence_is_that_of_the_model():
    model = factorfit.fit(X)
    ratio = np.linalg.solve(model.covariance(), S)
    assert model.divergence == pytest.approx((np.trace(ratio) - np.linalg.slogdet(ratio)[1] - 40) / 2)


def test_it_rotates_saves_and_resamples(tmp_path):
    model = factorfit.fit(GAPPED).rotate("oblimin")
    model.save(tmp_path / "model.npz")
    assert json.loads(np.load(tmp_path / "model.npz")["header"].item())["version"] == 3
    for again in (factorfit.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(model))):
        assert again.prior
        assert again.statistics.aic is None
        np.testing.assert_array_equal(again.impute(GAPPED), model.impute(GAPPED))
    for rows in (None, GAPPED):
        assert 0 < factorfit.bootstrap(model, rows, n_resamples=8).uniquenesses_se.max() < 0.3


def test_the_likelihoods_warnings_lead_to_it():
    scarce = GAPPED.copy()
    scarce[4:, 0] = np.nan
    for x, k in ((scarce, 4), (X[:4], 3), (X[:, :4], 3)):
        with pytest.warns(Warning) as caught:
            factorfit.fit(x, k)
        assert any("prior=True" in str(warning.message) for warning in caught)
        assert factorfit.fit(x, k, prior=True).converged


def test_scikit_learns_estimator_has_it():
    assert FactorAnalysis("auto").fit_transform(GAPPED).shape == (90, 3)
    assert FactorAnalysis(5, prior=True).fit(X).components_.any(axis=1).sum() == 3
    noise = np.random.default_rng(0).normal(size=(50, 20))
    np.testing.assert_array_equal(FactorAnalysis("auto").fit_transform(noise), np.zeros((50, 1)))
