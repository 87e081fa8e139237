"""Warm starts from one fit to the next, as in rolling windows or a mixture's EM."""

import dask.array as da
import numpy as np
import pytest
from gapped_formulas import with_gaps
from scipy import sparse
from support import planted_data

import factorfit
from factorfit import fit

pytestmark = pytest.mark.filterwarnings("ignore::factorfit.FactorFitWarning")


def congruences(a, b):
    first, second = (each.loadings / np.sqrt(each.covariance().diagonal())[:, np.newaxis] for each in (a, b))
    return (first / np.linalg.norm(first, axis=0)).T @ (second / np.linalg.norm(second, axis=0))


@pytest.mark.parametrize("share", [0, 0.1])
def test_signs_do_not_flip_along_rolling_windows(share):
    rng = np.random.default_rng(0)
    loadings = np.column_stack([np.ones(20), np.tile([0.6, -0.6], 10)])  # The second factor sums to zero.
    X = with_gaps(rng.normal(size=(900, 2)) @ loadings.T + rng.normal(size=(900, 20)), share)
    previous, flips = fit(X[:200], 2), 0
    for start in range(50, 700, 50):
        model = fit(X[start : start + 200], 2, init=previous)
        assert (congruences(previous, model).diagonal() > 0.8).all()
        flips += congruences(model, fit(X[start : start + 200], 2))[1, 1] < 0
        previous = model
    assert flips > 0


@pytest.mark.parametrize("k", [2, 3, 4])
def test_a_factor_keeps_its_sign_in_another_place_and_with_another_k(k):
    X = planted_data(500, 30, 3)
    cold = fit(X, 3)
    start = factorfit.FactorModel.from_parameters(-cold.loadings[:, ::-1], cold.noise_variance)
    assert (congruences(cold, fit(X, k, init=start)).diagonal() < -0.9).all()


def gapped(X):
    return np.where(np.arange(X.shape[1]) == 3, X, with_gaps(X, 0.1))


@pytest.mark.parametrize("weight", [1e-20, 1e-50, 1e-100, 1e-305])
@pytest.mark.parametrize("shape", [(200, 10), (60, 600)])
@pytest.mark.parametrize("kind", [np.asarray, gapped, sparse.csr_array, da.from_array])
def test_a_variable_may_vary_only_where_the_weight_is_tiny(kind, shape, weight):
    X, weights = planted_data(*shape, 2), np.ones(shape[0])
    X[:, 3], weights[7] = np.arange(shape[0]) == 7, weight
    X = kind(X)
    whole, others = fit(X, 2), np.arange(shape[1]) != 3
    expected = fit(X, 2, weights=weights.round())
    for start in (None, whole):
        model = fit(X, 2, weights=weights, init=start)
        assert model.converged and model.noise_variance[3] < 1e-20
        np.testing.assert_allclose(model.uniquenesses[others], expected.uniquenesses[others], atol=1e-4)
    np.testing.assert_allclose(fit(X, 2, init=model).uniquenesses, whole.uniquenesses, atol=1e-4)


def test_a_start_in_wholly_other_units_is_still_refused():
    X = planted_data(100, 6, 1)
    with pytest.raises(ValueError, match="other units"):
        fit(1e-20 * X, 1, init=fit(X, 1))
