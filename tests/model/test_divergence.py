"""`factorfit.divergence` against the textbook formula."""

import tracemalloc

import numpy as np
import pytest
from made_models import made_model
from paper_formulas import close, definite, kl, parameters, sigma

import factorfit
from factorfit import divergence


def pair(seed=0):
    """Two models of eight variables, with different k and some zeros in D."""
    rng = np.random.default_rng(seed)
    (H, D, _), (G, E, _) = parameters(rng, 8, 3), parameters(rng, 8, 2)
    D[[1, 4]] = E[6] = 0
    return (H, D), (G, E)


def both_forms(H, D, **fields):
    return made_model(H, D, **fields), sigma(H, D)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("exponent", [0, 100])
def test_models_and_matrices_in_any_units(seed, exponent):
    (H, D), (G, E) = pair(seed)
    x, y = np.random.default_rng(seed).standard_normal((2, 8))
    plain = kl(sigma(H, D), sigma(G, E))
    shift = (x - y) @ np.linalg.solve(sigma(G, E), x - y) / 2
    unit = np.logspace(-exponent, exponent, 8)
    for a in both_forms(H * unit[:, None], D * unit**2, mean=x):
        assert 0 <= divergence(a, a) < 1e-11
        for b in both_forms(G * unit[:, None], E * unit**2):
            close(divergence(a, b), plain)
            close(divergence(a, b, mean_a=x * unit, mean_b=y * unit), plain + shift)
            close(divergence(a, b, mean_b=(y - x) * unit), plain + shift)


def test_one_variable_by_hand():
    close(divergence([[1]], [[4]], mean_a=[3], mean_b=[1]), np.log(2) + (1 + 4) / 8 - 1 / 2)


def test_it_is_the_divergence_that_a_fit_reports():
    table = factorfit.datasets.harman74()
    model = factorfit.fit_cov(table, 4)
    close(divergence(table, model), model.divergence)
    close(divergence(table.matrix, model.rotate("promax")), model.divergence)


def test_labels_are_matched():
    pandas = pytest.importorskip("pandas")
    (H, D), (G, E) = pair()
    names, order = np.array(list("abcdefgh")), np.random.default_rng(0).permutation(8)
    a, mean = made_model(H, D, names=tuple("abcdefgh")), np.arange(8.0)
    expected = divergence(sigma(H, D), sigma(G, E), mean_b=mean)
    model = made_model(G[order], E[order], names=tuple(names[order].tolist()))
    frame = pandas.DataFrame(sigma(G, E), index=names, columns=names).iloc[::-1, order]
    for b in (model, frame):
        close(divergence(a, b, mean_b=mean[order]), expected)
        close(divergence(a, b, mean_b=pandas.Series(mean, index=names)), expected)
    with pytest.raises(ValueError, match="b lacks variable 'a'"):
        divergence(a, made_model(G, E, names=tuple("zbcdefgh")))


def test_a_constant_is_left_out_only_if_both_sides_have_it():
    (H, D), (G, E) = pair()
    for a in both_forms(np.insert(H, 2, 0, axis=0), np.insert(D, 2, 0)):
        for b in both_forms(np.insert(G, 2, 0, axis=0), np.insert(E, 2, 0)):
            close(divergence(a, b), kl(sigma(H, D), sigma(G, E)))
        with pytest.raises(ValueError, match="b is not positive definite.*variable 2"):
            divergence(np.eye(9), a)


def test_two_large_models_need_nothing_square():
    n = 100_000
    H = np.random.default_rng(0).standard_normal((n, 2))
    a, b = made_model(H, np.ones(n)), made_model(H * np.sqrt(2), np.full(n, 2.0))
    tracemalloc.start()
    value = divergence(a, b)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    close(value, n * (np.log(2) - 0.5) / 2)
    assert peak < 30 * H.nbytes


@pytest.mark.parametrize(
    ("b", "options", "message"),
    [
        (np.eye(4), {}, "a has 3 variables and b has 4"),
        (np.ones((3, 2)), {}, r"b must be a square matrix, but its shape is \(3, 2\)"),
        (np.ones((3, 3)), {}, "b is not positive definite: variable 1"),
        (np.diag([1, 1, -1]), {}, "b is not positive definite: variable 2"),
        (np.tri(3), {}, "b is not symmetric"),
        (np.diag([1, np.inf, 1]), {}, r"b\[1, 1\] is inf"),
        (made_model(np.ones((3, 1)), np.array([0, 0, 1.0])), {}, "b is not positive definite"),
        (np.eye(3), {"mean_a": [1, 2]}, "mean_a has 2 entries"),
        (np.eye(3), {"mean_b": [1, np.nan, 2]}, r"mean_b\[1\] is nan"),
    ],
)
def test_bad_input_is_named(b, options, message):
    with pytest.raises(ValueError, match=message):
        divergence(definite(np.random.default_rng(0), 3), b, **options)
