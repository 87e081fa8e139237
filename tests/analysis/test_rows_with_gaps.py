"""Rows that each have their own gaps, against dense formulas and exact rational arithmetic."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg
from test_lowrank import exact_inverse, rational

import factorfit
from factorfit import FactorModel
from factorfit._analysis.parameters import Parameters, SingularModelError

METHODS = ["regression", "bartlett", "ten_berge"]


def draws(rng, H, D, count, share=0.0):
    rows = rng.standard_normal((count, H.shape[1])) @ H.T + rng.standard_normal((count, len(D))) * np.sqrt(D)
    return np.where(rng.random(rows.shape) < share, np.nan, rows)


def dense_weights(H, D, seen, method, T):
    """The map from a row's entries to its rotated scores, and the scores' expected squared errors."""
    cov = (H @ H.T + np.diag(D))[np.ix_(seen, seen)]
    weights = np.linalg.solve(cov, H[seen]).T
    power = {"regression": 0, "bartlett": -1, "ten_berge": -0.5}[method]
    weights = linalg.fractional_matrix_power(weights @ H[seen], power).real @ weights
    miss = np.hstack([weights @ H[seen] - np.eye(H.shape[1]), weights * np.sqrt(D[seen])])
    return np.linalg.solve(T, weights), (np.linalg.solve(T, miss) ** 2).sum(axis=1)


@pytest.mark.parametrize(
    ("small", "twins"),
    [
        ([], 0),
        ([0], 0),
        ([0, 0, 0], 0),
        ([1e-9, 0, 1e-4], 0),
        ([1e-300, 1e-15], 0),
        ([1e-7] * 6, 0),
        ([1e-9] * 3, 3),
    ],
)
@pytest.mark.parametrize("share", [0.2, 0.7])
def test_against_rational_arithmetic(small, twins, share):
    rng = np.random.default_rng(len(small))
    H, D = rng.standard_normal((8, 3)), np.concatenate([small, rng.uniform(0.2, 1, 8 - len(small))])
    H[:twins] = H[0]
    rows = draws(rng, H, D, 12, share)
    matrix = Parameters.of(H, D)
    densities, scores = (
        matrix.measure(rows, as_log_density=True),
        matrix.scores(rows, "regression"),
    )
    for row, density, score in zip(rows, densities, scores, strict=True):
        seen = ~np.isnan(row)
        inverse, logdet = exact_inverse(H[seen], D[seen])
        solved = inverse @ rational(row[seen])
        distance = float(rational(row[seen]) @ solved)
        assert density == pytest.approx(-(seen.sum() * np.log(2 * np.pi) + logdet + distance) / 2, abs=1e-9)
        assert_allclose(score, (rational(H[seen]).T @ solved).astype(float), atol=1e-10)


def test_gaps_that_take_nearly_all_the_information_lose_no_digits():
    rng = np.random.default_rng(0)
    H, D = rng.standard_normal((12, 1)), np.array([1e-11] * 3 + [1.0] * 9)
    rows = draws(rng, H, D, 5)
    rows[:, :3] = np.nan
    expected = FactorModel.from_parameters(H[3:], D[3:]).logpdf(rows[:, 3:])
    assert_allclose(FactorModel.from_parameters(H, D).logpdf(rows), expected, rtol=1e-13)


def test_a_singular_model_has_regular_marginals():
    H, D = np.array([[1.0], [2.0], [1.0]]), np.array([0, 0, 1.0])
    matrix = Parameters.of(H, D)
    assert_allclose(matrix.measure(np.array([[np.nan, 4, 3.0]]), as_log_density=False), 4 + 1)
    with pytest.raises(SingularModelError):
        matrix.measure(np.array([[2, 4, np.nan]]), as_log_density=False)


@pytest.mark.parametrize("small", [[], [0, 1e-5], [1e-6] * 8])
@pytest.mark.parametrize("method", METHODS)
def test_scores_and_their_variances_against_dense_formulas(method, small):
    rng = np.random.default_rng(1)
    H, D = rng.standard_normal((30, 4)), np.concatenate([small, rng.uniform(0.3, 1, 30 - len(small))])
    T = np.eye(4) + 0.3 * rng.standard_normal((4, 4))
    rows = np.vstack([draws(rng, H, D, 30), draws(rng, H, D, 20, 0.1), draws(rng, H, D, 20, 0.55)])
    matrix = replace(Parameters.of(H, D), loadings=H @ T, rotation_matrix=T)
    scores, variances = matrix.scores(rows, method), matrix.score_variances(rows, method)
    for row, score, variance in zip(rows, scores, variances, strict=True):
        weights, errors = dense_weights(H, D, ~np.isnan(row), method, T)
        assert_allclose(score, weights @ row[~np.isnan(row)], atol=1e-7)
        assert_allclose(variance, errors, rtol=1e-7, atol=1e-10)


def questionnaire(correlation):
    pattern = np.kron(np.eye(3), np.full((4, 1), 0.8))
    return pattern @ np.linalg.cholesky(np.full((3, 3), correlation) + (1 - correlation) * np.eye(3))


@pytest.mark.parametrize("rows", [None, 300, 5000])
@pytest.mark.parametrize(("rotation", "correlation"), [("varimax", 0.0), ("oblimin", 0.4)])
@pytest.mark.parametrize("method", METHODS[1:])
def test_a_factor_without_items_is_nan_and_the_others_are_scored(method, rotation, correlation, rows):
    rng = np.random.default_rng(2)
    H, D = questionnaire(correlation), np.full(12, 0.36)
    fitted = factorfit.fit(draws(rng, H, D, rows), 3) if rows else factorfit.fit_cov(H @ H.T + np.diag(D), 3)
    model = fitted.rotate(rotation)
    lost = np.abs(model.loadings[8:]).sum(axis=0).argmax()
    kept = np.arange(3) != lost
    X = draws(rng, H, D, 50)
    X[:, 8:] = np.nan
    scores = model.scores(X, method)
    assert np.isnan(scores[:, lost]).all()

    # The same method for the two other factors, with what is left of the third as part of the noise.
    root = np.linalg.cholesky(model.phi[np.ix_(kept, kept)])
    loadings = np.linalg.solve(root, model.structure[:8, kept].T).T
    weights = np.linalg.solve(model.covariance()[:8, :8], loadings).T
    power = linalg.fractional_matrix_power(weights @ loadings, -1 if method == "bartlett" else -0.5)
    centred = X[:, :8] - (model.mean[:8] if rows else 0)
    assert_allclose(scores[:, kept], centred @ (root @ power @ weights).T, atol=1e-9)


def test_one_item_is_enough_for_a_factor():
    model = FactorModel.from_parameters(questionnaire(0.0), np.full(12, 0.36))
    row = np.full(12, np.nan)
    row[[0, 4]] = 0.8, -1.6
    assert_allclose(model.scores(row, "bartlett"), [1, -2, np.nan])


def test_layouts_types_and_threads_give_the_same_bits():
    rng = np.random.default_rng(3)
    H, D = rng.standard_normal((300, 6)), np.append([0, 1e-8], rng.uniform(0.3, 1, 298))
    complete = draws(rng, H, D, 601).astype(np.float32)
    holed = np.where((rng.random(complete.shape) < 0.1) & (np.arange(601) > 200)[:, None], np.nan, complete)

    def everything(matrix, arrange):
        rows, block = arrange(holed), arrange(complete).T
        density = matrix.measure(rows, as_log_density=True)
        return density, matrix.scores(rows, "bartlett"), matrix.solve(block), matrix.matvec(block)

    expected = everything(Parameters.of(H, D, n_threads=1), lambda X: X.astype(np.float64))
    shared = Parameters.of(H, D, n_threads=3)
    layouts = [np.asarray, np.asfortranarray, lambda X: np.repeat(X[::-1], 2, axis=1)[::-1, ::2]]
    with ThreadPoolExecutor(3) as pool:
        for results in pool.map(lambda arrange: everything(shared, arrange), layouts):
            for actual, wanted in zip(results, expected, strict=True):
                assert_array_equal(actual, wanted)
