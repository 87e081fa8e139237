"""Sections 3, 5 and 6: the algorithms, their properties, and the likelihood equations."""

import numpy as np
import paper_formulas as paper
import pytest
from numpy.linalg import eigvalsh, inv
from paper_formulas import CASES, close, definite, kl, parameters, sigma

import factorfit
from factorfit import theory

pytestmark = [
    pytest.mark.parametrize(("seed", "n", "k"), CASES),
    pytest.mark.filterwarnings("ignore::factorfit.FactorFitWarning"),
]


@pytest.fixture
def start(seed, n, k):
    rng = np.random.default_rng(seed)
    return definite(rng, n), *parameters(rng, n, k)


@pytest.fixture
def limit(seed, n, k):
    """An S near a model, so that the limit is interior, and that limit."""
    rng = np.random.default_rng(seed)
    H, D, _ = parameters(rng, n, k)
    S = sigma(H, D) + 0.02 * definite(rng, n)
    for _ in range(100):
        before, (H, D) = D, theory.iterate(S, H, D, steps=5000)
        if np.abs(D - before).max() < 1e-9:
            break
    return S, H, D


@pytest.mark.parametrize(("method", "step"), [("aml", paper.aml_step), ("em", paper.em_step)])
def test_steps_follow_the_printed_formulas(start, method, step):
    S, H, D, _ = start
    expected = H, D
    for steps in range(6):
        for actual, wanted in zip(theory.iterate(S, H, D, method=method, steps=steps), expected, strict=True):
            close(actual, wanted)
        expected = step(S, *expected)


def test_two_projections_are_one_aml_step(start, k):
    S, H, D, Q = start
    joint = theory.first_minimisation(S, theory.lift(H, D, Q))
    new_Q = paper.power(paper.r_matrix(S, H, D), 0.5) @ Q
    close(theory.lift(*theory.second_minimisation(joint, k)), theory.lift(*theory.iterate(S, H, D), new_Q))


def test_two_projections_with_the_constraint_are_one_em_step(start, k):
    S, H, D, Q = start
    new_H, new_D, _ = theory.second_minimisation(theory.first_minimisation(S, theory.lift(H, D, Q)), k, Q=Q)
    em_H, em_D = theory.iterate(S, H, D, method="em")
    close(new_H, em_H)
    close(new_D, em_D)


def test_algorithm_2_follows_the_printed_formulas(start):
    S, *hdq = start
    expected = lpd = theory.to_lpd(*hdq)
    for steps in range(6):
        for actual, wanted in zip(theory.iterate_lpd(S, *lpd, steps=steps), expected, strict=True):
            close(actual, wanted)
        expected = paper.lpd_step(S, *expected)


def test_the_parametrisations_convert(start):
    _, H, D, Q = start
    L, P, same_D = theory.to_lpd(H, D, Q)
    close(L @ Q.T, H)
    close(P, Q.T @ Q)
    close(theory.lift(*theory.from_lpd(L, P, same_D)), theory.lift(H, D, Q))


def test_three_forms_agree_at_every_step(start, k):
    S, H, D, Q = start
    lpd, (common, noise) = theory.to_lpd(H, D, Q), (H @ H.T, D)
    for _ in range(25):
        printed = paper.common_step(S, common, noise)[0]
        H, D = theory.iterate(S, H, D)
        L, P, lpd_noise = lpd = theory.iterate_lpd(S, *lpd)
        common, noise = theory.iterate_common(S, common, noise)
        back = theory.factor_common(common, k)
        assert back.shape == H.shape
        for other in (L @ P @ L.T, common, printed, back @ back.T):
            close(other, H @ H.T)
        close(lpd_noise, D)
        close(noise, D)


def test_three_forms_still_agree_after_many_steps(start):
    S, H, D, Q = start
    last_H, last_D = theory.iterate(S, H, D, steps=400)
    L, P, noise = theory.iterate_lpd(S, *theory.to_lpd(H, D, Q), steps=400)
    for common, diagonal in [(L @ P @ L.T, noise), theory.iterate_common(S, H @ H.T, D, steps=400)]:
        close(common, last_H @ last_H.T, 1e-8)
        close(diagonal, last_D, 1e-8)


def test_method_lpd_in_fit_and_fit_cov(start, seed, n, k):
    S, H, D, _ = start
    X = np.random.default_rng(seed).multivariate_normal(np.zeros(n), S, size=10 * n)
    S = np.cov(X.T, bias=True)
    options = {"init": (H, D), "tol": 0, "max_iter": 12}
    models = [factorfit.fit_cov(S, k, method="lpd", **options), factorfit.fit(X, k, method="lpd", **options)]
    history = []
    for _ in range(12):
        history.append(kl(S, sigma(H, D)))
        H, D = paper.aml_step(S, H, D)
    for model in models:
        assert (model.method, model.n_iter) == ("lpd", 12)
        close(model.covariance(), sigma(H, D))
        close(model.noise_variance, D)
        close(model.history[:-1] - model.objective + model.divergence, history)


def test_properties_a_b_c(start):
    S, H, D, _ = start
    for _ in range(15):
        H, D = theory.iterate(S, H, D)
        assert eigvalsh(S - H @ H.T)[0] > 0
        assert (D > 0).all()
        assert eigvalsh(paper.r_matrix(S, H, D))[0] > 0


def test_property_d_an_exact_model_stays(start):
    _, H, D, _ = start
    new_H, new_D = theory.iterate(sigma(H, D), H, D)
    close(new_H, H)
    close(new_D, D)


def test_property_e_the_decrease_is_two_divergences(start, n, k):
    S, *hdq = start
    model = theory.lift(*hdq)
    for _ in range(8):
        data = theory.first_minimisation(S, model)
        new_model = theory.lift(*theory.second_minimisation(data, k))
        new_data = theory.first_minimisation(S, new_model)
        decrease = kl(S, model[:n, :n]) - kl(S, new_model[:n, :n])
        close(decrease, kl(new_model, model) + kl(data, new_data))
        model = new_model


def test_the_decrease_of_em_is_that_less_the_cost_of_the_constraint(start, n, k):
    S, H, D, Q = start
    model, new_model = theory.lift(H, D, Q), theory.lift(*theory.iterate(S, H, D, method="em"), Q)
    data, new_data = theory.first_minimisation(S, model), theory.first_minimisation(S, new_model)
    free = theory.lift(*theory.second_minimisation(data, k))
    decrease = kl(S, model[:n, :n]) - kl(S, new_model[:n, :n])
    close(decrease, kl(free, model) - theory.constraint_cost(data, Q) + kl(data, new_data))


def test_properties_f_g_limits_solve_the_likelihood_equations(limit, seed, k):
    S, H, D = limit
    turn = np.linalg.qr(np.random.default_rng(seed).standard_normal((k, k)))[0]
    for loadings in (H, H @ turn):
        close((S - H @ H.T) @ (loadings / D[:, None]), loadings, 1e-7)
        for residual in theory.likelihood_residuals(S, (loadings, D)):
            assert np.abs(residual).max() < 1e-7
    close(np.diag(S - H @ H.T), D)
    close(S @ inv(sigma(H, D)) @ H @ H.T, H @ H.T, 1e-7)


@pytest.mark.parametrize("n_zeros", [0, 1])
def test_likelihood_residuals(start, n, n_zeros):
    S, H, D, _ = start
    D[:n_zeros] = 0
    residuals = theory.likelihood_residuals(S, (H, D))
    close(residuals.loadings, H - S @ inv(sigma(H, D)) @ H)
    close(residuals.noise_variance, D - np.diag(S - H @ H.T))
    slopes = [(kl(S, sigma(H, D + step)) - kl(S, sigma(H, D - step))) / 2e-6 for step in 1e-6 * np.eye(n)]
    close(residuals.noise_gradient, slopes, 1e-6)


def test_units_do_not_matter(start, seed, n, k):
    S, H, D, Q = start
    unit = 10.0 ** np.random.default_rng(seed).permutation(np.linspace(-100, 100, n))
    square = np.outer(unit, unit)
    big_S, big_H, big_D = S * square, H * unit[:, None], D * unit**2
    new_H, new_D = paper.aml_step(S, H, D)
    common, noise = theory.iterate_common(big_S, big_H @ big_H.T, big_D)
    joint = theory.first_minimisation(big_S, theory.lift(big_H, big_D, Q))
    for loadings, diagonal in [
        theory.iterate(big_S, big_H, big_D),
        theory.second_minimisation(joint, k)[:2],
        (theory.factor_common(common, k), noise),
    ]:
        close(loadings @ loadings.T / square, new_H @ new_H.T)
        close(diagonal / unit**2, new_D)
    big = theory.likelihood_residuals(big_S, (big_H, big_D))
    plain = theory.likelihood_residuals(S, (H, D))
    close(big.loadings / unit[:, None], plain.loadings)
    close(big.noise_gradient * unit**2, plain.noise_gradient)
