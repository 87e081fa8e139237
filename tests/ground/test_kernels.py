"""Each kernel path that this CPU has, against numpy."""

import numpy as np
import pytest
from support import dense_objective, implied, planted_data

import factorfit
from factorfit._ground import _core

pytestmark = pytest.mark.usefixtures("kernel_path")


@pytest.mark.parametrize("shape", [(1, 1), (5, 3), (50, 1100), (401, 97), (700, 1030), (2000, 7)], ids=str)
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_operators_multiply_as_numpy_does(shape, order, dtype):
    rng = np.random.default_rng(0)
    X = np.asarray(5 + rng.normal(size=(shape[0] + 1, shape[1])), dtype, order)
    R = np.atleast_2d(np.corrcoef(X.astype(float), rowvar=False))
    stored = np.asarray(R, dtype, order)
    np.testing.assert_allclose(_core.samples(X).correlation(), R, atol=1e-12)
    for width in (1, 3, 8, 13, 16, 22, 37):
        block = rng.normal(size=(shape[1], width))
        np.testing.assert_allclose(_core.samples(X).multiply(block), R @ block, atol=1e-10)
        np.testing.assert_allclose(_core.dense_covariance(stored).multiply(block), stored @ block, atol=1e-10)


@pytest.mark.parametrize("shape", [(200, 11), (40, 300), (500, 700)], ids=str)
@pytest.mark.parametrize("method", ["auto", "aml"])
def test_a_fit_meets_the_likelihood_equations(shape, method):
    X = planted_data(*shape, 3)
    model, S = factorfit.fit(X, 3, method=method), np.cov(X, rowvar=False, bias=True)
    assert model.objective == pytest.approx(dense_objective(S, implied(model)), abs=1e-8)
    np.testing.assert_allclose(S @ np.linalg.solve(implied(model), model.loadings), model.loadings, atol=1e-5)


@pytest.mark.parametrize("place", [(0, 1), (130, 2), (77, 130), (129, 130)])
@pytest.mark.parametrize("fault", ["not_finite", "asymmetric", "correlation"])
def test_the_check_finds_a_single_bad_entry(place, fault):
    S = np.corrcoef(planted_data(400, 131, 2), rowvar=False)
    S[place] += {"not_finite": np.nan, "asymmetric": 2e-6, "correlation": 3}[fault]
    if fault == "correlation":
        S[place[::-1]] = S[place]
    with pytest.raises(_core.InputError) as caught:
        _core.dense_covariance(S)
    assert caught.value.args[1] == fault
    assert set(caught.value.args[2:4]) == set(place)
