"""Statements of the paper that are wrong as printed: a counterexample to each, and what is right."""

import numpy as np
import paper_formulas as paper
import pytest
from numpy.linalg import inv, matrix_rank
from paper_formulas import close, definite, parameters, sigma

from factorfit import theory


@pytest.fixture(params=range(3))
def start(request):
    """Seven variables and three factors."""
    rng = np.random.default_rng(request.param)
    return definite(rng, 7), *parameters(rng, 7, 3)


def test_the_log_likelihood_needs_its_factors():
    stats = pytest.importorskip("scipy.stats")
    rng = np.random.default_rng(0)
    X, model = rng.standard_normal((40, 3)), definite(rng, 3)
    terms = np.linalg.slogdet(model)[1] + np.trace(inv(model) @ X.T @ X / 40)
    true = stats.multivariate_normal(cov=model).logpdf(X).sum()
    close(-40 / 2 * (3 * np.log(2 * np.pi) + terms), true)
    assert abs(-40 / 2 * np.log(2 * np.pi) - terms / 2 - true) > 1


def test_the_small_form_of_r_needs_its_last_h(start):
    S, H, D, _ = start
    weighted = H / D[:, None]
    small = inv(np.eye(3) + H.T @ weighted)
    close(small + small @ weighted.T @ S @ weighted @ small, paper.r_matrix(S, H, D))


def test_algorithm_2_gives_h_only_with_the_matching_root(start):
    S, H, D, Q = start
    L, P, noise = theory.iterate_lpd(S, *theory.to_lpd(H, D, Q))
    new_H, _ = theory.iterate(S, H, D)
    close(L @ (paper.power(paper.r_matrix(S, H, D), 0.5) @ Q).T, new_H)
    assert not np.allclose(theory.from_lpd(L, P, noise)[0], new_H, atol=1e-3)


def test_the_recursion_on_the_common_part_gains_rank_from_rounding(start):
    S, H, D, _ = start
    common, noise = H[:, :1] @ H[:, :1].T, D
    guarded = theory.iterate_common(S, common, noise, steps=300)[0]
    ranks = []
    for _ in range(300):
        common, noise = paper.common_step(S, common, noise)
        ranks.append(matrix_rank(common, tol=1e-3))
    assert (ranks[0], matrix_rank(guarded, tol=1e-3)) == (1, 1)
    assert max(ranks) > 1


def test_the_one_step_lemma_needs_the_updated_common_part(start):
    S, H, D, _ = start
    D[5:] = 0
    problem = theory.ReducedProblem(S, [5, 6])
    new_H, new_D = paper.aml_step(S, H, D)
    old, new = problem.reduce(H, D)[0], problem.reduce(new_H, np.append(new_D[:5], [0, 0]))[0]
    close(new_D[:5], np.diag(problem.covariance - new @ new.T))
    assert not np.allclose(new_D[:5], np.diag(problem.covariance - old @ old.T), atol=1e-3)


def test_the_matrix_v_in_the_proof_of_that_lemma(start):
    S, H, D, _ = start
    D[5:] = 0
    problem = theory.ReducedProblem(S, [5, 6])
    own, noise = problem.reduce(H, D)
    tilde, inverse, regression = own @ own.T, inv(sigma(own, noise)), inv(S[5:, 5:]) @ S[5:, :5]
    U = np.diag(noise) + problem.covariance @ inverse @ tilde
    V = regression @ inverse @ tilde + inv(H[5:] @ H[5:].T) @ H[5:] @ H[:5].T @ inverse @ np.diag(noise)
    whole = inv(np.diag(D) + S @ inv(sigma(H, D)) @ H @ H.T) @ S
    close(whole[5:, :5], regression - V @ inv(U) @ problem.covariance)


def test_an_exact_model_needs_no_diagonal_schur_complement_if_factors_are_left(start):
    _, H, D, _ = start
    D[6] = 0
    problem = theory.ReducedProblem(sigma(H, D), [6])
    assert not problem.is_exact()
    close(problem.divergence_terms(H, D), (0, 0, 0))


def test_zeros_in_d_make_the_factors_posterior_singular(start):
    S, H, D, _ = start
    D[5:] = 0
    assert matrix_rank(np.eye(3) - H.T @ inv(sigma(H, D)) @ H, tol=1e-9) == 1
    assert np.linalg.eigvalsh(paper.r_matrix(S, H, D))[0] > 1e-3


def test_the_inversion_lemma_needs_the_inverse_of_a_in_its_condition():
    A, B, C, D = 2, 1, 1, 2
    assert A - C * B / D != 0
    assert D - B * A * C == 0 == 1 / A - C * B / D
