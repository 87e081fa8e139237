"""Models from parameters with correlated factors, and the parts into which a model splits a variance."""

import pickle

import numpy as np
import pandas as pd
import pytest
from models import blocks, dense, exact_model
from numpy.testing import assert_allclose, assert_array_equal

import factorfit
from factorfit import FactorModel

LOADINGS = blocks([4, 3, 3], [0.8, 0.7, 0.6]) * np.arange(1, 11)[:, None]
PHI = np.array([[1, 0.4, 0.2], [0.4, 2, -0.3], [0.2, -0.3, 0.5]])
NOISE = np.linspace(0.5, 9, 10)
SIGMA = LOADINGS @ PHI @ LOADINGS.T + np.diag(NOISE)
NAMES, FACTORS = list("abcdefghij"), ["x", "y", "z"]


@pytest.fixture
def model():
    phi = pd.DataFrame(PHI, FACTORS, FACTORS).iloc[[2, 0, 1], [1, 2, 0]]
    loadings = pd.DataFrame(LOADINGS, NAMES, FACTORS)
    return FactorModel.from_parameters(loadings, NOISE, mean=np.arange(10), phi=phi)


def test_it_has_the_given_parameters(model):
    assert model.factor_names == tuple(FACTORS)
    assert_array_equal(model.loadings, LOADINGS)
    assert_array_equal(model.phi, PHI)
    assert_allclose(model.covariance(), SIGMA, atol=1e-12)
    standardised = LOADINGS * np.sqrt(PHI.diagonal()) / np.sqrt(SIGMA.diagonal())[:, None]
    assert_allclose(model.to_frame()[FACTORS], standardised)
    assert_allclose(np.diag(model.to_frame("phi")), 1)


@pytest.mark.parametrize("phi", [PHI, np.ones((3, 3))], ids=["regular", "singular"])
def test_scores_and_residuals_are_the_textbooks(phi):
    model = FactorModel.from_parameters(LOADINGS, NOISE, mean=np.arange(10), phi=phi)
    X = model.sample(6, seed=0)
    scores = (X - model.mean) @ np.linalg.solve(dense(model), LOADINGS @ phi)
    assert_allclose(model.scores(X), scores, atol=1e-10)
    assert_allclose(model.residuals(X), X - model.mean - scores @ LOADINGS.T, atol=1e-10)
    assert_allclose(model.residuals(X[0]), model.residuals(X)[0])


def test_residuals_keep_gaps_and_labels(model):
    X = pd.DataFrame(model.sample(3, seed=0), list("pqr"), NAMES)
    X.iloc[0, :4] = X.iloc[1, 5] = np.nan
    for method in ("regression", "bartlett"):
        residuals = model.residuals(X.iloc[:, ::-1], method)
        pd.testing.assert_frame_equal(residuals.isna(), X.iloc[:, ::-1].isna())


def test_attribution_adds_up(model):
    v = pd.Series(np.linspace(-1, 2, 10), NAMES)
    parts = model.attribution(v[::-1])
    exposure = LOADINGS.T @ v
    assert list(parts.index) == [*FACTORS, "noise"]
    assert_allclose(parts, [*(exposure * (PHI @ exposure)), NOISE @ v**2])
    assert_allclose(parts.sum(), v @ SIGMA @ v)
    assert_allclose(model.attribution(np.eye(10)).sum(axis=0), SIGMA.diagonal())
    assert list(model.attribution(pd.DataFrame({"p": v, "q": 2 * v})).columns) == ["p", "q"]
    with pytest.raises(ValueError, match="nan for variable 'b'"):
        model.attribution(v.mask(v.index == "b"))


def test_omega_counts_an_item_that_goes_against_its_scale_as_reversed():
    signs = np.array([1, -1, 1, -1, 1, 1, -1, 1, 1, 1.0])[:, None]
    omega = FactorModel.from_parameters(LOADINGS * signs, NOISE, phi=np.abs(PHI)).reliability()
    common = LOADINGS @ np.abs(PHI) @ LOADINGS.T
    assert omega.hierarchical is None
    assert_allclose(omega.total, common.sum() / (common.sum() + NOISE.sum()))
    assert_allclose(omega.factors["F1"], common[:4, :4].sum() / (common[:4, :4].sum() + NOISE[:4].sum()))
    assert_allclose(list(omega.specific.values()), list(omega.factors.values()))


def test_omega_of_a_bifactor_rotation_is_that_of_the_truth():
    truth = np.column_stack([np.linspace(0.5, 0.7, 12), blocks([4, 4, 4], [0.5, 0.4, 0.3])])
    truth[::2, 1:] *= 0.6
    variance = (truth.sum(axis=0) ** 2).sum() + (1 - (truth**2).sum(axis=1)).sum()
    omega = exact_model(truth).rotate("bifactor").reliability()
    assert_allclose(omega.hierarchical, truth[:, 0].sum() ** 2 / variance, atol=1e-3)
    assert_allclose(omega.total, (truth.sum(axis=0) ** 2).sum() / variance, atol=1e-6)
    assert len(omega.factors) == 3


def test_it_is_saved_whole_and_can_be_rotated(model, tmp_path):
    model.save(tmp_path / "m.npz")
    X = model.sample(4, seed=0)
    for again in (factorfit.load(tmp_path / "m.npz"), pickle.loads(pickle.dumps(model))):
        assert again.factor_names == model.factor_names
        assert_array_equal(again.scores(X), model.scores(X))
    rotated = model.rotate("varimax")
    assert rotated.factor_names == ("F1", "F2", "F3")
    assert_allclose(dense(rotated), SIGMA, atol=1e-10)


@pytest.mark.parametrize(
    ("phi", "words"),
    [
        (np.eye(2), "has 3 factors"),
        (np.triu(PHI), "not symmetric between factors 0 and 1"),
        (2 * np.eye(3) - 1, "negative eigenvalue"),
        (PHI * [1, np.nan, 1], "has nan"),
    ],
)
def test_a_faulty_phi_is_refused(phi, words):
    with pytest.raises(ValueError, match=words):
        FactorModel.from_parameters(LOADINGS, NOISE, phi=phi)
