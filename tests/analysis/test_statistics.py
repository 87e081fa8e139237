import gc
import pickle
import weakref

import numpy as np
import pytest
from models import dense, draw, holzinger_swineford, quietly
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

import factorfit
from factorfit._analysis.statistics import residuals


@pytest.fixture(scope="module")
def harman():
    return factorfit.fit_cov(factorfit.datasets.harman74(), 4).statistics


def undefined(statistics):
    return {name for name, value in statistics.to_dict().items() if value is None}


def test_matches_factanal(harman):
    # factanal(covmat=Harman74.cor, factors=4)[c("STATISTIC", "dof", "PVAL")]
    assert (harman.chi_square, harman.df, harman.p_value) == approx((226.683845, 186, 0.02239559), rel=1e-6)


def test_matches_psych(harman):
    # S <- Harman74.cor$cov; fa(S, 4, n.obs=145, fm="ml", rotate="none", alpha=0.1)[c("RMSEA", "TLI")]
    assert harman.rmsea_interval == approx((0.01581964, 0.05562055), abs=1e-6)
    assert harman.tli == approx(0.95128987, abs=1e-7)
    # psych's point estimate alone divides the statistic by N, where its interval divides by N - 1.
    assert harman.rmsea**2 == approx(0.03821770**2 + 226.683845 / 186 * (1 / 144 - 1 / 145), rel=1e-5)
    # cortest.bartlett(S, 145)
    assert (harman.sphericity_chi_square, harman.sphericity_df) == approx((1545.861863, 276))
    assert harman.sphericity_p_value == approx(2.399561e-175, rel=1e-5, abs=0)
    assert harman.cfi == approx(1 - (226.683845 - 186) / (1545.861863 - 276))
    # KMO(S)
    assert harman.kmo == approx(0.8813335)
    assert_allclose(harman.kmo_per_variable[:4], [0.8978013, 0.8426122, 0.7799350, 0.8468740], atol=1e-7)


def test_matches_lavaan(harman):
    # fitMeasures(efa(sample.cov=S, sample.nobs=145, ov.names=colnames(S), nfactors=4, rotation="none",
    #                 sample.cov.rescale=FALSE)[[1]])
    found = harman.log_likelihood, harman.aic, harman.bic, harman.n_parameters
    assert found == approx((-4232.779233, 8693.558467, 9032.906113, 114), abs=1e-4)
    assert harman.srmr == approx(0.03949992, abs=1e-6)


def test_full_information_matches_lavaan(public):
    # Y <- as.matrix(HolzingerSwineford1939[7:15]); Y[(7 * row(Y) + 3 * col(Y)) %% 11 == 0] <- NA
    # fitMeasures(efa(data=as.data.frame(Y), nfactors=2, rotation="none", missing="ml")[[1]])
    data = holzinger_swineford(public)
    row, column = np.indices(data.shape) + 1
    data[(7 * row + 3 * column) % 11 == 0] = np.nan
    found = factorfit.fit(data, 2).statistics
    assert (found.log_likelihood, found.aic, found.bic) == approx(
        (-3432.49181, 6934.98362, 7064.73248), abs=1e-3
    )
    assert (found.n_parameters, found.df) == (35, 19)
    assert (found.chi_square, found.sphericity_chi_square) == approx((109.32202, 806.04050), abs=1e-3)
    assert (found.rmsea, *found.rmsea_interval) == approx((0.1256715, 0.1033898, 0.1490335), abs=1e-5)
    assert (found.tli, found.cfi) == approx((0.7777566, 0.8827048), abs=1e-5)
    # crmr_nomean, which averages over n (n - 1) / 2 entries.
    assert found.srmr * np.sqrt(10 / 8) == approx(0.0860972, abs=1e-6)


@pytest.mark.parametrize("k", [0, 1, 3])
def test_log_likelihood_is_the_sum_of_densities(k):
    X = draw(200, 9, 3)
    model = factorfit.fit(X, k).rotate("promax")
    expected = stats.multivariate_normal(model.mean, dense(model)).logpdf(X).sum()
    assert model.statistics.log_likelihood == approx(expected, rel=1e-10)


def test_no_factors_is_the_test_of_sphericity():
    found = factorfit.fit(draw(200, 9, 3), 0).statistics
    assert (found.chi_square, found.df) == approx((found.sphericity_chi_square, found.sphericity_df))
    assert (found.tli, found.cfi) == approx((0, 0), abs=1e-12)


def test_constant_variables_are_left_out():
    X = draw(200, 9, 3)
    plain = factorfit.fit(X, 2).statistics.to_dict()
    padded = quietly(factorfit.fit, np.insert(X, 2, 5.0, axis=1), 2).statistics.to_dict()
    assert_allclose(padded.pop("kmo_per_variable"), np.insert(plain.pop("kmo_per_variable"), 2, np.nan))
    for name, value in plain.items():
        assert padded[name] == approx(value, rel=1e-5), name


def test_without_n_obs():
    model = factorfit.fit_cov(factorfit.datasets.harman74().matrix, 4)
    defined = set(model.statistics.to_dict()) - undefined(model.statistics)
    assert defined == {"n_parameters", "df", "srmr", "kmo", "kmo_per_variable", "sphericity_df"}
    assert "n_obs" in model.statistics.why_undefined("bic") and "n_obs" in model.summary()
    assert model.statistics.why_undefined("srmr") is None
    with pytest.raises(ValueError, match="rmsea"):
        model.statistics.why_undefined("rmsae")


@pytest.mark.parametrize("wide", [False, True])
def test_singular_sample(wide):
    X = draw(20, 30, 2) if wide else draw(200, 12, 2)
    X[:, 0] = X[:, 1:].sum(axis=1)
    model = quietly(factorfit.fit, X, 2)
    defined = set(model.statistics.to_dict()) - undefined(model.statistics)
    assert defined == {"log_likelihood", "aic", "bic", "n_parameters", "df", "srmr", "sphericity_df"}
    assert "singular" in model.summary()


def test_no_degrees_of_freedom():
    saturated = factorfit.fit(draw(200, 3, 1), 1).statistics
    assert (saturated.df, saturated.chi_square, saturated.cfi) == approx((0, 0, 1), abs=1e-6)
    assert undefined(saturated) == {"p_value", "rmsea", "rmsea_interval", "tli"}
    beyond = quietly(factorfit.fit, draw(200, 4, 1), 2).statistics
    assert (beyond.df, beyond.n_parameters, beyond.chi_square) == (-1, 10, None)


def test_uncorrelated_variables_and_a_single_one():
    assert undefined(factorfit.fit_cov(np.eye(5), 0, 100).statistics) == {"tli", "kmo", "kmo_per_variable"}
    single = factorfit.fit(draw(50, 1, 1), 0).statistics
    assert {"srmr", "kmo", "p_value"} <= undefined(single) and single.n_parameters == 1


def test_a_small_model_keeps_its_figures_without_its_input(tmp_path):
    model = factorfit.fit(draw(200, 9, 3), 2).rotate("oblimin")
    model.save(tmp_path / "model.npz")
    loaded = factorfit.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(model))
    for each in loaded:
        assert undefined(each.statistics) == {"kmo_per_variable"}
        assert each.summary() == model.summary()
    assert pickle.loads(pickle.dumps(model.statistics)).rmsea == model.statistics.rmsea


def test_a_large_model_says_that_its_input_is_gone_or_changed():
    X = draw(400, 250, 2)
    model = factorfit.fit(X, 2)
    loaded = pickle.loads(pickle.dumps(model)).statistics
    assert loaded.bic == model.statistics.bic and "saved" in loaded.why_undefined("chi_square")
    X[0, 0] += 1
    assert model.statistics.srmr is None and "changed" in model.statistics.why_undefined("srmr")


def test_statistics_do_not_keep_the_input_alive():
    X = draw(20, 300, 2)
    model, reference = factorfit.fit(X, 2), weakref.ref(X)
    gc.disable()
    try:
        assert model.statistics.srmr > 0 and model.statistics.chi_square is None
        del model, X
        assert reference() is None
    finally:
        gc.enable()


@pytest.mark.parametrize("largest_dense", [100, 8000])
def test_srmr_of_thousands_of_variables(monkeypatch, largest_dense):
    monkeypatch.setattr(residuals, "_LARGEST_DENSE", largest_dense)
    X = draw(40, 2100, 2)
    model = factorfit.fit(X, 2)
    assert "No srmr: Slow at this size" in model.summary()
    gaps = np.corrcoef(X.T) - dense(model) / np.outer(X.std(axis=0), X.std(axis=0))
    assert model.statistics.srmr == approx(np.sqrt(np.mean(gaps[np.tril_indices(2100)] ** 2)), rel=1e-6)
    assert "Slow" not in model.summary()


def test_a_pair_that_is_never_seen_together_costs_a_degree_of_freedom():
    X = draw(400, 9, 2)
    X[:200, 0] = X[200:, 1] = np.nan
    found = factorfit.fit(X, 2).statistics
    assert (found.df, found.sphericity_df, found.n_parameters) == (18, 35, 35)
    assert found.p_value == approx(stats.chi2.sf(found.chi_square, 18))
