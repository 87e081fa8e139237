"""HH' + D against exact rational arithmetic, which no conditioning can upset."""

import math
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose

from factorfit._analysis.parameters import Parameters, SingularModelError

rational = np.vectorize(Fraction, otypes=[object])


def exact_inverse(factors, noise):
    """The inverse, in fractions, and the log-determinant, by Gauss-Jordan elimination."""
    n = len(noise)
    table = np.hstack(
        [rational(factors) @ rational(factors).T + rational(np.diag(noise)), rational(np.eye(n))]
    )
    logdet = 0.0
    for i in range(n):
        logdet += math.log(table[i, i])
        row = table[i] / table[i, i]
        table -= np.outer(table[:, i], row)
        table[i] = row
    return table[:, n:], logdet


@pytest.mark.parametrize("empty_columns", [0, 2])
@pytest.mark.parametrize(
    ("k", "small"),
    [
        (0, []),
        (3, []),
        (3, [0]),
        (3, [0, 0, 0]),
        (3, [1e-9]),
        (3, [1e-9, 0, 1e-4]),
        (3, [1e-30, 1e-15, 1e-300]),
        (7, [0] * 7),
    ],
)
def test_everything_is_accurate_to_rounding(k, small, empty_columns):
    rng = np.random.default_rng(k + len(small))
    factors = np.hstack([np.zeros((8, empty_columns)), rng.standard_normal((8, k))])
    noise = rng.permutation(np.concatenate([small, rng.uniform(0.2, 1, 8 - len(small))]))
    block = rng.standard_normal((8, 2))
    inverse, logdet = exact_inverse(factors, noise)
    solved = inverse @ rational(block)
    posterior = rational(np.eye(k + empty_columns)) - rational(factors).T @ inverse @ rational(factors)

    matrix = Parameters.of(factors, noise)
    assert matrix.logdet() == pytest.approx(logdet, abs=1e-12)
    for actual, expected in [
        (matrix.solve(block), solved),
        (matrix.mahalanobis(block), (rational(block) * solved).sum(axis=0)),
        (matrix.inverse_diagonal(), np.diag(inverse)),
        (matrix.posterior_mean(block), rational(factors).T @ solved),
        (matrix.posterior_covariance(), posterior),
    ]:
        assert_allclose(actual, expected.astype(float), rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize("twins", [False, True])
def test_a_nearly_singular_matrix_keeps_its_digits(twins):
    rng = np.random.default_rng(0)
    factors, noise = rng.standard_normal((8, 2)), np.array([1e-9] * 5 + [1.0] * 3)
    if twins:
        factors[1:5] = factors[0]
    draws = factors @ rng.standard_normal((2, 3)) + np.sqrt(noise)[:, None] * rng.standard_normal((8, 3))
    inverse, logdet = exact_inverse(factors, noise)
    solved = inverse @ rational(draws)

    # A dense Cholesky factor, at a condition number of 1e10, has six digits here.
    matrix = Parameters.of(factors, noise)
    assert matrix.logdet() == pytest.approx(logdet, abs=1e-10)
    assert_allclose(
        matrix.mahalanobis(draws), (rational(draws) * solved).sum(axis=0).astype(float), rtol=1e-10
    )
    assert_allclose(matrix.solve(draws), solved.astype(float), rtol=1e-8)
    assert_allclose(matrix.inverse_diagonal(), np.diag(inverse).astype(float), rtol=1e-10)


@pytest.mark.parametrize("rows", [[[1, 2], [0.3, 0.6], [1, 1]], [[1, 0], [0, 1], [1, 1]]])
def test_dependent_variables_without_noise_are_singular(rows):
    matrix = Parameters.of(np.array([*rows, [1.0, 3.0]]), np.array([0, 0, 0, 1.0]))
    assert matrix.logdet() == -np.inf
    with pytest.raises(SingularModelError, match=r"position [012] has no noise"):
        matrix.solve(np.ones((4, 1)))
