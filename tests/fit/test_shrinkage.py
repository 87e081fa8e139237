"""Fits of (1 - rho) S + rho diag(S), and the choice of rho."""

import dask.array as da
import numpy as np
import pytest
from kinds_of_data import each_kind, each_shape
from scipy import sparse, stats
from support import assert_same_fit, dense_objective, implied, peak_bytes, planted_data, recorded_warnings

import factorfit
from factorfit import Moments, fit, fit_cov, select_k
from factorfit.sklearn import FactorAnalysis

X = planted_data(200, 10, 2)
TRAIN, TEST = np.split(planted_data(430, 300, 3), [30])


def shrunk(rows, rho):
    S = np.cov(rows, rowvar=False, bias=True)
    return (1 - rho) * S + rho * np.diag(S.diagonal())


@each_kind
@each_shape
def test_the_fit_is_that_of_the_shrunk_matrix(fit_kind, shape):
    rows = planted_data(*shape, 2)
    model = fit_kind(rows, 2, shrinkage=0.3)
    assert model.converged and model.shrinkage == 0.3
    assert_same_fit(model, fit_cov(shrunk(rows, 0.3), 2))
    assert model.objective == pytest.approx(dense_objective(shrunk(rows, 0.3), implied(model)))
    law = stats.multivariate_normal(rows.mean(axis=0), implied(model))
    assert model.statistics.log_likelihood == pytest.approx(law.logpdf(rows).sum())


def test_nothing_n_by_n_is_formed():
    rows = planted_data(20, 20_000, 2)
    model, peak = peak_bytes(lambda: fit(rows, 2, shrinkage="auto"))
    assert model.converged and model.shrinkage > 0 and peak < 10 * rows.nbytes


def test_the_statistics_are_of_the_data_and_tests_are_undefined():
    model, plain = fit(X, 2, shrinkage=0.3), fit(X, 2)
    assert model.divergence == pytest.approx(factorfit.divergence(shrunk(X, 0), model))
    assert model.statistics.kmo == plain.statistics.kmo
    assert model.statistics.sphericity_chi_square == plain.statistics.sphericity_chi_square
    for name in ("chi_square", "p_value", "rmsea", "tli", "cfi"):
        assert "shrinkage=0" in model.statistics.why_undefined(name)
    assert "shrinkage=0.3" in repr(model) and "Shrinkage: 0.3" in model.summary()


def test_a_saved_model_keeps_its_shrinkage(tmp_path):
    model = fit(TRAIN, 3, shrinkage=0.3).rotate("varimax")
    model.save(tmp_path / "model.npz")
    again = factorfit.load(tmp_path / "model.npz")
    assert again.shrinkage == 0.3 and again.statistics.bic == model.statistics.bic


def test_auto_predicts_nearly_as_well_as_hindsight():
    def held_out(shrinkage):
        return fit(TRAIN, 3, shrinkage=shrinkage).logpdf(TEST).mean()

    plain, best = held_out(0), max(map(held_out, [0.01, 0.02, 0.04, 0.06, 0.1, 0.15, 0.2, 0.3]))
    assert held_out("auto") - plain > 0.85 * (best - plain) > 5


def test_auto_is_repeatable_and_the_same_for_sparse_rows():
    model = fit(TRAIN, 3, shrinkage="auto")
    np.testing.assert_array_equal(fit(TRAIN, 3, shrinkage=model.shrinkage).loadings, model.loadings)
    assert fit(sparse.csc_array(TRAIN), 3, shrinkage="auto").shrinkage == pytest.approx(
        model.shrinkage, rel=0.1
    )
    padded = np.vstack([TRAIN, 1e3 * TEST[:5]])
    weighted = fit(padded, 3, weights=np.arange(35) < 30, shrinkage="auto")
    assert weighted.shrinkage == pytest.approx(model.shrinkage, rel=0.1)


def test_auto_predicts_better_from_rows_with_gaps():
    rows = np.where(np.random.default_rng(0).random(TRAIN.shape) < 0.15, np.nan, TRAIN)
    plain, shrunk = (fit(rows, 3, n_starts=1, shrinkage=shrinkage) for shrinkage in (0, "auto"))
    assert shrunk.converged and shrunk.logpdf(TEST).mean() > plain.logpdf(TEST).mean() + 5


def test_auto_can_choose_none():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(3000, 1)) + rng.normal(size=(3000, 6))
    assert fit(rows, 1, shrinkage="auto").shrinkage == 0
    assert fit(TRAIN, 0, shrinkage="auto").shrinkage == 0


@pytest.mark.parametrize("criterion", ["bic", "held_out", "parallel"])
@pytest.mark.parametrize("shrinkage", [0.05, "auto"])
def test_select_k_takes_it(criterion, shrinkage):
    model = select_k(TRAIN, criterion=criterion, n_draws=10, shrinkage=shrinkage).model
    assert model.loadings.shape[1] == 3 and model.shrinkage > 0


def test_the_estimator_takes_it():
    estimator = FactorAnalysis(3, shrinkage="auto").fit(TRAIN)
    assert estimator.shrinkage_ == fit(TRAIN, 3, shrinkage="auto").shrinkage
    assert estimator.score(TEST) > FactorAnalysis(3).fit(TRAIN).score(TEST) + 5
    assert estimator.loglike_[-1] == pytest.approx(estimator.score_samples(TRAIN).sum())


@pytest.mark.parametrize("shrinkage", [-0.1, 1, np.nan, "lw", True, [0.1]])
def test_a_bad_shrinkage_is_refused(shrinkage):
    with pytest.raises((TypeError, ValueError), match="shrinkage must be"):
        fit(X, 2, shrinkage=shrinkage)


def test_auto_needs_rows():
    for call, given in ((fit_cov, shrunk(X, 0)), (fit, Moments().update(X)), (fit, da.from_array(X))):
        with pytest.raises(ValueError, match='shrinkage="auto" holds rows out.*a number'):
            call(given, 2, shrinkage="auto")
    with pytest.raises(ValueError, match="a part of the rows.*only 1 row.*as a number"):
        fit(X[:2], 1, shrinkage="auto")


def test_auto_takes_variables_that_are_constant_without_some_rows():
    rare = np.column_stack([X[:, :3], np.eye(len(X), 3)])
    with recorded_warnings():
        assert fit(rare, 5, shrinkage="auto").loadings.shape == (6, 5)
        assert fit(rare, 2, shrinkage="auto", zero_uniqueness=[4]).noise_variance[4] == 0


def test_it_bounds_the_likelihood_of_dependent_variables():
    rows = np.column_stack([X, X[:, :2] @ [[1, 1, 2], [1, -1, 1]]])
    with pytest.warns(factorfit.UnboundedWarning, match="set shrinkage"):
        fit(rows, 4, zero_uniqueness=[0, 1])
    assert fit(rows, 4, zero_uniqueness=[0, 1], shrinkage=1e-3).converged


def test_auto_reports_a_fault_of_the_input_as_it_is():
    with pytest.raises(ValueError, match="^zero_uniqueness has 'nobody'"):
        fit(X, 2, shrinkage="auto", zero_uniqueness=["nobody"])
