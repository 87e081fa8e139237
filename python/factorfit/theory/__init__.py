"""The constructions of Finesso and Spreij's paper on factor analysis by alternating minimisation.

The notation is the paper's. S, shape (n, n), is the given covariance. H, shape (n, k), and D make the
model HH' + D. D is passed as its diagonal or as a diagonal matrix, and returned as its diagonal. Q is a
(k, k) root of the factors' covariance P = Q'Q, and H = LQ'. Variables are taken by position.

``python -m factorfit.theory DIRECTORY`` redraws the figures.
docs/reference/paper.md maps the paper to the code.
"""

from ._algorithms import factor_common, from_lpd, iterate, iterate_common, iterate_lpd, to_lpd
from ._equations import likelihood_residuals
from ._lifted import constraint_cost, first_minimisation, lift, second_minimisation
from ._singular import ReducedProblem

__all__ = [
    "ReducedProblem",
    "constraint_cost",
    "factor_common",
    "first_minimisation",
    "from_lpd",
    "iterate",
    "iterate_common",
    "iterate_lpd",
    "lift",
    "likelihood_residuals",
    "second_minimisation",
    "to_lpd",
]
