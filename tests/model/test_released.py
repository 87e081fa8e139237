"""Files and pickles of the releases: commit 6d89dbc wrote `released`, and 63442ec `released/2`."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import factorfit

OWN = Path(__file__).parents[1] / "files" / "released"

pytestmark = [
    pytest.mark.skipif(np.__version__ < "1.26.1", reason="numpy 2 wrote the pickles"),
    pytest.mark.filterwarnings("ignore:Trying to unpickle estimator"),
    pytest.mark.filterwarnings("ignore::factorfit.HeywoodWarning"),
    pytest.mark.filterwarnings("ignore::factorfit.DuplicateWarning"),
]


@pytest.fixture(params=["own", "shared"])
def folder(request):
    return OWN if request.param == "own" else request.getfixturevalue("public")("../released")


def unpickled(path):
    return pickle.loads(path.read_bytes())


def opened(folder, name, tmp_path):
    """The model from its file and from its pickle, and each of those written again in both ways."""
    expected = np.load(folder / "expected.npz")
    for first in (factorfit.load(folder / f"{name}.npz"), unpickled(folder / f"{name}.pickle")):
        first.save(tmp_path / "again.npz")
        for model in (first, pickle.loads(pickle.dumps(first)), factorfit.load(tmp_path / "again.npz")):
            assert_array_equal(model.loadings, expected[f"{name}_loadings"])
            assert_allclose(model.solve(np.ones(len(model.loadings))), expected[f"{name}_solve"], rtol=1e-9)
            assert_allclose(model.unrotated_loadings @ model.rotation_matrix, model.loadings, atol=1e-12)
            yield model


@pytest.mark.parametrize("name", ["gaps_oblimin", "zeros", "wide"])
def test_a_model_of_the_first_release_opens_and_works(folder, name, tmp_path):
    for model in opened(folder, name, tmp_path):
        assert "Converged" in model.summary() and "converged" in repr(model)
        assert (model.statistics.srmr is None) == (name == "wide")


@pytest.mark.parametrize("name", ["copies", "shrunk_gaps", "ordinal", "given"])
def test_a_model_of_the_second_release_opens_and_works(folder, name, tmp_path):
    for model in opened(folder / "2", name, tmp_path):
        assert model.converged == (name != "given") == (model.statistics.srmr is not None)
        assert model.names[0] in model.summary()
        assert model.shrinkage == (0.1 if name == "shrunk_gaps" else 0)
        assert model.rotation == {"copies": "geomin", "ordinal": "promax"}.get(name)
        assert model.rotate("varimax").logdet() == pytest.approx(model.logdet())


@pytest.mark.parametrize("name", ["copies", "shrunk_gaps", "given", "forms", "pairwise", "selected"])
def test_a_model_keeps_its_figures(name, tmp_path):
    expected = np.load(OWN / "2" / "expected.npz")[f"{name}_figures"]
    for model in opened(OWN / "2", name, tmp_path):
        figures = [model.statistics.log_likelihood, model.statistics.chi_square, model.statistics.srmr]
        assert_allclose(np.array(figures, dtype=float), expected, rtol=1e-9)


def test_a_model_with_copies_scores_rows(folder, tmp_path):
    expected = np.load(folder / "2" / "expected.npz")
    for model in opened(folder / "2", "copies", tmp_path):
        assert len(model.duplicates) == 1
        assert_allclose(model.logpdf(expected["table"][:5]), expected["copies_logpdf"], rtol=1e-9)
        assert_allclose(model.scores(expected["table"][:5]), expected["copies_scores"], atol=1e-9)


def test_polychoric_correlations_open_and_are_fitted(folder):
    items = unpickled(folder / "2" / "polychoric.pickle")
    assert_array_equal(items.matrix, np.load(folder / "2" / "expected.npz")["polychoric_matrix"])
    assert all(items.ordinal) and len(items.thresholds) == len(items.names) and "ordinal" in repr(items)
    model, earlier = factorfit.fit_cov(items, 2), factorfit.load(folder / "2" / "ordinal.npz")
    assert_allclose(model.uniquenesses, earlier.uniquenesses, atol=1e-4)
    assert "chi_square" in model.statistics.to_dict()


def test_a_bootstrap_opens(folder):
    errors = unpickled(folder / "2" / "bootstrap.pickle")
    assert_allclose(errors.loadings_se, np.load(folder / "2" / "expected.npz")["bootstrap_loadings_se"])
    low, high = errors.interval().loadings
    assert (low <= high).all() and errors.model.names[0] in errors.summary()


@pytest.mark.parametrize("release", [".", "2"])
def test_moments_open_and_go_on(folder, release):
    folder = folder / release
    moments = unpickled(folder / "moments.pickle")
    assert_array_equal(moments.covariance, np.load(folder / "expected.npz")["moments_covariance"])
    count = moments.n_obs
    grown = moments.update(moments.mean).fit(1).n_obs
    assert count < grown < count + 1 if moments.halflife else grown == count + 1


def test_an_estimator_opens(folder):
    pandas = pytest.importorskip("pandas")
    pytest.importorskip("sklearn")
    expected = np.load(folder / "expected.npz")
    if folder == OWN:
        rows = pandas.DataFrame(expected["table"], columns=list("abcdefg"))
    else:
        rows = pandas.read_csv(folder.parent / "data" / "surveys" / "bfi.csv").dropna()
    estimator = unpickled(folder / "estimator.pickle")
    assert_allclose(estimator.transform(rows[:5]), expected["estimator_transform"], atol=1e-10)
    assert estimator.fit(rows).components_.shape[1] == rows.shape[1]


def test_an_estimator_of_the_second_release_opens(folder):
    pandas = pytest.importorskip("pandas")
    pytest.importorskip("sklearn")
    expected = np.load(folder / "2" / "expected.npz")
    estimator = unpickled(folder / "2" / "estimator.pickle")
    rows = pandas.DataFrame(expected["table"], columns=estimator.feature_names_in_)
    assert_allclose(estimator.transform(rows[:5]), expected["estimator_transform"], atol=1e-10)
    assert estimator.fit(rows).components_.shape[1] == rows.shape[1]


@pytest.mark.parametrize(("release", "k"), [(".", 2), ("2", 1)])
def test_other_results_open(release, k):
    results = unpickled(OWN / release / "results.pickle")
    assert results["selection"].k == k and f"k = {k} by BIC" in repr(results["selection"])
    assert results["statistics"].chi_square == np.load(OWN / release / "expected.npz")["chi_square"]
    assert "chi_square" in repr(results["statistics"]) and "<table>" in results["summary"]._repr_html_()


def test_a_warning_and_the_functions_open():
    results = unpickled(OWN / "results.pickle")
    assert isinstance(results["warning"], factorfit.HeywoodWarning)
    names = ["fit", "fit_cov", "select_k", "load", "divergence"]
    assert results["functions"] == [getattr(factorfit, name) for name in names]
