"""What `fit_cov` does with each kind of dense matrix."""

import re

import numpy as np
import pytest
from support import (
    assert_same_fit,
    dense_objective,
    implied,
    peak_bytes,
    planted_covariance,
    planted_data,
    polars_frame,
    recorded_warnings,
)

import factorfit
from factorfit import fit_cov

pd = pytest.importorskip("pandas")
pytestmark = pytest.mark.filterwarnings("error::factorfit.FactorFitWarning")

NAMES = list("abcdefgh")
S = np.round(1000 * planted_covariance(8, 2))
S.setflags(write=False)
LARGE = planted_covariance(700, 2)
LARGE.setflags(write=False)


def labelled(matrix=S):
    return pd.DataFrame(matrix, index=NAMES, columns=NAMES, copy=True)


def changed(matrix, value, *places):
    matrix = matrix.copy()
    for place in places:
        matrix[place] = value
    return matrix


def correlations(matrix):
    return matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))


@pytest.mark.parametrize("matrix", [S, np.round(1000 * LARGE)], ids=["small", "large"])
@pytest.mark.parametrize(
    "form",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        np.ma.masked_array,
        pd.DataFrame,
        polars_frame,
        lambda A: A.astype(int),
        lambda A: A.astype(">f8"),
        lambda A: np.kron(A, np.ones((2, 2)))[::2, ::2],
        lambda A: pd.DataFrame(A).astype("Int64"),
    ],
)
def test_every_form_gives_the_fit_of_a_clean_array(form, matrix):
    assert_same_fit(fit_cov(form(matrix), 2), fit_cov(matrix, 2))


@pytest.mark.parametrize("matrix", [S, LARGE], ids=["small", "large"])
def test_float32(matrix):
    model = fit_cov(matrix.astype(np.float32), 2, full_check=True)
    np.testing.assert_allclose(model.uniquenesses, fit_cov(matrix, 2).uniquenesses, atol=1e-3)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("order", "CF")
def test_a_large_matrix_is_not_copied(order, dtype):
    matrix = np.array(correlations(LARGE), dtype, order=order)
    assert peak_bytes(lambda: fit_cov(matrix, 2))[1] < matrix.nbytes / 10


@pytest.mark.parametrize("change", [np.asarray, np.tril, lambda A: A.astype(">f8")])
def test_a_memory_mapped_matrix_is_never_loaded_whole(tmp_path, change):
    matrix = planted_covariance(1200, 2)
    np.save(tmp_path / "s.npy", change(matrix))
    model, peak = peak_bytes(lambda: fit_cov(np.load(tmp_path / "s.npy", mmap_mode="r"), 2))
    assert peak < matrix.nbytes / 2
    assert_same_fit(model, fit_cov(matrix, 2))


def test_units_do_not_matter():
    units = np.logspace(-100, 100, 8)
    model, expected = fit_cov(S * np.outer(units, units), 2), fit_cov(S, 2)
    np.testing.assert_allclose(model.uniquenesses, expected.uniquenesses, atol=1e-6)
    np.testing.assert_allclose(model.loadings / units[:, None], expected.loadings, atol=1e-4)
    assert model.divergence == pytest.approx(expected.divergence)


@pytest.mark.parametrize("matrix", [S, LARGE], ids=["small", "large"])
@pytest.mark.parametrize("blank", [0.0, np.nan])
@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_one_triangle_is_completed(turn, blank, matrix):
    triangle = turn(np.where(np.tri(len(matrix), dtype=bool), matrix, blank))
    before = triangle.copy()
    assert_same_fit(fit_cov(triangle, 2), fit_cov(matrix, 2))
    np.testing.assert_array_equal(triangle, before)


def test_a_triangle_may_be_typed_as_growing_rows():
    assert_same_fit(fit_cov([row[: i + 1] for i, row in enumerate(S.tolist())], 2), fit_cov(S, 2))


def test_a_diagonal_matrix_may_have_a_triangle_of_nan():
    triangle = np.where(np.tri(5, dtype=bool), np.eye(5), np.nan)
    np.testing.assert_allclose(implied(fit_cov(triangle, 0)), np.eye(5))


@pytest.mark.parametrize("matrix", [S, LARGE], ids=["small", "large"])
def test_asymmetry_from_rounding_is_averaged(matrix):
    skew = np.triu(np.full(matrix.shape, 4e-7), 1)
    model = fit_cov(correlations(matrix) + skew - skew.T, 2)
    assert model.objective == pytest.approx(dense_objective(correlations(matrix), implied(model)), abs=1e-9)


def test_real_asymmetry_names_the_worst_pair():
    matrix = correlations(S)
    matrix[0, 1] += 1e-5
    matrix[5, 2] += 1e-3
    with pytest.raises(ValueError, match=r"not symmetric.*('c' and 'f'|'f' and 'c') differ by 0\.001"):
        fit_cov(labelled(matrix), 2)


def test_rows_are_aligned_to_columns_by_label():
    model = fit_cov(labelled().loc[list("hbfcadeg")], 2)
    assert model.names == tuple(NAMES)
    assert_same_fit(model, fit_cov(S, 2))


def test_labels_on_one_side_are_enough():
    assert fit_cov(pd.DataFrame(S, columns=NAMES), 2).names == tuple(NAMES)
    assert fit_cov(pd.DataFrame(S, index=NAMES), 2).names == tuple(NAMES)


def test_a_label_that_the_rows_lack_is_named():
    with pytest.raises(ValueError, match="index of S lacks variable 'c'"):
        fit_cov(labelled().rename(index={"c": "z"}), 2)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (changed(S, np.nan, (4, 1)), "nan in row 'e', column 'b'"),
        (changed(S, np.inf, (1, 4)), "inf in row 'b', column 'e'"),
        (changed(S, np.nan, (3, 3)), "nan in row 'd', column 'd'"),
        (changed(np.eye(8), np.nan, (4, 1)), "nan in row 'e', column 'b'"),
        (changed(np.tril(S), np.nan, (4, 1)), "nan in row 'e', column 'b'"),
        (changed(np.where(np.tri(8), S, np.nan), np.nan, (4, 1)), "nan in row 'e', column 'b'"),
        (changed(S, -1.0, (2, 2)), "variable 'c' the negative variance -1"),
        (changed(correlations(S), 1.2, (0, 3), (3, 0)), r"'[ad]' and '[ad]' a correlation of 1\.2"),
        (changed(S, 0.0, (2, 2)), "'c'.*one has a variance of 0"),
    ],
)
def test_a_faulty_entry_is_named(matrix, message):
    with pytest.raises(ValueError, match=message):
        fit_cov(labelled(matrix), 2)


def test_a_masked_entry_is_named():
    with pytest.raises(ValueError, match="row 4, column 1"):
        fit_cov(np.ma.masked_array(S, changed(np.zeros((8, 8)), 1, (4, 1))), 2)


@pytest.mark.parametrize("rows", [300, 8])
def test_data_points_to_fit(rows):
    with pytest.raises(ValueError, match="call fit, not fit_cov"):
        fit_cov(planted_data(rows, 8, 2), 2)


def test_a_zero_variance_is_a_constant():
    with pytest.warns(factorfit.ConstantWarning, match="variable 'c'"):
        model = fit_cov(labelled(changed(S, 0.0, np.s_[2, :], np.s_[:, 2])), 2)
    assert model.objective == pytest.approx(fit_cov(np.delete(np.delete(S, 2, 0), 2, 1), 2).objective)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("n", [60, 600])
def test_a_singular_matrix_is_fitted_as_it_is(n, dtype):
    data = planted_data(25, n, 2)
    model = fit_cov(np.cov(data.T, bias=True).astype(dtype), 2, full_check=True)
    assert_same_fit(model, factorfit.fit(data, 2), tol=1e-5 if dtype == np.float64 else 1e-3)
    assert model.divergence == np.inf


@pytest.mark.parametrize(("n", "full_check"), [(40, False), (600, True)])
def test_an_indefinite_matrix_is_repaired(n, full_check):
    rounded = np.round(np.corrcoef(planted_data(n // 2, n, 2).T), 2)
    eigenvalues, vectors = np.linalg.eigh(rounded)
    clipped = correlations((vectors * np.maximum(eigenvalues, 0)) @ vectors.T)
    with pytest.warns(factorfit.IndefiniteWarning, match=re.escape(f"{eigenvalues[0]:.3g}")):
        model = fit_cov(9 * rounded, 2, full_check=full_check)
    assert model.objective == pytest.approx(dense_objective(9 * clipped, implied(model)))


def test_a_large_matrix_is_repaired_when_the_solver_meets_a_negative_direction():
    signs = np.where(np.arange(600) % 2, 1.0, -1.0)
    matrix = changed(0.3 - 0.3 * np.outer(signs, signs), 1.0, np.diag_indices(600))
    with recorded_warnings() as caught:
        model = fit_cov(matrix, 2)
    assert factorfit.IndefiniteWarning in [warning.category for warning in caught]
    assert np.isfinite(model.objective)


@pytest.mark.parametrize("name", ["burt", "gorsuch", "harman_burt"])
def test_published_indefinite_tables(public, name):
    table = pd.read_csv(public(f"matrices/{name}.csv"), index_col=0)
    with recorded_warnings() as caught:
        model = fit_cov(table, 2)
    assert caught[0].category is factorfit.IndefiniteWarning
    assert np.isfinite(model.objective) and np.isfinite(model.loadings).all()
