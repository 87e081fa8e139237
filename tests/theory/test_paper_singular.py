"""Section 7: zeros in D."""

from types import SimpleNamespace

import numpy as np
import paper_formulas as paper
import pytest
from numpy.linalg import inv
from paper_formulas import close, definite, kl, parameters, sigma

import factorfit
from factorfit import theory

pytestmark = pytest.mark.filterwarnings("ignore::factorfit.FactorFitWarning")


@pytest.fixture(params=[(4, 1, 1), (10, 3, 1), (8, 3, 3), (9, 4, 2), (15, 5, 3), (7, 2, 0)], ids=str)
def case(request):
    """A model with zeros at scattered places, an S near it, and the blocks of S."""
    n, k, n2 = request.param
    rng = np.random.default_rng(request.param)
    H, D, _ = parameters(rng, n, k)
    two = np.sort(rng.choice(n, n2, replace=False))
    one = np.setdiff1d(np.arange(n), two)
    D[two] = 0
    S = sigma(H, D) + 0.1 * definite(rng, n)
    S12, S22 = S[np.ix_(one, two)], S[np.ix_(two, two)]
    schur = S[np.ix_(one, one)] - S12 @ inv(S22) @ S12.T
    problem = theory.ReducedProblem(S, two)
    return SimpleNamespace(
        S=S, H=H, D=D, k=k, one=one, two=two, S12=S12, S22=S22, schur=schur, problem=problem, rng=rng
    )


def projected(case, H):
    """The paper's H1 with a tilde."""
    H2 = H[case.two]
    return H[case.one] @ (np.eye(H.shape[1]) - H2.T @ inv(H2 @ H2.T) @ H2)


def test_the_reduced_problem(case):
    close(case.problem.covariance, case.schur)
    assert (case.problem.free.tolist(), case.problem.zeros.tolist()) == (list(case.one), list(case.two))
    H11, D1 = case.problem.reduce(case.H, case.D)
    assert H11.shape == (len(case.one), case.k - len(case.two))
    close(H11 @ H11.T, projected(case, case.H) @ projected(case, case.H).T)
    close(D1, case.D[case.one])


def test_stationary_points(case):
    H, D = case.H, case.D
    for _ in range(1500):
        H, D = paper.aml_step(case.S, H, D)
        D = np.where(case.D > 0, D, 0)
    residuals = theory.likelihood_residuals(case.S, (H, D))
    assert max(np.abs(residuals.loadings).max(), np.abs(residuals.noise_variance).max()) < 1e-8
    close(H[case.two] @ H[case.two].T, case.S22)
    close(H[case.one] @ H[case.two].T, case.S12)
    tilde, D1 = projected(case, H), D[case.one]
    close(kl(case.S, sigma(H, D)), kl(case.schur, sigma(tilde, D1)))
    close(case.schur @ inv(sigma(tilde, D1)) @ tilde, tilde, 1e-8)
    close((case.schur - tilde @ tilde.T) @ (tilde / D1[:, None]), tilde, 1e-8)
    close(np.diag(case.schur - tilde @ tilde.T), D1)


def test_three_term_decomposition(case):
    H, D, _ = parameters(case.rng, *case.H.shape)
    D[case.two] = 0
    H1, H2 = H[case.one], H[case.two]
    reduced = sigma(projected(case, H), D[case.one])
    K = case.S12 @ inv(case.S22) - H1 @ H2.T @ inv(H2 @ H2.T)
    terms = case.problem.divergence_terms(H, D)
    close(terms.reduced, kl(case.schur, reduced))
    close(terms.pinned, kl(case.S22, H2 @ H2.T))
    close(terms.coupling, np.trace(case.S22 @ K.T @ inv(reduced) @ K) / 2)
    close(sum(terms), kl(case.S, sigma(H, D)))


def test_the_constrained_minimum_is_the_reduced_minimum(case):
    small = factorfit.fit_cov(case.problem.covariance, case.k - len(case.two), tol=1e-9)
    H, D = case.problem.expand(small.loadings, small.noise_variance)
    close(case.problem.divergence_terms(H, D), (small.divergence, 0, 0))
    full = factorfit.fit_cov(case.S, case.k, zero_uniqueness=case.two, tol=1e-9)
    close(kl(case.S, sigma(H, D)), full.divergence)


def test_a_free_minimum_with_a_zero_has_that_structure():
    S = factorfit.datasets.rubin_thayer().matrix
    model = factorfit.fit_cov(S, 5)
    assert len(model.heywood)
    close(model.covariance()[model.heywood], S[model.heywood], 1e-6)
    terms = theory.ReducedProblem(S, model.heywood).divergence_terms(model.loadings, model.noise_variance)
    close(terms, (model.divergence, 0, 0))
    residuals = theory.likelihood_residuals(S, model)
    assert np.abs(residuals.loadings).max() < 1e-5
    assert (residuals.noise_gradient[model.heywood] >= 0).all()


def test_the_gradient_exposes_a_zero_that_should_not_be():
    S = sigma(np.full((5, 1), 0.7), np.full(5, 0.5))
    residuals = theory.likelihood_residuals(S, theory.ReducedProblem(S, [0]).explicit_solution())
    close(residuals.loadings, np.zeros((5, 1)))
    assert residuals.noise_gradient[0] < -0.1


def test_the_reduced_recursion_is_the_full_one(case):
    H, D = case.H, case.D
    tilde, D1 = projected(case, H) @ projected(case, H).T, D[case.one]
    for steps in range(1, 6):
        H, D = paper.aml_step(case.S, H, D)
        tilde, D1 = paper.common_step(case.schur, tilde, D1)
        expected = case.S.copy()
        expected[np.ix_(case.one, case.one)] += tilde - case.schur
        close(H @ H.T, expected)
        close(D[case.one], D1)

        reduced = case.problem.iterate(case.H, case.D, steps=steps)
        for common, noise in [
            (reduced[0] @ reduced[0].T, reduced[1]),
            theory.iterate_common(case.S, case.H @ case.H.T, case.D, steps=steps),
        ]:
            close(common, expected)
            close(noise, D)
            assert not noise[case.two].any()


def test_as_many_zeros_as_factors_take_one_step(case):
    H, D = case.problem.explicit_solution()
    close(D[case.one], np.diag(case.schur))
    close((H @ H.T)[case.two], case.S[case.two])
    close(H[case.one] @ H[case.one].T, case.S12 @ inv(case.S22) @ case.S12.T)
    start = case.H[:, : len(case.two)], case.D
    for reached, noise in [
        paper.aml_step(case.S, *start),
        paper.aml_step(case.S, H, D),
        case.problem.iterate(*start),
    ]:
        close(reached @ reached.T, H @ H.T)
        close(noise, D)


def test_exact_realisation(case):
    n2 = len(case.two)
    S = sigma(case.H[:, :n2], case.D)
    problem = theory.ReducedProblem(S, case.two)
    assert problem.is_exact()
    for k in (None, n2 + 1):
        H, D = problem.exact_realisation(k)
        assert H.shape[1] == (k or n2)
        assert not D[case.two].any()
        close(sigma(H, D), S)
    assert not case.problem.is_exact()
    with pytest.raises(ValueError, match=r"not diagonal: variables \d+, \d+ have a partial correlation"):
        case.problem.exact_realisation()
