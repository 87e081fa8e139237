import inspect
import pickle
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from models import draw
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import decomposition
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_param_validation, parametrize_with_checks

import factorfit
from factorfit.sklearn import FactorAnalysis

X = draw(400, 12, 3)


@parametrize_with_checks([FactorAnalysis(), FactorAnalysis(2, rotation="varimax")])
@pytest.mark.filterwarnings("ignore::factorfit.UnboundedWarning", "ignore::factorfit.IdentifiabilityWarning")
def test_estimator_checks(estimator, check):
    check(estimator)


def test_has_scikit_learns_parameters_and_defaults():
    def parameters(kind):
        return [(p.name, p.kind, p.default) for p in inspect.signature(kind).parameters.values()]

    *common, shrinkage, duplicates, prior = parameters(FactorAnalysis)
    assert common == parameters(decomposition.FactorAnalysis)
    assert (shrinkage[::2], duplicates[::2]) == (("shrinkage", 0), ("duplicates", "merge"))
    assert prior[::2] == ("prior", None)


@pytest.mark.parametrize("rotation", [None, "varimax", "quartimax"])
def test_matches_scikit_learn_run_to_convergence(rotation):
    # From its default start of all ones, scikit-learn heads for a worse optimum on these unequal units.
    tight = {"tol": 1e-11, "svd_method": "lapack", "noise_variance_init": X.var(axis=0) / 2}
    theirs = decomposition.FactorAnalysis(3, rotation=rotation, **tight).fit(X)
    ours = FactorAnalysis(3, rotation=rotation).fit(X)
    turn = np.round(ours.components_ @ np.linalg.pinv(theirs.components_))
    assert_array_equal(turn @ turn.T, np.eye(3))
    # Their rotation stops early.
    assert_allclose(ours.components_, turn @ theirs.components_, atol=5e-3 if rotation else 1e-4)
    assert_allclose(ours.transform(X), theirs.transform(X) @ turn.T, atol=5e-3 if rotation else 1e-4)
    assert_allclose(ours.noise_variance_, theirs.noise_variance_, rtol=1e-4)
    assert_allclose(ours.mean_, theirs.mean_)
    assert_allclose(ours.get_covariance(), theirs.get_covariance(), atol=1e-4)
    assert_allclose(ours.get_precision(), theirs.get_precision(), atol=1e-3)
    assert_allclose(ours.score_samples(X), theirs.score_samples(X), atol=1e-3)
    assert ours.loglike_[-1] == pytest.approx(theirs.loglike_[-1]) == pytest.approx(400 * ours.score(X))
    assert ours.n_iter_ == len(ours.loglike_)


@pytest.mark.parametrize(
    "options", [{}, {"tol": 10.0}, {"tol": 0}, {"noise_variance_init": np.ones(12)}, {"random_state": None}]
)
@pytest.mark.filterwarnings(
    "ignore::factorfit.HeywoodWarning", "error::sklearn.exceptions.ConvergenceWarning"
)
def test_no_option_spoils_the_optimum(options):
    for k in (3, 6):
        assert FactorAnalysis(k, **options).fit(X).model_.objective <= factorfit.fit(X, k).objective + 1e-9


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n_components", [None, 12, 20])
def test_as_many_components_as_features_match_the_covariance(n_components):
    warns = pytest.warns(factorfit.IdentifiabilityWarning, match="Only 11 were fitted")
    with warns if n_components else nullcontext():
        ours = FactorAnalysis(n_components).fit(X)
    assert ours.components_.shape == (12, 12) and ours.transform(X).shape == (400, 12)
    assert_allclose(ours.get_covariance(), np.cov(X.T, bias=True), atol=1e-4)


@pytest.mark.parametrize(
    ("shape", "n_components"), [((8, 30), None), ((8, 30), 10), ((50, 1), None), ((50, 4), 0)]
)
@pytest.mark.filterwarnings("ignore")
def test_shapes_are_scikit_learns(shape, n_components):
    data = draw(*shape, 1)
    theirs = decomposition.FactorAnalysis(n_components, svd_method="lapack").fit(data)
    ours = FactorAnalysis(n_components).fit(data)
    assert ours.components_.shape == theirs.components_.shape
    assert np.isfinite(ours.transform(data)).all() and np.isfinite(ours.score(data))


def test_the_default_on_wide_data_matches_the_covariance_and_warns():
    data = draw(20, 200, 2)
    with pytest.warns(factorfit.UnboundedWarning):
        ours = FactorAnalysis().fit(data)
    assert_allclose(ours.get_covariance(), np.cov(data.T, bias=True), atol=1e-6)


@pytest.mark.filterwarnings("error")
def test_constants_and_gaps():
    data = np.insert(draw(200, 9, 2, gaps=0.1), 3, 2.0, axis=1)
    ours = FactorAnalysis(2, rotation="varimax").fit(data)
    assert ours.noise_variance_[3] == 0 and np.isfinite(ours.transform(data)).all()
    assert ours.loglike_[-1] == pytest.approx(ours.score_samples(data).sum())


def test_grid_search_in_two_processes_finds_k():
    search = GridSearchCV(FactorAnalysis(), {"n_components": [1, 2, 3, 5]}, n_jobs=2, cv=3).fit(X)
    assert search.best_params_ == {"n_components": 3}


def test_pipeline_with_frames():
    frame = pd.DataFrame(X, index=np.arange(400) * 2).add_prefix("v")
    pipeline = make_pipeline(StandardScaler(), FactorAnalysis(3), LinearRegression()).set_output(
        transform="pandas"
    )
    y = X[:, :3].sum(axis=1)
    theirs = make_pipeline(StandardScaler(), decomposition.FactorAnalysis(3, tol=1e-9), LinearRegression())
    assert_allclose(pipeline.fit(frame, y).predict(frame), theirs.fit(frame, y).predict(frame), atol=1e-3)
    scores = pickle.loads(pickle.dumps(pipeline))[:-1].transform(frame)
    assert list(scores.columns) == ["factoranalysis0", "factoranalysis1", "factoranalysis2"]
    assert scores.index.equals(frame.index) and pipeline[1].model_.names == tuple(frame.columns)


def test_warns_in_scikit_learns_class():
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        FactorAnalysis(3, max_iter=1).fit(X)
    with pytest.raises(NotFittedError):
        FactorAnalysis().get_precision()


@pytest.mark.parametrize(
    "options",
    [
        {"n_components": -1},
        {"rotation": "promax"},
        {"svd_method": "qr"},
        {"tol": -1},
        {"noise_variance_init": [1]},
    ],
)
def test_bad_parameters(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        FactorAnalysis(**options).fit(X)


def test_parameters_are_validated_as_scikit_learns_are():
    check_param_validation("FactorAnalysis", FactorAnalysis())
    assert FactorAnalysis(2, rotation="Varimax").fit(X).model_.rotation == "varimax"


def test_an_unidentified_model_gets_a_warning():
    with pytest.warns(factorfit.IdentifiabilityWarning, match="n_components=6 .* at most k = 5"):
        FactorAnalysis(6).fit(X[:, :9])


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("components_", np.negative),
        ("components_", lambda rows: rows[:2]),
        ("components_", lambda rows: np.vstack([rows, rows[:1] ** 2])),
        ("noise_variance_", np.sqrt),
        ("mean_", np.zeros_like),
    ],
)
def test_the_methods_follow_changed_attributes(name, change):
    ours, theirs = FactorAnalysis(3).fit(X), decomposition.FactorAnalysis(3).fit(X)
    ours.transform(X)
    setattr(ours, name, change(getattr(ours, name)))
    for attribute in ("components_", "noise_variance_", "mean_"):
        setattr(theirs, attribute, getattr(ours, attribute))
    assert_allclose(ours.transform(X), theirs.transform(X), atol=1e-9)
    assert_allclose(ours.score_samples(X), theirs.score_samples(X))
    assert_allclose(ours.get_precision(), theirs.get_precision(), atol=1e-9)


def test_the_log_likelihood_changes_at_every_listed_step():
    for seed in range(40):
        ours = FactorAnalysis(2).fit(draw(20, 5, 2) + np.random.default_rng(seed).normal(size=(20, 5)))
        assert np.diff(ours.loglike_).all() and ours.n_iter_ == len(ours.loglike_)
