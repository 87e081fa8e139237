"""Standard errors from the information matrix, beside numerical derivatives and resamples."""

import pickle

import numpy as np
import pytest
import scorer
from models import quietly
from named_cases import SCALES, scattered, simulated
from numpy.testing import assert_allclose

import factorfit
from factorfit import fit, standard_errors

X = simulated()[0]


def jacobian(function, at, step=1e-4):
    return np.array([function(at + move) - function(at - move) for move in step * np.eye(len(at))]) / (
        2 * step
    )


@pytest.mark.parametrize("gaps", [0, 0.1])
def test_errors_of_exposures_beside_a_pattern_are_those_of_numerical_derivatives(gaps):
    rng = np.random.default_rng(0)
    exposures, pattern = rng.uniform(0.5, 1.5, (6, 1)) * [[1], [1], [-1], [1], [-1], [1]], np.arange(6) < 4
    rows = rng.normal(size=(300, 2)) @ [[1, 0.3], [0, 1]] @ np.c_[exposures, pattern].T + rng.normal(
        size=(300, 6)
    )
    rows[: int(300 * gaps), [0, 5]] = rows[300 - int(300 * gaps) :, 2] = np.nan
    model = fit(rows, 0, exposures=exposures, pattern=pattern[:, None], tol=1e-8)
    at = np.r_[model.loadings[:4, 1], model.phi[0], model.noise_variance, model.mean]

    def parts(at):
        loadings, phi = np.c_[exposures, np.r_[at[:4], 0, 0]], np.array([[at[4], at[5]], [at[5], 1]])
        return loadings, phi, loadings @ phi @ loadings.T + np.diag(at[6:12])

    def standardised(at):
        loadings, phi, sigma = parts(at)
        loadings = loadings * np.sqrt(phi.diagonal() / sigma.diagonal()[:, None])
        return np.r_[loadings.ravel(), at[6:12] / sigma.diagonal(), at[5] / np.sqrt(at[4])]

    def loss(at):
        loadings, phi, _ = parts(at)
        return 300 * scorer.of_rows(rows, loadings @ np.linalg.cholesky(phi), at[6:12], at[12:])

    if gaps:
        information = jacobian(lambda at: jacobian(loss, at), at)
    else:
        at = at[:12]
        slopes = np.linalg.inv(parts(at)[2]) @ jacobian(lambda at: parts(at)[2], at)
        information = 150 * np.einsum("aij,bji->ab", slopes, slopes)
    slopes = jacobian(standardised, at)
    errors = standard_errors(model)
    assert_allclose(
        np.r_[errors.loadings_se.ravel(), errors.uniquenesses_se, errors.phi_se[0, 1]],
        np.sqrt(np.diag(slopes.T @ np.linalg.solve(information, slopes))),
        atol=1e-6,
    )


def test_it_returns_what_the_bootstrap_does():
    rows = X * np.tile([1, -1], 6)  # Each scale's loadings sum to about 0, so their signs are a toss.
    model = fit(rows, 0, pattern=SCALES)
    errors = standard_errors(pickle.loads(pickle.dumps(model)))
    for drawn in (
        factorfit.bootstrap(model, rows, n_resamples=100),
        factorfit.bootstrap(model, n_resamples=100),
    ):
        assert isinstance(errors, type(drawn)) and drawn.n_failed == 0
        assert list(errors.to_frame()) == list(drawn.to_frame()) and "calm_se" in drawn.to_frame("phi")
        assert_allclose(drawn.loadings_se, errors.loadings_se, rtol=0.3)
        assert_allclose(drawn.phi_se, errors.phi_se, rtol=0.3)
    low, high = errors.interval().loadings
    assert_allclose(high - low, 2 * 1.959964 * errors.loadings_se, atol=1e-7)
    assert "expected information" in errors.summary() and errors.plot() is not None


@pytest.mark.parametrize("gaps", [0, 0.05])
def test_a_rotation_that_is_open_has_no_errors_and_spoils_no_others(gaps):
    rng = np.random.default_rng(0)
    labels = np.arange(16) % 2
    loadings = np.hstack([np.eye(2)[labels], rng.normal(size=(16, 2))])
    rows = rng.normal(size=(600, 4)) @ loadings.T + rng.normal(size=(600, 16))
    rows[rng.random(rows.shape) < gaps] = np.nan
    model = fit(rows, 2, exposures=labels).rotate("oblimin")
    errors, drawn = standard_errors(model), factorfit.bootstrap(model, rows, n_resamples=60)
    assert np.isnan(errors.loadings_se[:, 2:]).all() and (drawn.loadings_se[:, 2:] > 0).all()
    assert errors.uniquenesses_se.sum() == pytest.approx(drawn.uniquenesses_se.sum(), rel=0.1)
    assert errors.loadings_se[:, :2].sum() == pytest.approx(drawn.loadings_se[:, :2].sum(), rel=0.2)


def test_constants_and_copies_change_nothing():
    rows = X.assign(copy=-2 * X.q0, constant=1.0)
    errors = standard_errors(quietly(fit, rows, 0, pattern=[*SCALES, "calm", "calm"])).loadings_se
    expected = standard_errors(fit(X, 0, pattern=SCALES)).loadings_se
    assert_allclose(errors, np.vstack([expected, expected[0], np.zeros(3)]), atol=1e-6)


def test_what_it_cannot_do_points_to_the_bootstrap():
    gapped = scattered(X, 0.1)
    for model in (
        fit(X, 3),
        fit(X, 0, pattern=SCALES, shrinkage=0.1),
        fit(gapped, 0, pattern=SCALES, missing="pairwise"),
        pickle.loads(pickle.dumps(fit(gapped, 0, pattern=SCALES))),
        factorfit.fit_cov(factorfit.polychoric(X.median() < X), 0, pattern=SCALES),
    ):
        with pytest.raises(ValueError, match="factorfit.bootstrap"):
            standard_errors(model)
    with pytest.raises(ValueError, match="Pass n_obs"):
        standard_errors(factorfit.fit_cov(X.cov(), 0, pattern=SCALES))
