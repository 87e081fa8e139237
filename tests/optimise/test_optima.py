"""The default solver against the best known optima, R, and the independent scorer."""

import itertools

import numpy as np
import pytest
import scorer

import factorfit
from factorfit import datasets

pytestmark = pytest.mark.filterwarnings("ignore::factorfit.FactorFitWarning")

# factanal(covmat = Harman74.cor, factors = k)$uniquenesses, R 4.2
FACTANAL = {
    1: ".6766 .8664 .8304 .7678 .4870 .4913 .4996 .5140 .4738 .8182 .7309 .8242 "
    ".6807 .8335 .8631 .7749 .8118 .7781 .8158 .6118 .6759 .6189 .5244 .5931",
    2: ".6499 .8638 .8440 .7783 .3755 .3157 .3194 .5028 .2577 .6700 .6076 .5809 "
    ".5669 .8316 .8501 .7434 .7702 .6250 .7919 .6294 .5794 .6340 .5389 .5527",
    3: ".4996 .7930 .6623 .6944 .3518 .3164 .3005 .5015 .2564 .2003 .5859 .4938 "
    ".5693 .8383 .8479 .6432 .7804 .6354 .7884 .5903 .5799 .5974 .4978 .5001",
    4: ".4385 .7801 .6435 .6512 .3520 .3115 .2826 .4854 .2566 .2397 .5510 .4351 "
    ".4907 .6460 .6960 .5491 .5982 .5927 .7615 .5916 .5829 .6010 .4973 .4998",
    5: ".4500 .7809 .6387 .6487 .3566 .2882 .2771 .4853 .2621 .2148 .3858 .4440 "
    ".2559 .6386 .7055 .5500 .6136 .5956 .7637 .5210 .5637 .5796 .4425 .4776",
}


@pytest.mark.parametrize("k", FACTANAL)
def test_a_floor_reproduces_factanal(k):
    model = factorfit.fit_cov(datasets.harman74(), k, min_uniqueness=0.005)
    np.testing.assert_allclose(model.uniquenesses, np.array(FACTANAL[k].split(), float), atol=1e-3)


def test_every_published_matrix_reaches_its_best_known_optimum(cases):
    for name, kind, k, best in cases.optima():
        if kind == "cov":
            S = cases.load(name, kind)
            model = factorfit.fit_cov(S, k)
            scored = scorer.of_model(model, S)
            assert model.converged, (name, k)
            assert scored < best + 1e-6, (name, k)
            assert model.objective == pytest.approx(scored, abs=1e-9), (name, k)


def test_large_data_sets_reach_their_best_known_optima_in_few_products(cases):
    gaps, products = [], []
    rows = [row for row in cases.optima() if row[1] == "data"]
    for name, group in itertools.groupby(rows, key=lambda row: row[0]):
        X = cases.load(name, "data")
        for _, _, k, best in group:
            model = factorfit.fit(X, k)
            assert model.converged, (name, k)
            if X.shape[1] < 1100:
                scored = scorer.of_model(model, X)
                # Both sides divide a variance's last bit by the noise, which spectra have at 1e-8.
                rounding = np.finfo(float).eps * np.sum(1 / model.uniquenesses[model.uniquenesses > 0])
                assert model.objective == pytest.approx(scored, abs=max(1e-6, rounding)), (name, k)
            gaps.append(model.objective - best)
            products.append(factorfit.fit(X, k, n_starts=1).n_products)
    assert np.mean(np.array(gaps) < 1e-4) >= 0.95
    assert np.median(products) <= 15


def test_maxwell_has_an_exact_zero_and_one_warning_that_names_it(cases):
    with pytest.warns(factorfit.HeywoodWarning, match="7") as caught:
        model = factorfit.fit_cov(cases.load("maxwell", "cov"), 4)
    assert len(caught) == 1
    assert model.noise_variance[7] == 0.0
    assert model.heywood.tolist() == [7]


def test_algorithm_1_reaches_the_optimum_of_harman74():
    model = factorfit.fit_cov(datasets.harman74(), 4, method="aml")
    assert model.converged
    assert model.divergence == pytest.approx(0.85541, abs=1e-5)


def test_algorithm_1_reaches_the_optimum_of_nci60(cases):
    model = factorfit.fit(cases.load("nci60", "data"), 10, method="aml")
    assert model.converged
    assert model.objective == pytest.approx(1203.5348, abs=1e-4)


def test_the_search_beats_one_descent_and_counts_the_optima():
    single = factorfit.fit_cov(datasets.harman74(), 7, n_starts=1)
    searched = factorfit.fit_cov(datasets.harman74(), 7)
    wider = factorfit.fit_cov(datasets.harman74(), 7, n_starts=40)
    assert searched.objective == pytest.approx(6.78053095, abs=1e-7)
    assert single.objective > searched.objective + 1e-3
    assert wider.objective <= searched.objective + 1e-9
    assert single.n_optima == 1 < searched.n_optima <= wider.n_optima


@pytest.mark.parametrize(("name", "k"), [("ap_news", 12), ("coil20", 8), ("pbmc", 12), ("usps", 8)])
def test_random_starts_on_many_variables_do_as_well_as_separate_descents(cases, name, k):
    X = cases.load(name, "data")[:1000, :250]
    X = X[:, X.std(axis=0) > 0]
    rng, n = np.random.default_rng(0), X.shape[1]
    starts = [(rng.normal(size=(n, k)), X.var(axis=0) * np.exp(rng.uniform(-3, 0, n))) for _ in range(10)]
    separate = min(factorfit.fit(X, k, init=start, n_starts=1).objective for start in starts)
    assert factorfit.fit(X, k, n_starts=30).objective < separate + 1e-6
