"""The options of a fit, and the warnings that it gives."""

import subprocess
import sys

import numpy as np
import pytest
from support import assert_same_fit, implied, planted, planted_covariance, planted_data, recorded_warnings

import factorfit
from factorfit import datasets, fit, fit_cov

pd = pytest.importorskip("pandas")
pytestmark = pytest.mark.filterwarnings("error::factorfit.FactorFitWarning")

HARMAN = datasets.harman74()
FRAME = pd.DataFrame(HARMAN.matrix, index=HARMAN.names, columns=HARMAN.names)
# One factor would need a first loading of sqrt(0.8 * 0.8 / 0.5) > 1.
HEYWOOD = pd.DataFrame([[1, 0.8, 0.8], [0.8, 1, 0.5], [0.8, 0.5, 1]], columns=list("abc"))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"k": 2.5}, TypeError, "k must be an integer"),
        ({"k": "2"}, TypeError, "k must be an integer"),
        ({"k": True}, TypeError, "k must be an integer"),
        ({"k": -1}, ValueError, "k must be at least 0"),
        ({"k": 24}, ValueError, "k must be less than the number of variables, 24"),
        ({"k": 10**30}, ValueError, "k must be less"),
        ({"method": "newton"}, ValueError, "'auto', 'aml', 'em', 'lpd'"),
        ({"tol": -1e-3}, ValueError, "tol"),
        ({"tol": np.nan}, ValueError, "tol"),
        ({"max_iter": -1}, ValueError, "max_iter"),
        ({"max_iter": 1.5}, TypeError, "max_iter"),
        ({"n_starts": 0}, ValueError, "n_starts"),
        ({"seed": -1}, ValueError, "seed"),
        ({"min_uniqueness": 1}, ValueError, "min_uniqueness"),
        ({"n_threads": 0}, ValueError, "n_threads"),
        ({"n_obs": 0}, ValueError, "n_obs"),
        ({"callback": 3}, TypeError, "callback"),
        ({"progress": "yes"}, TypeError, "progress"),
        ({"diagonal": np.ones(24)}, TypeError, "only for a LinearOperator"),
        ({"zero_uniqueness": [24]}, ValueError, "24, which is no name or position"),
        ({"zero_uniqueness": ["Cube"]}, ValueError, "'Cube', which is no name"),
        ({"zero_uniqueness": [0, 1, 2]}, ValueError, "at most 2"),
        ({"init": "pca"}, TypeError, "init must be a FactorModel or a pair"),
        ({"init": (np.ones((23, 2)), np.ones(23))}, ValueError, "24 variables"),
        ({"init": (np.ones((24, 2)), -np.ones(24))}, ValueError, "negative.*'VisualPerception'"),
    ],
)
def test_a_bad_option_is_named(options, error, message):
    with pytest.raises(error, match=message):
        fit_cov(HARMAN, **{"k": 2, **options})


def test_numpy_scalars_are_options_too():
    model = fit_cov(HARMAN, np.int8(2), np.float32(145), tol=np.float32(1e-6), seed=np.uint64(2**63))
    assert model.n_obs == 145 and model.converged


@pytest.mark.parametrize("method", ["aml", "em", "lpd"])
def test_every_method_reaches_the_same_optimum(method):
    model = fit_cov(HARMAN, 2, method=method)
    assert model.converged and model.method == method
    assert_same_fit(model, fit_cov(HARMAN, 2), tol=1e-4)


@pytest.mark.parametrize("method", ["aml", "em", "lpd"])
def test_no_tolerance_means_exactly_max_iter_steps_and_no_warning(method):
    model = fit_cov(HARMAN, 4, method=method, tol=0, max_iter=37)
    assert (model.n_iter, len(model.history), model.stop_reason) == (37, 38, "max_iter")


def test_reaching_max_iter_warns():
    with pytest.warns(factorfit.ConvergenceWarning, match="max_iter after 2 steps"):
        assert not fit_cov(HARMAN, 4, method="aml", max_iter=2).converged


def test_k_past_the_identifiability_bound_fits_with_a_warning():
    loadings, noise = planted(5, 3)
    S = loadings @ loadings.T + np.diag(noise)
    with recorded_warnings() as caught:
        model = fit_cov(S, 3)
    assert caught[0].category is factorfit.IdentifiabilityWarning and "at most k = 2" in str(
        caught[0].message
    )
    np.testing.assert_allclose(implied(model), S, atol=1e-4)


def test_zeros_are_named_in_one_warning():
    with pytest.warns(factorfit.HeywoodWarning, match="zero for variable 'a'") as caught:
        model = fit_cov(HEYWOOD, 1)
    assert len(caught) == 1
    assert model.noise_variance[0] == 0 and model.heywood.tolist() == [0]


def test_a_floor():
    with pytest.warns(factorfit.HeywoodWarning, match="floor of 0.005 for variable 'a'"):
        assert fit_cov(4 * HEYWOOD, 1, min_uniqueness=0.005).uniquenesses[0] == pytest.approx(0.005)


@pytest.mark.parametrize("method", ["auto", "aml", "em"])
@pytest.mark.parametrize("which", ["Cubes", ["Cubes"], 1, [1, "Cubes"], [-23], np.arange(24) == 1])
def test_zeros_are_pinned_by_name_or_position_without_a_warning(which, method):
    model = fit_cov(HARMAN, 2, zero_uniqueness=which, method=method)
    assert model.noise_variance[1] == 0 and model.heywood.tolist() == [1]


def test_dependent_zeros_are_named():
    X = pd.DataFrame(planted_data(100, 8, 2), columns=list("abcdefgh"))
    with pytest.raises(ValueError, match="variable 'h'.*linear combination"):
        fit(X.assign(h=X["a"]), 2, zero_uniqueness=["a", "h"], duplicates="keep")


def test_warnings_point_at_the_callers_line():
    X = planted_data(100, 8, 2)
    X[:, 0] = 1
    with recorded_warnings() as caught:
        fit_cov(HEYWOOD, 1)
        factorfit.Moments().update(X).fit(1)
        fit(np.where(np.eye(100, 8), np.nan, X), 1)
    assert len(caught) >= 3 and {warning.filename for warning in caught} == {__file__}


def start_of(init, S=FRAME, k=4):
    return fit_cov(S, k, init=init, method="aml", tol=0, max_iter=0)


def test_init_takes_a_model_a_rotated_model_or_a_pair():
    model = fit_cov(FRAME, 4)
    for init in (model, model.rotate("oblimin"), (model.loadings.tolist(), model.noise_variance)):
        np.testing.assert_allclose(implied(start_of(init)), implied(model), atol=1e-12)


def test_a_labelled_init_is_matched_by_name():
    model = fit_cov(FRAME, 4)
    np.testing.assert_allclose(start_of(model, FRAME.iloc[::-1, ::-1]).loadings, model.loadings[::-1])
    np.testing.assert_allclose(start_of(model, FRAME.iloc[2:, 2:]).loadings, model.loadings[2:])
    renamed = start_of(model, FRAME.rename(index={"Cubes": "Other"}, columns={"Cubes": "Other"}))
    np.testing.assert_allclose(renamed.loadings, model.loadings * (FRAME.columns != "Cubes")[:, np.newaxis])


@pytest.mark.parametrize("method", ["auto", "aml", "em"])
@pytest.mark.parametrize("other_k", [0, 1, 4])
def test_init_may_have_another_k(other_k, method):
    model = fit_cov(FRAME, 3, init=fit_cov(FRAME, other_k), method=method)
    assert_same_fit(model, fit_cov(FRAME, 3), tol=1e-4)


def test_a_start_with_more_noise_than_variance():
    start = np.zeros((24, 2)), np.full(24, 100.0)
    assert_same_fit(fit_cov(FRAME, 2, init=start), fit_cov(FRAME, 2))
    np.testing.assert_allclose(fit_cov(np.eye(24), 2, init=start).noise_variance, 1)


def test_a_warm_start_saves_products():
    S = planted_covariance(600, 4)
    cold = fit_cov(S, 4, n_starts=1)
    assert fit_cov(S + 1e-4 * np.eye(600), 4, init=cold, n_starts=1).n_products < cold.n_products


@pytest.mark.parametrize("method", ["auto", "aml"])
def test_a_callback_sees_each_step_and_can_stop_the_fit(method):
    seen = []
    model = fit_cov(HARMAN, 4, method=method, callback=lambda *step: seen.append(step) or len(seen) == 2)
    assert [step for step, _ in seen] == [1, 2]
    assert (model.stop_reason, model.converged, model.n_iter) == ("callback", False, 2)
    assert seen[0][1] == model.history[1]


def test_a_callbacks_exception_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        fit_cov(HARMAN, 4, callback=lambda step, objective: 1 / 0)


def test_only_progress_prints(capfd):
    pytest.importorskip("tqdm")
    fit_cov(HARMAN, 4)
    assert capfd.readouterr() == ("", "")
    fit_cov(HARMAN, 4, method="aml", tol=0, max_iter=7, progress=True)
    assert "7/7" in capfd.readouterr().err


def test_progress_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    with pytest.raises(ImportError, match=r"\.\[progress\]"):
        fit_cov(HARMAN, 4, progress=True)


def test_a_plain_fit_imports_no_extra():
    script = (
        "import sys, factorfit; from factorfit import *; fit_cov(datasets.harman74(), 4).divergence;"
        "print(*{'pandas', 'polars', 'scipy', 'dask', 'tqdm', 'sklearn', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
