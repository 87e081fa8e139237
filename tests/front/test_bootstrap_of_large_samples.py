"""Draws from a model cost nothing n x n, and no more for a larger sample."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import peak_bytes, planted, planted_data

import factorfit
from factorfit._analysis.parameters import Parameters
from factorfit._front.resampling.large_sample import LargeSample

pytestmark = pytest.mark.filterwarnings("ignore::factorfit.FactorFitWarning")


def test_a_draw_has_the_mean_and_the_variances_of_wisharts():
    population, rng = Parameters.of(*planted(4, 1)), np.random.default_rng(0)
    draws = [LargeSample(population, 5000, 20, rng) for _ in range(2000)]
    matrices, sigma = np.array([draw.matmat(np.eye(4)) for draw in draws]), population.dense()
    errors = np.sqrt((sigma**2 + np.outer(sigma.diagonal(), sigma.diagonal())) / 5000)
    assert_allclose((matrices.mean(axis=0) - sigma) / errors, 0, atol=0.1)
    assert_allclose(matrices.std(axis=0), errors, rtol=0.08)
    assert_allclose(matrices[0].diagonal(), draws[0].diagonal)


@pytest.mark.parametrize("n_obs", [1000, 10**12])
def test_errors_are_those_of_normal_theory_in_little_memory(n_obs):
    n = 3000
    X = planted_data(100, n, 1)
    X[:, 1], X[:, 2] = 3 - 2 * X[:, 0], 7
    model = replace(factorfit.fit(X, 1, weights=np.full(100, 10.0)), n_obs=n_obs)
    errors, peak = peak_bytes(lambda: factorfit.bootstrap(model, n_resamples=20, n_threads=1))
    assert errors.n_failed == 0 and peak < 8 * n * n / 3
    # Among so many variables the factor is known, and a loading is a correlation with it.
    ratios = errors.loadings_se[3:, 0] / (model.uniquenesses[3:] / np.sqrt(n_obs))
    assert ratios.mean() == pytest.approx(1, abs=0.05)
    assert_allclose(errors.resamples.loadings[:, 1], -errors.resamples.loadings[:, 0])


def test_heavy_weights_on_ordinal_items_only_narrow_the_errors():
    answers = np.digitize(planted_data(500, 5, 1), [-1, 0, 1])
    plain, heavy = (
        factorfit.bootstrap(
            factorfit.fit_cov(factorfit.polychoric(answers, weights=np.full(500, each)), 1), n_resamples=60
        )
        for each in (2.0, 2e8)
    )
    assert np.median(heavy.loadings_se / plain.loadings_se) == pytest.approx(1e-4, rel=0.2)
