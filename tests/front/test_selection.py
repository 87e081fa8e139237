import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from models import draw, quietly
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import factorfit
from factorfit._analysis import spectrum

CRITERIA = ["bic", "held_out", "parallel"]
X = draw(500, 15, 3)


@pytest.mark.parametrize("gaps", [0, 0.1])
@pytest.mark.parametrize("criterion", CRITERIA)
def test_finds_the_true_k(criterion, gaps, recwarn):
    data = pd.DataFrame(draw(500, 12, 3, gaps=gaps)).add_prefix("v")
    chosen = factorfit.select_k(data, 4 if gaps else None, criterion=criterion)
    assert chosen.k == 3 and chosen.model.names == tuple(data.columns)
    assert chosen.model.objective == pytest.approx(factorfit.fit(data, 3).objective, abs=1e-8)
    assert "k = 3 by" in repr(chosen) and "<table>" in chosen._repr_html_()
    assert list(chosen.to_frame().index) == list(chosen.table["k"])
    assert not recwarn


@pytest.mark.parametrize("criterion", CRITERIA)
def test_noise_has_no_factors(criterion):
    assert factorfit.select_k(np.random.default_rng(0).normal(size=(300, 10)), criterion=criterion).k == 0


@pytest.mark.parametrize("criterion", CRITERIA)
def test_thousands_of_variables_and_a_constant(criterion):
    data = np.insert(draw(80, 2000, 3), 7, 1.0, axis=1)
    with pytest.warns(factorfit.ConstantWarning) as caught:
        assert factorfit.select_k(data, 5, criterion=criterion, n_draws=20, n_folds=3).k == 3
    assert len(caught) == 1


def test_the_warm_path_is_as_good_as_cold_fits():
    harman = factorfit.datasets.harman74()
    cold = [quietly(factorfit.fit_cov, harman, k).statistics.bic for k in range(8)]
    assert (factorfit.select_k(harman, 7).table["bic"] <= np.add(cold, 1e-5)).all()


@pytest.mark.parametrize("criterion", ["bic", "parallel"])
def test_a_covariance_gives_what_its_data_give(criterion):
    from_data = factorfit.select_k(X, criterion=criterion).to_frame()
    from_matrix = factorfit.select_k(np.cov(X.T, bias=True), n_obs=500, criterion=criterion).to_frame()
    pd.testing.assert_frame_equal(from_data, from_matrix, rtol=1e-7)


def test_leave_one_out_matches_fits_by_hand():
    data, weights = draw(12, 4, 1), np.arange(12) % 3
    densities = [
        quietly(factorfit.fit, np.delete(data, i, 0), 0, weights=np.delete(weights, i)).logpdf(data[i])
        for i in range(12)
    ]
    for given in (data, sparse.csr_array(data)):
        chosen = factorfit.select_k(given, 0, criterion="held_out", n_folds=8, weights=weights)
        assert chosen.table["held_out"][0] == pytest.approx(np.average(densities, weights=weights))


@pytest.mark.parametrize("criterion", ["held_out", "parallel"])
def test_twice_gives_the_same(criterion):
    first, second, other = (factorfit.select_k(X, 4, criterion=criterion, seed=seed) for seed in (0, 0, 1))
    assert first.k == second.k
    assert first.to_frame().equals(second.to_frame()) and not first.to_frame().equals(other.to_frame())


def test_parallel_analysis_matches_r():
    # set.seed(1); e <- replicate(2000, eigen(cor(matrix(rnorm(145 * 24), 145)))$values[1:4])
    # apply(e, 1, quantile, 0.95); eigen(Harman74.cor$cov)$values[1:4]
    chosen = factorfit.select_k(factorfit.datasets.harman74(), 4, criterion="parallel", n_draws=2000)
    assert_allclose(chosen.table["threshold"], [1.964663, 1.7847, 1.657909, 1.55886], rtol=0.01)
    assert_allclose(chosen.table["eigenvalue"], [8.135444, 2.096041, 1.692605, 1.501834], rtol=1e-6)
    assert chosen.k == 3


def test_candidates_and_options():
    assert_array_equal(factorfit.select_k(X).table["k"], range(7))
    assert_array_equal(factorfit.select_k(X, [4, 2, 4]).table["k"], [2, 4])
    assert factorfit.select_k(X, [1, 2, 5], criterion="parallel").k == 2
    assert "largest candidate" in repr(factorfit.select_k(X, 2))
    pinned = factorfit.select_k(X, 4, zero_uniqueness=[0])
    assert pinned.table["k"][0] == 1 and pinned.model.noise_variance[0] == 0


@pytest.mark.parametrize(("rows", "n"), [(30, 8), (12, 40)])
def test_the_triangular_shortcut_draws_as_plain_noise_does(rows, n):
    rng = np.random.default_rng(0)
    plain = [np.linalg.eigvalsh(np.corrcoef(rng.normal(size=(n, rows))))[:-6:-1] for _ in range(1000)]
    quick = [spectrum.noise_eigenvalues(rows, n, 5, rng) for _ in range(1000)]
    assert_allclose(np.mean(quick, axis=0), np.mean(plain, axis=0), rtol=0.02)


@pytest.mark.parametrize(("rows", "n"), [(3000, 700), (400, 2500)])
def test_the_bidiagonal_shortcut_is_close_to_plain_noise(rows, n):
    rng = np.random.default_rng(0)
    plain = [spectrum.filled_eigenvalues(rng.normal(size=(rows, n)), 20) for _ in range(6)]
    quick = [spectrum.noise_eigenvalues(rows, n, 20, rng) for _ in range(6)]
    assert_allclose(np.mean(quick, axis=0), np.mean(plain, axis=0), rtol=0.01)


@pytest.mark.parametrize("rows", [10, 60, 1500])
def test_leading_eigenvalues_of_a_large_sample(rows):
    data = draw(rows, 1100, 3)
    found = spectrum.leading_eigenvalues(factorfit.fit(data, 0)._sample, 1100, 15)
    assert_allclose(found, np.linalg.eigvalsh(np.corrcoef(data.T))[:-16:-1], rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"criterion": "aic"}, ValueError, "'bic'"),
        ({"ks": 15}, ValueError, "at most 14"),
        ({"ks": []}, ValueError, "empty"),
        ({"ks": [1.5]}, TypeError, "integer"),
        ({"quantile": 95}, ValueError, "quantile"),
        ({"criterion": "held_out", "n_folds": 501}, ValueError, "500 rows"),
        ({"criterion": "held_out", "n_obs": 500}, ValueError, "needs the rows"),
    ],
)
def test_bad_options(options, error, words):
    with pytest.raises(error, match=words):
        factorfit.select_k(X, **options)


def test_a_matrix_without_n_obs_is_refused():
    with pytest.raises(ValueError, match="n_obs"):
        factorfit.select_k(np.corrcoef(X.T))


def test_a_selection_records_its_settings():
    chosen = factorfit.select_k(draw(200, 8, 2), criterion="parallel", n_draws=7, quantile=0.9, seed=4)
    assert (chosen.n_draws, chosen.quantile, chosen.seed, chosen.n_folds) == (7, 0.9, 4, None)
    assert "0.9 quantile of 7 draws" in repr(chosen)


def test_the_held_out_plot_has_error_bars():
    chosen = factorfit.select_k(draw(200, 8, 2), 3, criterion="held_out", n_folds=3)
    bars = np.array(chosen.plot(ax=Figure().subplots()).collections[0].get_segments())[:, :, 1]
    assert np.allclose(np.diff(bars)[:, 0], 2 * chosen.table["standard_error"]) and chosen.n_folds == 3
