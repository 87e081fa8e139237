"""Files and pickles that commit 6d89dbc wrote."""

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
]


@pytest.fixture(params=["own", "shared"])
def folder(request):
    return OWN if request.param == "own" else request.getfixturevalue("public")("../released")


def unpickled(path):
    return pickle.loads(path.read_bytes())


@pytest.mark.parametrize("name", ["gaps_oblimin", "zeros", "wide"])
@pytest.mark.parametrize("suffix", ["npz", "pickle"])
def test_a_model_opens_and_works(folder, name, suffix):
    model = (factorfit.load if suffix == "npz" else unpickled)(folder / f"{name}.{suffix}")
    expected = np.load(folder / "expected.npz")
    for copy in (model, pickle.loads(pickle.dumps(model))):
        assert_array_equal(copy.loadings, expected[f"{name}_loadings"])
        assert_allclose(copy.solve(np.ones(len(copy.loadings))), expected[f"{name}_solve"], rtol=1e-9)
        assert_allclose(copy.unrotated_loadings @ copy.rotation_matrix, copy.loadings, atol=1e-12)
        assert "Converged" in copy.summary() and "converged" in repr(copy)
        assert (copy.statistics.srmr is None) == (name == "wide")


def test_moments_open_and_go_on(folder):
    moments = unpickled(folder / "moments.pickle")
    assert_array_equal(moments.covariance, np.load(folder / "expected.npz")["moments_covariance"])
    count = moments.n_obs
    assert moments.update(moments.mean).fit(1).n_obs == count + 1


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


def test_other_results_open():
    results = unpickled(OWN / "results.pickle")
    assert results["selection"].k == 2 and "k = 2 by BIC" in repr(results["selection"])
    assert results["statistics"].chi_square == np.load(OWN / "expected.npz")["chi_square"]
    assert "chi_square" in repr(results["statistics"]) and "<table>" in results["summary"]._repr_html_()
    assert isinstance(results["warning"], factorfit.HeywoodWarning)
    names = ["fit", "fit_cov", "select_k", "load", "divergence"]
    assert results["functions"] == [getattr(factorfit, name) for name in names]
