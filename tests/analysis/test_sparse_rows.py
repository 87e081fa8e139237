"""Distances and densities of sparse rows, which the core takes from their stored entries."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

from factorfit import FactorModel


def model_and_rows(k, small=(), large_mean=0.0):
    rng = np.random.default_rng(k)
    H, D, mean = rng.normal(size=(40, k)), rng.uniform(0.3, 1, 40), rng.normal(size=40) / 4
    X = rng.normal(size=(30, 40)) * (rng.random((30, 40)) < 0.1)
    D[: len(small)] = small
    X[:, 7] += large_mean
    mean[7] += large_mean
    return FactorModel.from_parameters(H, D, mean=mean), X


@pytest.mark.parametrize("large_mean", [0, 1e7])
@pytest.mark.parametrize(("k", "small"), [(0, []), (3, []), (4, [0, 1e-9, 1e-4])])
def test_no_row_is_made_dense_and_the_density_is_scipys(k, small, large_mean):
    model, X = model_and_rows(k, small, large_mean)
    expected = stats.multivariate_normal(model.mean, model.covariance()).logpdf(X)
    rows = sparse.csr_array(X)
    assert_allclose(model._parameters.measure_sparse(rows, as_log_density=True), expected, rtol=1e-9)
    assert_allclose(model.logpdf(rows), expected, rtol=1e-9)
    assert_allclose(model.mahalanobis(rows), model.mahalanobis(X), rtol=1e-10)


def test_rows_with_gaps_or_next_to_the_mean_keep_their_digits():
    model, X = model_and_rows(3)
    X[0, 5], X[1], X[2] = np.nan, model.mean + 1e-9, 0
    assert_allclose(model.mahalanobis(sparse.csr_array(X)), model.mahalanobis(X), rtol=1e-10)
    assert model.logpdf(sparse.csr_array(X[:0])).shape == (0,)
