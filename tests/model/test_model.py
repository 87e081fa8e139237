"""The model's own attributes, and its hold on its input."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest
from support import implied, planted_covariance, planted_data

from factorfit import datasets, fit, fit_cov


def dense_divergence(S, sigma):
    ratio = np.linalg.solve(sigma, S)
    return (np.trace(ratio) - np.linalg.slogdet(ratio)[1] - len(S)) / 2


def test_harman74_has_the_published_divergence():
    # factanal(covmat = Harman74.cor, factors = 4)$criteria["objective"] is twice this.
    model = fit_cov(datasets.harman74(), 4)
    assert model.divergence == pytest.approx(0.85541, abs=5e-6)
    assert (model.n_obs, model.names[1], model.mean) == (145, "Cubes", None)


@pytest.mark.parametrize("name", ["ability", "harman23", "harman74", "rubin_thayer"])
def test_datasets_are_the_published_tables(public, name):
    table = getattr(datasets, name)()
    np.testing.assert_array_equal(table, np.genfromtxt(public(f"matrices/{name}.csv"), delimiter=",")[1:, 1:])
    assert f"\n{name},{len(table.names)},{table.n_obs}," in public("matrices/index.csv").read_text()


def test_shares_of_variance():
    S = datasets.ability().matrix
    model = fit_cov(S, 2)
    np.testing.assert_allclose(model.uniquenesses, model.noise_variance / np.diag(S))
    np.testing.assert_allclose(model.communalities, 1 - model.uniquenesses)
    np.testing.assert_allclose(model.rotate("promax").communalities, model.communalities)


@pytest.mark.parametrize(
    "clone", [lambda m: m, copy.copy, copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))]
)
@pytest.mark.parametrize("rotation", [None, "oblimin"])
def test_a_model_is_immutable(clone, rotation):
    model = fit(planted_data(200, 8, 2), 2)
    model = model.rotate(rotation) if rotation else model
    arrays = "loadings noise_variance mean history heywood uniquenesses communalities phi structure"
    before = {name: getattr(model, name) for name in [*arrays.split(), "rotation_matrix"]}
    model = clone(model)
    for name, expected in before.items():
        np.testing.assert_array_equal(getattr(model, name), expected)
        assert not getattr(model, name).flags.writeable, name
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(model, name, None)


def test_repr_says_what_was_fitted_and_how_it_went():
    text = repr(fit_cov(datasets.harman74(), 4))
    assert "24 variables, 4 factors, 145 observations" in text and "'auto' converged" in text
    assert "not converged (max_iter)" in repr(fit_cov(datasets.harman74(), 4, method="em", tol=0, max_iter=1))


@pytest.mark.parametrize("n", [10, 250])
def test_divergence_is_the_textbook_one(n):
    X = planted_data(600, n, 2)
    S = np.cov(X.T, bias=True)
    for model in (fit(X, 2), fit_cov(S, 2)):
        assert model.divergence == pytest.approx(dense_divergence(S, implied(model)))


def test_a_small_model_outlives_changes_to_its_input():
    X, S = planted_data(100, 10, 2), planted_covariance(10, 2)
    models, expected = (fit(X, 2), fit_cov(S, 2)), (fit(X, 2).divergence, fit_cov(S, 2).divergence)
    X[:], S[:] = 0, 0
    assert tuple(model.divergence for model in models) == expected


@pytest.mark.parametrize(
    ("fitter", "given"), [(fit, planted_data(600, 250, 2)), (fit_cov, planted_covariance(250, 2))]
)
@pytest.mark.parametrize("factor", [-1, 1.0001, np.nan])
def test_a_large_model_notices_changes_to_its_input(fitter, given, factor):
    values = given.copy()
    model = fitter(values, 2)
    values[[3, 7], [7, 3]] *= factor
    with pytest.raises(ValueError, match="changed since the fit"):
        _ = model.divergence
    values[:] = given
    assert model.divergence == fitter(given, 2).divergence


def test_a_pickle_keeps_the_figures_and_not_the_input():
    small = fit(planted_data(5000, 10, 2), 2)
    assert len(pickle.dumps(small)) < 5000
    assert pickle.loads(pickle.dumps(small)).divergence == small.divergence
    large = fit_cov(planted_covariance(250, 2), 2)
    assert len(pickle.dumps(large)) < 20_000
    with pytest.raises(ValueError, match="pickled or saved"):
        _ = pickle.loads(pickle.dumps(large)).divergence
    assert large.divergence == pickle.loads(pickle.dumps(large)).divergence


def test_what_a_model_knows_of_its_input_cannot_be_changed():
    sample = fit(np.random.default_rng(0).normal(size=(50, 6)), 0, center=False)._sample
    before = sample.facts
    assert (before.n_rows, before.uncentred, before.log_det) == (50, True, None)
    for owner, name in ((sample, "facts"), (sample, "n_threads"), (before, "n_rows")):
        with pytest.raises(AttributeError):
            setattr(owner, name, 1)
    log_det = sample.log_det()
    assert sample.figure("log_det", lambda: 1.0) == log_det < 0
    assert pickle.loads(pickle.dumps(sample)).facts == before._replace(log_det=log_det)
