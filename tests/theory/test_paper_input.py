"""What `factorfit.theory` accepts, and what it says to the rest."""

import numpy as np
import pytest
from paper_formulas import close, definite, parameters

import factorfit
from factorfit import theory

pytestmark = pytest.mark.filterwarnings("ignore::factorfit.FactorFitWarning")

rng = np.random.default_rng(0)
S, JOINT = definite(rng, 5), definite(rng, 7)
H, D, Q = parameters(rng, 5, 2)
INDEFINITE = np.eye(5) - 0.3
PROBLEM = theory.ReducedProblem(S, [4])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.lift(H, D[:4]), r"D must have shape \(5,\)"),
        (lambda: theory.lift(H[:, 0], D), "H must have two axes"),
        (lambda: theory.lift(H, -D), "D holds variances"),
        (lambda: theory.lift(H, S), r"D must be diagonal, but D\[0, 1\]"),
        (lambda: theory.lift(H * np.nan, D), r"H\[0, 0\] is nan"),
        (lambda: theory.lift(H, D, np.eye(3)), r"Q must have shape \(2, 2\)"),
        (lambda: theory.to_lpd(H, D, np.ones((2, 2))), "Q must be invertible"),
        (lambda: theory.from_lpd(H, -np.eye(2), D), "P is not positive definite"),
        (lambda: theory.from_lpd(H, np.eye(3), D), r"P must have shape \(2, 2\)"),
        (lambda: theory.first_minimisation(INDEFINITE, JOINT), "S is not positive definite: variable 3"),
        (lambda: theory.first_minimisation(JOINT, S), "joint must be no smaller than S"),
        (lambda: theory.first_minimisation(np.triu(S), JOINT), "S is not symmetric"),
        (lambda: theory.second_minimisation(H, 1), "joint must be a square matrix"),
        (lambda: theory.second_minimisation(JOINT, 7), "leaves no variables"),
        (lambda: theory.second_minimisation(H @ H.T, 1), "joint is not positive definite: variable 2"),
        (lambda: theory.constraint_cost(JOINT, H), "Q must have shape"),
        (lambda: theory.iterate(S, H[:4], D), r"H must have shape \(5, 2\)"),
        (lambda: theory.iterate(S, S, D), "fewer columns than rows"),
        (lambda: theory.iterate(S, H, 0 * D), "must be linearly independent"),
        (lambda: theory.iterate(S, H, [0, 1, 1, 1, 1]), r"D is zero at \[0\].*ReducedProblem"),
        (lambda: theory.iterate(S, H, D, steps=-1), "steps must be at least 0"),
        (lambda: theory.iterate(S, H, D, method="newton"), "method must be one of 'aml', 'em'"),
        (lambda: theory.iterate_lpd(INDEFINITE, H, np.eye(2), D), "S is not positive definite"),
        (lambda: theory.iterate_common(S, INDEFINITE, D), "common must be positive semidefinite"),
        (lambda: theory.iterate_common(S, H @ H.T, 0 * D), r"common \+ D is not positive definite"),
        (lambda: theory.factor_common(H @ H.T, 1), "common has rank 2"),
        (lambda: theory.likelihood_residuals(INDEFINITE, (H, D)), "S is not positive semidefinite"),
        (lambda: theory.likelihood_residuals(S, (H, 0 * D)), "covariance is singular"),
        (lambda: theory.ReducedProblem(S, [5]), "zeros has 5"),
        (lambda: theory.ReducedProblem(S, range(5)), "zeros names every variable"),
        (lambda: PROBLEM.reduce(H, D), "D must be zero at zeros, but it is not for variable 4"),
        (lambda: PROBLEM.expand(H, D), r"H11 must have shape \(4, 2\)"),
        (lambda: PROBLEM.exact_realisation(0), "k must be at least 1"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_arguments_are_left_alone_and_may_be_lists():
    arguments = S.copy(), H.copy(), D.copy()
    for array in arguments:
        array.flags.writeable = False
    close(theory.iterate(*arguments)[0], theory.iterate(S.tolist(), H.tolist(), np.diag(D).tolist())[0], 0)


def test_no_factors():
    empty = np.zeros((5, 0))
    close(theory.iterate(S, empty, D)[1], np.diag(S))
    close(theory.iterate_lpd(S, *theory.to_lpd(empty, D))[2], np.diag(S))
    close(theory.iterate_common(S, 0 * S, D)[1], np.diag(S))
    close(theory.second_minimisation(theory.first_minimisation(S, theory.lift(empty, D)), 0)[1], np.diag(S))
    close(theory.factor_common(0 * S, 2), np.zeros((5, 2)))


def test_residuals_of_a_rotated_labelled_model_of_wide_data_with_a_constant():
    pandas = pytest.importorskip("pandas")
    frame = (
        pandas.DataFrame(np.random.default_rng(1).standard_normal((10, 14))).add_prefix("v").assign(v3=2.0)
    )
    model = factorfit.fit(frame, 2, tol=1e-8).rotate("promax")
    residuals = theory.likelihood_residuals(frame.iloc[:, ::-1].cov(ddof=0), model)
    close(residuals.loadings, np.zeros((14, 2)), 1e-6)
    close(residuals.noise_variance, np.zeros(14), 1e-6)


def test_zeros_by_name():
    table = factorfit.datasets.harman23()
    assert theory.ReducedProblem(table, [table.names[5], table.names[1]]).zeros.tolist() == [1, 5]
