"""Inputs that are not dense: scipy's linear operators and sparse matrices."""

import numpy as np
import pytest
from support import assert_same_fit, peak_bytes, planted, planted_covariance, planted_data

import factorfit
from factorfit import fit, fit_cov

sparse = pytest.importorskip("scipy.sparse")
linalg = pytest.importorskip("scipy.sparse.linalg")
pytestmark = pytest.mark.filterwarnings("error::factorfit.FactorFitWarning")

S = planted_covariance(300, 3)
COUNTS = np.maximum(np.round(planted_data(400, 30, 2)), 0)


def operator(multiply, n=300):
    return linalg.LinearOperator((n, n), matvec=multiply, matmat=multiply, dtype=float)


@pytest.mark.parametrize("n", [9, 300])
def test_an_operator_gives_the_dense_fit(n):
    part = S[:n, :n]
    only_vectors = linalg.LinearOperator((n, n), matvec=part.dot)
    for given in (linalg.aslinearoperator(part), only_vectors):
        model, expected = fit_cov(given, 2, diagonal=np.diag(part)), fit_cov(part, 2)
        assert_same_fit(model, expected)
        assert model.divergence == pytest.approx(expected.divergence)


def test_a_planted_operator_is_recovered():
    H, d = planted(20_000, 3)
    given = operator(lambda V: H @ (H.T @ V) + d[:, None] * V, 20_000)
    model = fit_cov(given, 3, diagonal=(H**2).sum(axis=1) + d)
    np.testing.assert_allclose(model.noise_variance, d, rtol=1e-4)


@pytest.mark.parametrize("error", [ValueError("mine"), KeyError("mine"), KeyboardInterrupt(), MemoryError()])
def test_an_operators_exception_arrives_intact(error):
    calls = []

    def multiply(block):
        calls.append(1)
        if len(calls) == 2:
            raise error
        return S @ block

    with pytest.raises(type(error)) as caught:
        fit_cov(operator(multiply), 3, diagonal=np.diag(S))
    assert caught.value is error and caught.traceback[-1].name == "multiply"


@pytest.mark.parametrize(
    ("multiply", "diagonal", "error", "message"),
    [
        (S.dot, None, TypeError, "diagonal="),
        (S.dot, np.ones(299), ValueError, "299 entries"),
        (S.dot, np.r_[np.ones(299), np.nan], ValueError, "nan for variable 299"),
        (S.dot, np.r_[np.ones(299), -1], ValueError, "variable 299 the negative variance"),
        (lambda V: (S @ V)[1:], np.diag(S), ValueError, "same shape"),
        (lambda V: S @ V * 1j, np.diag(S), ValueError, "real numbers"),
        (lambda V: S @ V * np.nan, np.diag(S), ValueError, "not finite"),
        (np.tril(S).dot, np.diag(S), ValueError, "not symmetric"),
        (lambda V: -S @ V, np.diag(S), ValueError, "not positive semidefinite"),
    ],
)
def test_a_faulty_operator_is_refused(multiply, diagonal, error, message):
    with pytest.raises(error, match=message):
        fit_cov(operator(multiply), 3, diagonal=diagonal)


def test_a_change_behind_an_operator_is_noticed():
    matrix = S.copy()
    model = fit_cov(operator(matrix.dot), 3, diagonal=np.diag(S))
    matrix[[3, 7], [7, 3]] = 0
    with pytest.raises(ValueError, match="changed since the fit"):
        _ = model.divergence


def test_an_operator_points_to_fit_cov():
    with pytest.raises(TypeError, match="call fit_cov"):
        fit(operator(S.dot), 3)


def test_a_sparse_covariance():
    assert_same_fit(fit_cov(sparse.csr_array(S), 3), fit_cov(S, 3))


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("kind", ["array", "matrix"])
@pytest.mark.parametrize("form", ["csr", "csc", "coo", "bsr", "dia", "dok", "lil"])
def test_every_sparse_format_gives_the_dense_fit(form, kind):
    model = fit(getattr(sparse, f"{form}_{kind}")(COUNTS.astype(np.uint8)), 2)
    assert_same_fit(model, fit(COUNTS, 2))
    np.testing.assert_allclose(model.mean, COUNTS.mean(axis=0))


def test_sparse_float32_with_weights():
    weights = np.arange(400) % 3
    model = fit(sparse.csc_array(COUNTS.astype(np.float32)), 2, weights=weights)
    assert_same_fit(model, fit(np.repeat(COUNTS, weights, axis=0), 2), tol=1e-4)


def test_duplicate_and_unsorted_entries_are_summed_in_a_copy():
    clean = sparse.csr_array(COUNTS[:, ::-1])
    arrays = np.repeat(clean.data / 2, 2), np.repeat(29 - clean.indices, 2), 2 * clean.indptr
    given = sparse.csr_array(tuple(array.copy() for array in arrays), shape=COUNTS.shape)
    assert_same_fit(fit(given, 2), fit(COUNTS, 2))
    for after, before in zip((given.data, given.indices, given.indptr), arrays, strict=True):
        np.testing.assert_array_equal(after, before)


def test_sparse_data_is_never_made_dense():
    rng = np.random.default_rng(0)
    rows, n, each = 20_000, 2000, 10
    columns = rng.integers(0, n // 2, (rows, each)) + n // 2 * (np.arange(rows) % 2)[:, None]
    given = sparse.coo_array((np.ones(rows * each), (np.repeat(np.arange(rows), each), columns.ravel())))
    model, peak = peak_bytes(lambda: fit(given, 1))
    assert model.converged and peak < 8 * rows * n / 20


def test_an_empty_sparse_column_is_a_constant():
    with pytest.warns(factorfit.ConstantWarning, match="variable 30"):
        fit(sparse.csr_array(np.column_stack([COUNTS, np.zeros(400)])), 2)


def test_gaps_in_sparse_data_can_only_be_dropped():
    values = COUNTS.copy()
    values[5, 7] = np.nan
    with pytest.raises(ValueError, match='column 7, row 5.*missing="drop"'):
        fit(sparse.csc_array(values), 2)
    model = fit(sparse.csc_array(values), 2, missing="drop")
    assert (model.missing, model.n_obs) == ("drop", 399)
    assert_same_fit(model, fit(np.delete(values, 5, axis=0), 2))
