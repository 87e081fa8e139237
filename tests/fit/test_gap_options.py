"""Shrinkage, duplicates and a mean of zero, in data with gaps."""

from functools import partial

import numpy as np
import pytest
import scorer
from gapped_formulas import dense_derivatives, log_likelihood, with_gaps
from support import assert_descends, implied, planted_data, recorded_warnings

import factorfit
from factorfit import fit, fit_cov

pytestmark = pytest.mark.filterwarnings("error::factorfit.FactorFitWarning")

FULL = planted_data(300, 10, 2) + 0.5
X = with_gaps(FULL, 0.2)
X.setflags(write=False)


@pytest.mark.parametrize("method", ["auto", "aml", "em"])
def test_each_step_lowers_the_penalised_likelihood(method):
    independent = np.diag(np.nanvar(X, axis=0))

    def score(model):
        return 0.8 * scorer.of_model(model, X) + 0.2 * scorer.of_matrix(
            independent, model.loadings, model.noise_variance
        )

    assert_descends(partial(fit, X, 2, shrinkage=0.2, method=method, n_starts=1), score)


@pytest.mark.parametrize(
    "options", [{}, {"zero_uniqueness": [3]}, {"center": False}, {"method": "aml"}, {"method": "em"}], ids=str
)
def test_shrinkage_minimises_the_penalised_likelihood(options):
    rho, center = 0.2, options.get("center", True)
    model = fit(X, 2, shrinkage=rho, **options)
    variances = np.nanvar(X, axis=0) if center else np.nanmean(X**2, axis=0)
    H, d, inverse = model.loadings, model.noise_variance, np.linalg.inv(implied(model))
    in_sigma = (inverse - inverse * variances @ inverse) / 2
    in_mean, in_loadings, in_noise = dense_derivatives(X, model.mean, H, d)
    assert model.converged
    np.testing.assert_allclose(center * in_mean, 0, atol=1e-5)
    np.testing.assert_allclose((1 - rho) * in_loadings + 2 * rho * in_sigma @ H, 0, atol=1e-5)
    np.testing.assert_allclose(((1 - rho) * in_noise + rho * in_sigma.diagonal())[d > 0], 0, atol=1e-5)
    assert model.statistics.log_likelihood == pytest.approx(log_likelihood(X, model.mean, implied(model)))


def test_shrinkage_can_be_chosen_with_gaps():
    data = with_gaps(planted_data(400, 150, 3), 0.2)
    with recorded_warnings():
        plain, shrunk = (fit(data[:30], 3, shrinkage=shrinkage) for shrinkage in (0, "auto"))
    assert shrunk.logpdf(data[30:]).mean() > plain.logpdf(data[30:]).mean()


@pytest.mark.parametrize("method", ["auto", "aml", "em", "lpd"])
def test_a_mean_of_zero(method):
    model = fit(X, 2, center=False, method=method)
    _, in_loadings, in_noise = dense_derivatives(X, np.zeros(10), model.loadings, model.noise_variance)
    assert model.converged and not model.mean.any()
    assert max(np.abs(in_loadings).max(), np.abs(in_noise).max()) < 1e-5
    assert model.statistics.log_likelihood == pytest.approx(log_likelihood(X, 0, implied(model)))


def test_a_mean_of_zero_holds_for_the_saturated_model_and_for_pairs():
    three = with_gaps(np.random.default_rng(3).normal(1, 1, (400, 3)), 0.2)
    assert fit(three, 1, center=False).divergence == pytest.approx(0, abs=1e-9)
    seen, values = 1.0 * np.isfinite(X), np.nan_to_num(X)
    squares, spread = (values**2).T @ seen, np.sqrt(np.nanmean(X**2, axis=0))
    S = values.T @ values / np.sqrt(squares * squares.T) * np.outer(spread, spread)
    with recorded_warnings():
        np.testing.assert_allclose(
            implied(fit(X, 2, center=False, missing="pairwise")), implied(fit_cov(S, 2))
        )


@pytest.mark.parametrize("layout", [np.asarray, np.asfortranarray, np.float32])
@pytest.mark.parametrize("options", [{}, {"shrinkage": 0.1}, {"weights": np.arange(300) % 3}], ids=list)
def test_a_group_counts_once_whichever_member_a_row_has(layout, options):
    others = with_gaps(FULL[:, [1, 1]], 0.2, seed=5) * [-2, 0.5] + [3, 0]
    data = layout(np.column_stack([X, others, X[:, 4] + 1]))
    pooled = X.copy()
    pooled[:, 1] = np.where(np.isnan(data[:, [1, 10, 11]]).all(axis=1), np.nan, FULL[:, 1])
    with pytest.warns(factorfit.DuplicateWarning):
        model = fit(data, 2, **options)
    expected = fit(pooled, 2, **options)
    assert [list(group) for group in model.duplicates] == [[1, 10, 11], [4, 12]]
    np.testing.assert_allclose(implied(model)[:10, :10], implied(expected), atol=1e-4)
    np.testing.assert_allclose(
        model.mean[10:], expected.mean[[1, 1, 4]] * [-2, 0.5, 1] + [3, 0, 1], atol=1e-4
    )
    np.testing.assert_allclose(model.loadings[10], -2 * model.loadings[1], rtol=1e-5)
    for figure in ("log_likelihood", "df", "srmr", "sphericity_chi_square"):
        found = getattr(model.statistics, figure)
        assert found == pytest.approx(getattr(expected.statistics, figure), rel=1e-4)


@pytest.mark.parametrize("share", [0.001, 0.05, 0.2])
def test_copies_among_many_genotypes(share):
    traits = planted_data(400, 500, 3)
    codes = np.digitize((traits - traits.mean(axis=0)) / traits.std(axis=0), [-0.5, 0.5])
    with pytest.warns(factorfit.DuplicateWarning):
        model = fit(with_gaps(np.column_stack([codes, 2 - codes[:, :40]]), share), 3)
    assert [list(group) for group in model.duplicates] == [[i, 500 + i] for i in range(40)]


def test_a_copy_that_the_search_misses_is_merged_once_it_unbounds_the_fit():
    full = planted_data(2000, 8, 2)
    data = np.column_stack([full, full[:, 0]])
    data[np.arange(64) * 2000 // 64, 8] = np.nan
    with pytest.warns(factorfit.DuplicateWarning):
        model = fit(data, 2)
    assert model.converged and model.objective == pytest.approx(fit(full, 2).objective)


def test_columns_that_agree_in_a_few_rows_only_are_no_copies():
    data = np.column_stack([X, FULL[:, 0] + np.random.default_rng(2).normal(size=300)])
    data[:150, 10] = data[152:, 0] = np.nan
    assert not fit(data, 2).duplicates
