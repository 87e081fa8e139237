"""Data with gaps."""

import pickle
from functools import partial

import numpy as np
import pytest
import scorer
from gapped_formulas import assert_stationary, log_likelihood, with_gaps
from support import (
    assert_descends,
    assert_same_fit,
    implied,
    peak_bytes,
    planted,
    planted_data,
    recorded_warnings,
)

import factorfit
from factorfit import fit, fit_cov

pd = pytest.importorskip("pandas")
pytestmark = pytest.mark.filterwarnings("error::factorfit.FactorFitWarning")


def two_clusters(rows, n):
    """Every variable has a clear loading and clear noise, so that even a subset of rows has no zero."""
    rng = np.random.default_rng(1)
    return rng.normal(size=(rows, 2))[:, np.arange(n) % 2] + rng.normal(size=(rows, n))


X = with_gaps(two_clusters(300, 8), 0.1)
X.setflags(write=False)


@pytest.mark.parametrize("small", [(), (0.0,), (0.0, 0.0, 0.0), (0.0, 1e-9, 1e-5)])
def test_the_objective_is_the_dense_one_even_with_zeros_in_the_noise(small):
    H, d = planted(8, 3)
    d[: len(small)] = small
    with recorded_warnings():
        model = fit(X, 3, init=(H, d), method="em", tol=0, max_iter=0)
    np.testing.assert_allclose(implied(model), H @ H.T + np.diag(d), atol=1e-12)
    expected = log_likelihood(X, model.mean, implied(model))
    assert model.statistics.log_likelihood == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("rows", "n", "k", "share"), [(300, 8, 2, 0.2), (900, 20, 3, 0.7), (40, 450, 2, 0.1)]
)
def test_full_information_maximises_the_observed_likelihood(rows, n, k, share):
    data = with_gaps(planted_data(rows, n, k), share)
    model = fit(data, k)
    assert model.missing == "fiml"
    assert_stationary(data[~np.isnan(data).all(axis=1)], model)
    assert model.objective == model.history[-1]
    assert_descends(partial(fit, data, k, n_starts=1), lambda early: scorer.of_model(early, data))
    np.testing.assert_allclose(model.uniquenesses + model.communalities, 1)


def test_no_factors_means_each_columns_own_moments():
    model = fit(X, 0)
    np.testing.assert_allclose(model.mean, np.nanmean(X, axis=0))
    np.testing.assert_allclose(model.noise_variance, np.nanvar(X, axis=0))


def test_a_zero_in_the_noise_is_found_exactly():
    S = np.array([[1, 0.8, 0.8], [0.8, 1, 0.5], [0.8, 0.5, 1]])
    data = with_gaps(np.random.default_rng(0).multivariate_normal(np.zeros(3), S, 500), 0.1)
    with pytest.warns(factorfit.HeywoodWarning, match="variable 0"):
        model = fit(data, 1)
    assert model.noise_variance[0] == 0
    assert_stationary(data, model)
    with pytest.warns(factorfit.HeywoodWarning, match="floor"):
        floored = fit(data, 1, min_uniqueness=0.05)
    assert floored.converged and floored.uniquenesses[0] == pytest.approx(0.05)


def test_restarts_find_an_optimum_that_one_descent_misses(public):
    table = np.genfromtxt(public("surveys/holzinger_swineford.csv"), delimiter=",")[1:]
    with recorded_warnings():
        gaps = [with_gaps(table, 0.2, seed) for seed in range(5)]
        gains = [fit(data, 4, n_starts=1).objective - fit(data, 4).objective for data in gaps]
    assert min(gains) > -1e-9 and max(gains) > 1e-4


def test_a_start_in_the_wrong_units_does_not_fill_the_gaps():
    assert_same_fit(fit(X, 2, init=fit(X * 1e-6, 2), n_starts=2), fit(X, 2))


def test_options_carry_over():
    best = fit(X, 2)
    for method in ("aml", "em"):
        assert_same_fit(fit(X, 2, method=method), best, tol=1e-4)
    assert_same_fit(fit(X, 2, init=fit(X, 1)), best)
    assert fit(X, 2, init=best).n_iter < best.n_iter
    pinned = fit(X, 2, zero_uniqueness=[3])
    assert pinned.converged and pinned.noise_variance[3] == 0
    stopped = fit(X, 2, callback=lambda step, objective: step == 3)
    assert (stopped.stop_reason, stopped.n_iter) == ("callback", 3)
    assert fit(X, 2, tol=0, max_iter=40).n_iter == 40
    with pytest.warns(factorfit.ConvergenceWarning):
        assert fit(X, 2, max_iter=1).n_iter == 1


@pytest.mark.parametrize("missing", ["fiml", "drop", "pairwise"])
def test_weights_units_and_empty_rows(missing):
    weights, units = np.arange(300) % 3, np.logspace(-100, 100, 8)
    expected = fit(np.repeat(X, weights, axis=0), 2, missing=missing)
    padded = np.vstack([(X + 1e6) * units, np.full(8, np.nan)])
    model = fit(padded, 2, weights=[*weights, 5], missing=missing)
    np.testing.assert_allclose(model.uniquenesses, expected.uniquenesses, atol=1e-5)
    assert model.objective == pytest.approx(expected.objective)
    assert (model.n_obs, model.missing) == (expected.n_obs, missing)


@pytest.mark.parametrize("missing", ["fiml", "pairwise"])
def test_constant_and_empty_columns(missing):
    with pytest.warns(factorfit.ConstantWarning, match="variable 8"):
        model = fit(np.column_stack([X, 0 * X[:, 0] + 0.1]), 2, missing=missing)
    expected = fit(X, 2, missing=missing)
    assert (model.objective, model.divergence) == pytest.approx((expected.objective, expected.divergence))
    assert (model.mean[8], model.noise_variance[8]) == (0.1, 0)
    with pytest.raises(ValueError, match="no value at all for variable 8"):
        fit(np.column_stack([X, np.full(300, np.nan)]), 2, missing=missing)


def test_duplicate_columns_that_are_kept_are_named():
    full = planted_data(300, 8, 2)
    with pytest.warns(factorfit.UnboundedWarning, match="variables 0, 8"):
        model = fit(with_gaps(np.column_stack([full, full[:, 0]]), 0.1), 2, duplicates="keep", n_starts=1)
    assert np.isfinite(model.objective)


def test_drop_uses_the_complete_rows():
    assert_same_fit(fit(X, 2, missing="drop"), fit(X[~np.isnan(X).any(axis=1)], 2))


def test_pairwise_uses_the_correlations_of_pandas():
    spread = np.nanstd(X, axis=0)
    expected = fit_cov(pd.DataFrame(X).corr() * np.outer(spread, spread), 2)
    assert_same_fit(fit(X, 2, missing="pairwise"), expected)


def test_indefinite_pairwise_correlations_are_repaired():
    with recorded_warnings() as caught:
        fit(with_gaps(planted_data(60, 30, 2), 0.4), 2, missing="pairwise")
    assert caught[0].category is factorfit.IndefiniteWarning


def test_raise_names_a_gap():
    data = pd.DataFrame(two_clusters(200, 8), columns=list("abcdefgh"))
    assert fit(data, 2, missing="raise").missing is None
    data.loc[7, "d"] = np.nan
    with pytest.raises(ValueError, match="column 'd', row 7"):
        fit(data, 2, missing="raise")


def test_a_memory_mapped_file_with_gaps_is_not_loaded_whole(tmp_path):
    values = planted_data(40_000, 60, 2)
    values[::50, 3] = np.nan
    np.save(tmp_path / "x.npy", values)
    model, peak = peak_bytes(lambda: fit(np.load(tmp_path / "x.npy", mmap_mode="r"), 2))
    assert model.converged and peak < values.nbytes / 2


def test_the_saturated_likelihood_is_that_of_a_model_with_no_constraint():
    three = with_gaps(two_clusters(400, 6)[:, ::2], 0.2)
    model = fit(three, 1)
    assert model.divergence == pytest.approx(0, abs=1e-9)
    gain = model.statistics.log_likelihood - fit(three, 0).statistics.log_likelihood
    assert pickle.loads(pickle.dumps(fit(three, 0))).divergence == pytest.approx(gain / model.n_obs)


def test_bfi_matches_lavaan(public):
    # lavaan 0.6-14: cfa(five efa("f") factors, bfi, missing = "ml", rotation = "none"), then fitMeasures.
    model = fit(pd.read_csv(public("surveys/bfi.csv")), 5)
    assert model.converged and model.n_obs == 2800
    assert model.statistics.log_likelihood == pytest.approx(-112815.300129, abs=1e-3)
    assert 2 * 2800 * model.divergence == pytest.approx(1748.106169, abs=1e-2)
    np.testing.assert_allclose(
        model.noise_variance[:5], [1.68468, 0.82161, 0.82918, 1.56551, 0.81940], atol=1e-4
    )
    np.testing.assert_allclose(model.mean[:5], [2.413415, 4.804524, 4.604940, 4.700608, 4.561627], atol=1e-5)


def test_msq_has_no_complete_row(public):
    msq = pd.read_csv(public("surveys/msq.csv"))
    model = fit(msq, 5)
    assert model.n_obs == 3893
    assert_stationary(msq.dropna(how="all").to_numpy(), model)
    with pytest.raises(ValueError, match='no rows without a gap.*missing="fiml"'):
        fit(msq, 5, missing="drop")
    with pytest.raises(ValueError, match="no row has both"):
        fit(msq, 5, missing="pairwise")
