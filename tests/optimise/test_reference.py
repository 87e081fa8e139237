"""The numpy reference and the core, each against the steps written with n x n inverses."""

import numpy as np
import pytest
from support import dense_objective, planted, planted_covariance

from factorfit import fit_cov, reference


def textbook_step(S, H, d, method):
    inverse = np.linalg.inv(H @ H.T + np.diag(d))
    R = np.eye(H.shape[1]) - H.T @ inverse @ H + H.T @ inverse @ S @ inverse @ H
    if method == "em":
        H = S @ inverse @ H @ np.linalg.inv(R)
        return H, np.diag(S - H @ R @ H.T)
    left, values, right = np.linalg.svd(R)
    H = S @ inverse @ H @ left @ np.diag(values**-0.5) @ right
    return H, np.diag(S - H @ H.T)


@pytest.mark.parametrize("method", ["aml", "em"])
@pytest.mark.parametrize(("n", "k"), [(3, 1), (24, 4), (130, 17)])
def test_steps_are_the_textbook_ones(method, n, k):
    S, start = planted_covariance(n, k), planted(n, k, seed=5)
    points = [start]
    for _ in range(6):
        points.append(textbook_step(S, *points[-1], method))
    history = [dense_objective(S, H @ H.T + np.diag(d)) for H, d in points]

    one_step = getattr(reference, f"{method}_step")(S, *start)
    np.testing.assert_allclose(np.column_stack(one_step), np.column_stack(points[1]), atol=1e-9)
    assert reference.objective(S, *start) == pytest.approx(history[0])
    model = fit_cov(S, k, method=method, init=start, tol=0, max_iter=6)
    for H, d, objectives in (
        reference.iterate(S, *start, 6, method),
        (model.loadings, model.noise_variance, model.history),
    ):
        np.testing.assert_allclose(np.column_stack([H, d]), np.column_stack(points[-1]), atol=1e-8)
        np.testing.assert_allclose(objectives, history, rtol=1e-10)
