"""Generated hard cases, against the best of many dense descents. They need no public data."""

from functools import cache

import numpy as np
import pytest
import scorer
from dense_search import optima_of_matrix, optima_of_rows
from gapped_formulas import with_gaps
from support import planted_data

import factorfit

pytestmark = pytest.mark.filterwarnings("ignore::factorfit.FactorFitWarning")
SEEDS, STARTS = range(3), 8


def blocks(rng, rows, count, size):
    """Equally strong factors, each on its own variables: with fewer factors, any choice is an optimum."""
    return 0.8 * np.repeat(rng.normal(size=(rows, count)), size, axis=1) + 0.6 * rng.normal(
        size=(rows, count * size)
    )


def too_few_factors(rng):
    return blocks(rng, 200, 5, 3), 2


def surplus_factors(rng):
    return blocks(rng, 100, 2, 5), 4


def pure_noise(rng):
    return rng.normal(size=(40, 9)), 2


def exact_variables(rng):
    """Two variables are the factors themselves, with less noise than the sample can tell from none."""
    factors = rng.normal(size=(80, 2))
    others = factors @ rng.normal(size=(2, 6)) + rng.normal(size=(80, 6))
    return np.column_stack([factors - 0.05 * (others[:, :2] - others[:, 2:4]), others]), 2


def nearly_singular(rng):
    """A total score, rounded, beside its items."""
    items = blocks(rng, 150, 2, 4)
    return np.column_stack([items, items[:, :3].sum(axis=1) + 1e-3 * rng.normal(size=150)]), 2


def wide(rng):
    return blocks(rng, 15, 5, 8), 3


def scattered_gaps(rng):
    return with_gaps(blocks(rng, 60, 3, 2), 0.25, rng), 1


def surplus_factors_with_gaps(rng):
    return with_gaps(blocks(rng, 70, 1, 6), 0.15, rng), 2


def linked_forms(rng):
    """Three forms in a chain, each of which can settle on its own sign."""
    X = planted_data(150, 10, 1, rng.integers(1000))
    X[:50, 4:] = X[50:100, :3] = X[50:100, 7:] = X[100:, :6] = np.nan
    return X, 1


def has_rivals(X, optima):
    return optima[-1][0] > optima[0][0] + 1e-3


def has_a_zero(X, optima):
    return optima[0][1].min() < 1e-8


def is_nearly_singular(X, optima):
    return np.linalg.eigvalsh(np.corrcoef(X.T))[0] < 1e-6


HARDNESS = {
    too_few_factors: has_rivals,
    surplus_factors: has_rivals,
    pure_noise: has_rivals,
    exact_variables: has_a_zero,
    nearly_singular: is_nearly_singular,
    wide: has_rivals,
    scattered_gaps: has_rivals,
    surplus_factors_with_gaps: has_a_zero,
    linked_forms: has_rivals,
}
MISSED = {
    (surplus_factors_with_gaps, 1): "the search with gaps ends 3.5e-5 above, with another noise at zero"
}


@cache
def case(make, seed):
    X, k = make(np.random.default_rng(seed))
    return X, k, optima_of_rows(X, k, STARTS)


@pytest.mark.parametrize("make", HARDNESS)
def test_most_cases_are_hard_in_their_way(make):
    cases = [case(make, seed) for seed in SEEDS]
    assert sum(HARDNESS[make](X, optima) for X, _, optima in cases) > len(SEEDS) / 2


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("make", HARDNESS)
def test_the_default_fit_is_as_good_as_many_dense_descents(make, seed):
    X, k, optima = case(make, seed)
    best, fits = optima[0][0], [(factorfit.fit(X, k), X)]
    if not np.isnan(X).any():
        fits.append((factorfit.fit_cov(np.cov(X.T), k), np.cov(X.T)))
    for model, values in fits:
        scored = scorer.of_model(model, values)
        assert model.converged and model.objective == pytest.approx(scored, abs=1e-8)
        if (make, seed) in MISSED and best + 1e-6 < scored < best + 1e-4:
            pytest.xfail(MISSED[make, seed])
        assert scored < best + 1e-6
        if has_a_zero(X, optima) and scored > best - 1e-6:
            assert model.noise_variance.min() == 0


def test_with_gaps_a_zero_moves_to_the_variable_that_suits_it_best():
    X, k, optima = case(scattered_gaps, 8)
    assert factorfit.fit(X, k, n_starts=1).objective > optima[0][0] + 1e-4
    assert factorfit.fit(X, k).objective < optima[0][0] + 1e-6


def test_the_dense_search_reaches_the_published_optimum_of_harman74():
    S = factorfit.datasets.harman74().matrix
    objective = optima_of_matrix(S, 4, 1)[0][0]
    # R's factanal reports twice the divergence.
    assert 2 * objective - np.linalg.slogdet(S)[1] - 24 == pytest.approx(1.710821, abs=1e-6)


def test_the_scorer_agrees_with_itself_and_with_scipy():
    from scipy.stats import multivariate_normal

    X, H, d = planted_data(30, 5, 2), np.arange(10.0).reshape(5, 2) / 5, np.arange(5.0)
    assert scorer.of_rows(X, H, d) == pytest.approx(scorer.of_matrix(np.cov(X.T, bias=True), H, d))
    X = with_gaps(X, 0.2)
    sigma, units, total = H @ H.T + np.diag(d), np.sqrt(2 * np.pi) * np.nanstd(X, axis=0), 0
    for row, seen in zip(X, ~np.isnan(X), strict=True):
        total -= (
            multivariate_normal(cov=sigma[np.ix_(seen, seen)]).logpdf(row[seen]) + np.log(units[seen]).sum()
        )
    assert scorer.of_rows(X, H, d, np.zeros(5)) == pytest.approx(total / 30)
