"""Fits with gaps that have no useful maximum end soon, say why, and give a model that can be used."""

import numpy as np
import pytest
import scorer
from gapped_formulas import with_gaps
from support import implied, planted_data, recorded_warnings

import factorfit
from factorfit import fit

pytestmark = pytest.mark.filterwarnings("ignore::factorfit.FactorFitWarning")


def ratings():
    """Most films are rated by few people."""
    rng = np.random.default_rng(0)
    X = planted_data(500, 800, 3)
    X[rng.random(X.shape) > np.exp(rng.normal(-3, 1, 800))] = np.nan
    return X[:, np.isfinite(X).any(axis=0)]


def rare_words(rows=150, n=1500, texts=10):
    """Each of a few texts has many words that no other has."""
    rng = np.random.default_rng(0)
    X = rng.poisson(0.05, (rows, n)).astype(float)
    X[:, :400] = np.arange(rows)[:, np.newaxis] == np.arange(400) % texts
    return with_gaps(X, 0.05)


@pytest.mark.parametrize("make", [ratings, rare_words])
def test_a_hopeless_fit_ends_in_few_reads_and_points_to_the_prior(make):
    X, steps = make(), []
    with recorded_warnings() as caught:
        model = fit(X, 8, callback=lambda step, _: steps.append(step))
    assert model.stop_reason == "unbounded" and model.n_products < 500 and steps.count(1) == 1
    reasons = [str(warning.message) for warning in caught if warning.category is factorfit.UnboundedWarning]
    assert reasons and all("prior=True" in reason for reason in reasons)
    assert np.isfinite(model.logdet()) and np.isfinite(model.solve(np.ones(X.shape[1]))).all()


def test_more_steps_never_raise_the_objective():
    models = [fit(rare_words(), 8, max_iter=steps, n_starts=1) for steps in (2, 10, 40)]
    assert [model.duplicates for model in models] == [()] * 3
    assert models[0].objective > models[1].objective >= models[2].objective


def test_shrinkage_converges_though_variables_lack_the_rows_that_make_the_factors():
    model = fit(rare_words(texts=5), 5, shrinkage=0.05, duplicates="keep", n_starts=1)
    assert model.converged and model.n_iter < 300
    # More such texts than factors make saddles, and rounding decides how soon a descent leaves them.
    assert fit(rare_words(), 5, shrinkage=0.05, duplicates="keep", n_starts=1).converged


def test_two_forms_give_a_regular_model_though_each_has_a_zero():
    met = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(80, 1)) + rng.normal(size=(80, 7)) * [0.05, 1, 1, 1, 1, 1, 0.05]
        X[:40, :2] = X[40:, 5:] = np.nan
        model = fit(X, 1)
        met += len(model.heywood) == 2
        assert model.converged and np.count_nonzero(model.noise_variance == 0) <= 1
        assert model.objective == pytest.approx(scorer.of_model(model, X), abs=1e-7)
        np.testing.assert_allclose(implied(model) @ model.solve(np.ones(7)), 1, atol=1e-4)
    assert met >= 2
