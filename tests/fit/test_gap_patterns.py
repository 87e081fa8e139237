"""Patterns of gaps that hide the optimum, or leave a part of the model undetermined."""

from itertools import product

import numpy as np
import pytest
from gapped_formulas import assert_stationary, log_likelihood, with_gaps
from support import implied, planted_data, recorded_warnings

import factorfit
from factorfit import fit

pytestmark = pytest.mark.filterwarnings("error::factorfit.FactorFitWarning")


def test_two_groups_that_share_ten_variables():
    rng = np.random.default_rng(0)
    H = rng.normal(size=(150, 5))
    X = rng.normal(size=(900, 5)) @ H.T + rng.normal(size=(900, 150))
    X[:450, 80:] = X[450:, :70] = np.nan
    model = fit(X, 5)
    assert model.converged and model.statistics.log_likelihood > -111463.785


def test_two_groups_that_share_nothing_are_named():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 2)) @ rng.normal(size=(2, 40)) + rng.normal(size=(400, 40))
    X[:200, 20:] = X[200:, :20] = np.nan
    with pytest.warns(
        factorfit.IdentifiabilityWarning, match="between 2 groups.*variables 0, 1.*variables 20, 21"
    ):
        model = fit(X, 2)
    apart = fit(X[:200, :20], 2), fit(X[200:, 20:], 2)
    assert model.statistics.log_likelihood == pytest.approx(-12217.83, abs=0.01)
    assert model.statistics.log_likelihood == pytest.approx(sum(m.statistics.log_likelihood for m in apart))


def test_pairs_that_are_never_seen_together_count_nowhere():
    rng = np.random.default_rng(1)
    ability, difficulty = rng.normal(size=(300, 1)), np.linspace(-2.5, 2.5, 50)
    X = 1.0 * (rng.random((300, 50)) < 1 / (1 + np.exp(-1.7 * (ability - difficulty))))
    X[abs(difficulty - ability - 0.5 * rng.normal(size=(300, 1))).argsort(1).argsort(1) >= 15] = np.nan
    with recorded_warnings():
        model = fit(X, 1)
    assert model.statistics.log_likelihood >= -2906.05
    assert model.statistics.df == 544


def test_unseen_pairs_have_no_residual():
    X = planted_data(900, 9, 1)
    X[:450, 6:] = X[450:, :3] = np.nan
    model = fit(X, 1)
    saturated = model._record.sample.correlation()
    spread = np.sqrt(implied(model).diagonal())
    residuals = saturated - implied(model) / np.outer(spread, spread)
    seen = np.tril(np.isfinite(X).T @ np.isfinite(X))
    assert model.statistics.df == 27 - 9
    assert model.statistics.srmr == pytest.approx(np.sqrt(np.mean(residuals[seen] ** 2)))


def chain(rng, k):
    """Groups of rows in a line, each of which shares a few variables with the next, or none."""
    groups, own, shared = rng.integers(2, 10), rng.integers(2 * k + 4, 20), rng.integers(0, 2 * k + 2)
    starts = np.repeat(np.arange(groups) * own, rng.integers(60, 120))[:, np.newaxis]
    columns = np.arange(groups * own + shared)
    return (columns >= starts) & (columns < starts + own + shared)


def band(rng, k):
    """Each row has a window of the variables, and the windows slide."""
    n, width = rng.integers(40, 160), rng.integers(2 * k + 6, 24)
    starts = rng.integers(-width // 2, n - width // 2, size=(120 * n // width, 1))
    return (np.arange(n) >= starts) & (np.arange(n) < starts + width)


def long_band(rng, k):
    """So narrow and thinly seen that the first joining of its groups is often wrong."""
    n, width = rng.integers(200, 400), rng.integers(2 * k + 4, 25)
    starts = rng.integers(-width // 2, n - width // 2, size=(60 * n // width, 1))
    return (np.arange(n) >= starts) & (np.arange(n) < starts + width)


# With the last two seeds, the wrong reflection lies at none of the thinnest links.
DESIGNS = [*product([chain, band], range(12)), *product([long_band], [0, 1, 2, 3, 35, 91])]


@pytest.mark.parametrize(("design", "seed"), DESIGNS)
def test_the_default_is_no_worse_than_a_descent_from_the_truth(design, seed):
    rng = np.random.default_rng(seed)
    k = 1 + seed % 4
    seen = design(rng, k)
    seen = seen[rng.permutation(len(seen))][:, rng.permutation(seen.shape[1])]
    H, d = rng.normal(size=(seen.shape[1], k)), rng.uniform(0.5, 1.5, seen.shape[1])
    X = rng.normal(size=(len(seen), k)) @ H.T + np.sqrt(d) * rng.normal(size=seen.shape)
    X[~seen] = np.nan
    with recorded_warnings():
        model, from_truth = fit(X, k), fit(X, k, init=(H, d), n_starts=1)
    assert model.converged and model.objective <= from_truth.objective + 1e-6


@pytest.mark.parametrize("count", [2, 4])
def test_a_variable_that_could_be_fitted_exactly_is_named_and_left_independent(count):
    X = planted_data(200, 30, 3)
    X[count:, 7] = np.nan
    with pytest.warns(factorfit.UnboundedWarning, match=f"variable 7 has {count} values.*Drop it"):
        model = fit(X, 3)
    assert model.stop_reason == "unbounded" and not model.loadings[7].any()
    assert model.noise_variance[7] == pytest.approx(np.nanvar(X[:, 7]))
    rest = fit(np.delete(X, 7, axis=1), 3)
    np.testing.assert_allclose(np.delete(model.noise_variance, 7), rest.noise_variance, rtol=1e-4)


def test_a_scarce_variable_is_named_and_the_remedy_works():
    X = planted_data(200, 30, 4)
    X[7:, 7] = np.nan
    with recorded_warnings() as caught:
        fit(X, 4)
    assert any("variable 7 has 7 values" in str(w.message) and "k = 2" in str(w.message) for w in caught)
    assert fit(X, 2).converged


def test_stocks_with_twelve_months_are_named(public):
    X = np.load(public("gaps/nyse_monthly.npz"))["X"]
    with recorded_warnings() as caught:
        model = fit(X, 10, max_iter=20)
    assert np.isfinite(model.objective) and any("has 12 values" in str(w.message) for w in caught)


def test_unanimous_votes_are_constants(public):
    X = np.load(public("gaps/senate109.npz"))["X"]
    with recorded_warnings() as caught:
        model = fit(X, 1)
    unanimous = np.nanmin(X, axis=0) == np.nanmax(X, axis=0)
    assert unanimous.sum() == 101 and factorfit.ConstantWarning in [w.category for w in caught]
    np.testing.assert_array_equal(np.diag(implied(model)) == 0, unanimous)


@pytest.mark.parametrize("layout", [np.asarray, np.asfortranarray, np.float32])
def test_late_listings_in_any_layout_and_on_any_threads(layout):
    X = with_gaps(planted_data(500, 130, 6), 0.01).astype(np.float32).astype(float)
    for column in range(0, 130, 3):
        X[: 3 * column, column] = np.nan
    one, two = (fit(layout(X), 4, n_threads=threads) for threads in (1, 2))
    np.testing.assert_array_equal(one.loadings, two.loadings)
    assert one.statistics.log_likelihood == pytest.approx(log_likelihood(X, one.mean, implied(one)))
    if layout is np.asarray:
        assert_stationary(X, one)


@pytest.mark.parametrize("kind", ["scattered", "blocks", "no noise"])
def test_many_factors_end_at_the_true_optimum_on_any_threads(kind):
    # Such fits take most steps on an estimate, which blocks of gaps and low noise can each defeat.
    rng = np.random.default_rng(0)
    noise = np.r_[0 if kind == "no noise" else 2, np.full(119, 2)]
    X = rng.normal(size=(300, 20)) @ rng.normal(size=(20, 120)) + noise * rng.normal(size=(300, 120))
    X = with_gaps(X, 0.15 if kind == "blocks" else 0.3)
    if kind == "blocks":
        X[:100, :50] = np.nan
    with recorded_warnings():
        model, threaded = (fit(X, 20, n_threads=threads, n_starts=1) for threads in (1, 3))
    assert np.all(np.diff(model.history) <= 0)
    assert_stationary(X, model)
    assert np.array_equal(model.loadings, threaded.loadings)
    assert (model.noise_variance[0] == 0) == (kind == "no noise")
