"""Models that no fit made: from parameters, and parts of others."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import implied, planted, planted_data

import factorfit
from factorfit import FactorModel

pd = pytest.importorskip("pandas")

H, D = planted(6, 2)
NAMES = tuple("abcdef")
MEAN = np.arange(6.0)
X = planted_data(200, 6, 2)

pytestmark = pytest.mark.filterwarnings("ignore::factorfit.HeywoodWarning")


@pytest.fixture
def model():
    return FactorModel.from_parameters(H, D, mean=MEAN, names=NAMES)


def test_it_is_the_law_that_was_given(model):
    sigma = H @ H.T + np.diag(D)
    assert_allclose(model.covariance(), sigma)
    assert_allclose(model.solve(X.T), np.linalg.solve(sigma, X.T))
    assert_allclose(model.scores(X), (X - MEAN) @ np.linalg.solve(sigma, H))
    assert_allclose(model.uniquenesses, D / np.diag(sigma))
    rotated = model.rotate("oblimin")
    assert_allclose(implied(rotated), sigma)
    assert_array_equal(rotated.unrotated_loadings, H)
    assert factorfit.fit(X, 2, init=model).converged


def test_the_arguments_are_copied_and_stay_writable():
    loadings, noise, mean = H.copy(), D.copy(), MEAN.copy()
    model = FactorModel.from_parameters(loadings, noise, mean=mean)
    loadings[:], noise[:], mean[:] = 0, 1, 0
    assert_array_equal(np.c_[model.loadings, model.noise_variance, model.mean], np.c_[H, D, MEAN])


def test_labelled_arguments_are_matched_by_name():
    loadings, noise, mean = pd.DataFrame(H, NAMES), pd.Series(D, NAMES)[::-1], pd.Series(MEAN, NAMES)[::-1]
    model = FactorModel.from_parameters(loadings, noise, mean=mean)
    assert model.names == NAMES
    assert_array_equal(np.c_[model.noise_variance, model.mean], np.c_[D, MEAN])
    assert_array_equal(FactorModel.from_parameters(loadings, noise, names=NAMES[::-1]).loadings, H[::-1])


def test_what_needs_a_fit_says_why_also_after_saving(model, tmp_path):
    model.save(tmp_path / "model.npz")
    for each in (model, factorfit.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(model))):
        assert_array_equal(each.loadings, H)
        assert not each.converged and each.stop_reason == "not_fitted" and each.names == NAMES
        assert "from parameters" in repr(each) and "Made from parameters" in each.summary()
        for name in ("log_likelihood", "bic", "chi_square", "srmr", "kmo"):
            assert "made from parameters" in each.statistics.why_undefined(name)
        with pytest.raises(ValueError, match="made from parameters"):
            _ = each.divergence


@pytest.mark.parametrize("plot", ["scree", "convergence", "residuals"])
def test_plots_of_a_fit_say_why(model, plot):
    with pytest.raises(ValueError, match="made from parameters"):
        getattr(factorfit.plot, plot)(model)


def test_zeros_constants_and_no_factors():
    model = FactorModel.from_parameters([[1, 0], [0, 0], [1, 2], [1, 1]], [0, 0, 0, 1])
    assert model.heywood.tolist() == [0, 2] and model.logdet() == pytest.approx(np.log(4))
    assert FactorModel.from_parameters(np.empty((2, 0)), [2, 3]).logdet() == pytest.approx(np.log(6))


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"loadings": H.T}, ValueError, "6 labels, but loadings has 2 rows"),
        ({"loadings": H[:, 0]}, ValueError, "loadings must have two axes"),
        ({"loadings": np.where(H[2, 1] == H, np.nan, H)}, ValueError, "nan for variable 'c', factor 1"),
        ({"loadings": H * 1j}, TypeError, "complex"),
        ({"loadings": H * 1e200}, ValueError, "beyond the range"),
        ({"noise_variance": D[:5]}, ValueError, "noise_variance has 5 entries"),
        ({"noise_variance": np.diag(D)}, ValueError, "must have one axis"),
        ({"noise_variance": [1, -1, 1, 1, 1, 1]}, ValueError, r"negative \(-1\) for variable 'b'"),
        ({"noise_variance": [0, 0, 0, 1, 1, 1]}, ValueError, "singular.*'a', 'b', 'c'"),
        ({"noise_variance": pd.Series(D, list("abcdez"))}, ValueError, "lacks variable 'f'"),
        ({"mean": [0, 0, 0, np.inf, 0, 0]}, ValueError, "mean has inf for variable 'd'"),
        ({"names": "abcdef"}, TypeError, "names must be a sequence"),
        ({"loadings": 0 * H, "noise_variance": 0 * D}, ValueError, "constant"),
    ],
)
def test_bad_parameters_are_named(changes, error, message):
    with pytest.raises(error, match=message):
        FactorModel.from_parameters(**{"loadings": H, "noise_variance": D, "names": NAMES} | changes)


@pytest.mark.parametrize(
    ("variables", "positions"),
    [
        (["e", "a", "c"], [4, 0, 2]),
        ([4, "a", -1], [4, 0, 5]),
        ("b", [1]),
        (slice(1, None, 2), [1, 3, 5]),
        (np.arange(6) < 2, [0, 1]),
        (pd.Series(np.arange(6) < 2, NAMES[::-1]), [4, 5]),
    ],
)
def test_a_selection_is_the_marginal_law_with_the_same_factors(variables, positions):
    whole = factorfit.fit(pd.DataFrame(X, columns=NAMES), 2).rotate("promax")
    part = whole.select(variables)
    assert part.names == tuple(NAMES[i] for i in positions) and part.rotation == "promax"
    assert_allclose(implied(part), implied(whole)[np.ix_(positions, positions)])
    holed = np.where(np.isin(np.arange(6), positions), X, np.nan)
    assert_allclose(part.logpdf(X[:, positions]), whole.logpdf(holed))
    assert_allclose(part.scores(X[:, positions]), whole.scores(holed), atol=1e-12)
    assert part.statistics.log_likelihood is None and "from parameters" in part.summary()


@pytest.mark.parametrize(
    ("variables", "message"),
    [([], "empty"), (["a", 0], "'a' more than once"), (["z"], "'z'"), ([6], "0 to 5")],
)
def test_a_bad_selection_is_named(model, variables, message):
    with pytest.raises(ValueError, match=message):
        model.select(variables)
