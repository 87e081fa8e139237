"""Sections 2 and 4: the lifted problem and its partial minimisations."""

import numpy as np
import pytest
from numpy.linalg import inv, norm
from paper_formulas import CASES, close, definite, kl, parameters, sigma

import factorfit
from factorfit import theory

pytestmark = pytest.mark.parametrize(("seed", "n", "k"), CASES)


def with_corner(S, joint):
    """Another positive definite matrix whose upper left block is S."""
    n = len(S)
    turn = np.eye(len(joint))
    turn[:n, :n] = np.linalg.cholesky(S) @ inv(np.linalg.cholesky(joint[:n, :n]))
    return turn @ joint @ turn.T


def schur(joint, n):
    return joint[:n, :n] - joint[:n, n:] @ inv(joint[n:, n:]) @ joint[n:, :n]


def test_variables_are_independent_given_the_factors(seed, n, k):
    H, D, Q = parameters(np.random.default_rng(seed), n, k)
    joint = theory.lift(H, D, Q)
    close(joint, np.block([[sigma(H, D), H @ Q], [Q.T @ H.T, Q.T @ Q]]))
    close(schur(joint, n), np.diag(D))
    close(theory.lift(H, np.diag(D)), theory.lift(H, D, np.eye(k)))


def test_first_pythagorean_rule(seed, n, k):
    rng = np.random.default_rng(seed)
    S, joint = definite(rng, n), definite(rng, n + k)
    best = theory.first_minimisation(S, joint)
    close(best[:n, :n], S)
    assert np.linalg.eigvalsh(best)[0] > 0
    close(kl(best, joint), kl(S, joint[:n, :n]))
    for _ in range(3):
        other = with_corner(S, definite(rng, n + k))
        close(kl(other, joint), kl(other, best) + kl(best, joint))


def test_first_norm_identity(seed, n, k):
    rng = np.random.default_rng(seed)
    S, joint = definite(rng, n), definite(rng, n + k)
    change = inv(joint) - inv(theory.first_minimisation(S, joint))
    close(change[n:], np.zeros((k, n + k)))
    close(norm(change), norm(inv(joint[:n, :n]) - inv(S)))


def test_second_pythagorean_rule(seed, n, k):
    rng = np.random.default_rng(seed)
    joint = definite(rng, n + k)
    H, D, Q = theory.second_minimisation(joint, k)
    best, rest = theory.lift(H, D, Q), schur(joint, n)
    assert (D > 0).all()
    close(kl(joint, best), kl(rest, np.diag(np.diag(rest))))
    for _ in range(3):
        other = theory.lift(*parameters(rng, n, k))
        close(kl(joint, other), kl(joint, best) + kl(best, other))


def test_second_norm_identity(seed, n, k):
    joint = definite(np.random.default_rng(seed), n + k)
    change, rest = joint - theory.lift(*theory.second_minimisation(joint, k)), schur(joint, n)
    close(change[n:], np.zeros((k, n + k)))
    close(norm(change), norm(rest - np.diag(np.diag(rest))))


def test_constrained_minimum_and_its_extra_cost(seed, n, k):
    rng = np.random.default_rng(seed)
    joint, Q = definite(rng, n + k), parameters(rng, n, k)[2]
    H, D, same_Q = theory.second_minimisation(joint, k, Q=Q)
    close(same_Q, Q)
    close(H, joint[:n, n:] @ inv(joint[n:, n:]) @ Q.T)
    held, free = theory.lift(H, D, Q), theory.lift(*theory.second_minimisation(joint, k))
    close(theory.constraint_cost(joint, Q), kl(joint, held) - kl(joint, free))
    close(theory.constraint_cost(joint, Q), kl(free, held))
    close(inv(held) - inv(free), np.pad(inv(Q.T @ Q) - inv(joint[n:, n:]), (n, 0)))
    for _ in range(5):
        nearby = theory.lift(H + 1e-3 * rng.standard_normal((n, k)), D * rng.uniform(0.999, 1.001, n), Q)
        assert kl(joint, nearby) > kl(joint, held)


def test_constrained_problem_has_no_pythagorean_rule(seed, n, k):
    rng = np.random.default_rng(seed)
    joint, (H, D, Q) = definite(rng, n + k), parameters(rng, n, k)
    held, other = theory.lift(*theory.second_minimisation(joint, k, Q=Q)), theory.lift(H, D, Q)
    assert abs(kl(joint, other) - kl(joint, held) - kl(held, other)) > 1e-3


@pytest.mark.filterwarnings("ignore::factorfit.FactorFitWarning")
def test_lifted_minimum_is_the_original_minimum(seed, n, k):
    rng = np.random.default_rng(seed)
    H, D, Q = parameters(rng, n, k)
    S = sigma(H, D) + 0.02 * definite(rng, n)
    model = factorfit.fit_cov(S, k, init=(H, D), n_starts=1)
    best = theory.lift(model.loadings, model.noise_variance, Q)
    close(kl(theory.first_minimisation(S, best), best), model.divergence)
    for _ in range(3):
        other = theory.lift(*parameters(rng, n, k))
        assert kl(theory.first_minimisation(S, other), other) > model.divergence
