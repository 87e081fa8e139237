import pickle

import numpy as np
import pytest
from models import quietly
from numpy.testing import assert_allclose
from ordinal_data import CUTS, answers, factors_and_normals, two_forms
from pytest import approx

import factorfit

FIGURES = ["chi_square", "df", "p_value", "rmsea", "cfi", "tli", "sphericity_chi_square"]


def fitted(X, k, weights=None, **options):
    return quietly(factorfit.fit_cov, quietly(factorfit.polychoric, X, weights=weights), k, **options)


def figures(model):
    return [getattr(model.statistics, name) for name in FIGURES]


def sample_of(kind, seed):
    """Answers of a true model of two factors, and their weights."""
    rng = np.random.default_rng([seed, 1])
    X = answers(400, CUTS.get(kind, CUTS[3]), (4, 4), seed=seed, phi=0.3)
    if kind == "gaps":
        X[rng.random(X.shape) < 0.25] = np.nan
    if kind == "mixed":
        X[:, ::2] = factors_and_normals(400, (4, 4), seed=seed, phi=0.3)[1][:, ::2]
    return X, rng.lognormal(0, 0.6, 400) if kind == "weights" else None


@pytest.mark.parametrize("kind", [2, 3, 4, 5, "gaps", "mixed", "weights"])
def test_a_true_model_is_rejected_about_once_in_twenty(kind):
    samples = (sample_of(kind, seed) for seed in range(200))
    p_values = np.array([fitted(X, 2, weights, n_starts=1).statistics.p_value for X, weights in samples])
    assert 0.02 <= np.mean(p_values < 0.05) <= 0.1
    assert p_values.mean() == approx(0.5, abs=0.06)


# lavaan 0.6.14: fitMeasures of cfa('efa("e")*f1 + ... =~ ...', ordered=TRUE), which is WLSMV. For each
# number of levels and of factors: the scaled chi-square, RMSEA, CFI and TLI.
LAVAAN = {
    (2, 2): (477.0, 0.0781, 0.7988, 0.7391),
    (2, 3): (99.0, 0, 1, 1.0025),
    (3, 2): (760.0, 0.1044, 0.8340, 0.7848),
    (3, 3): (105.2, 0.0080, 0.9992, 0.9987),
    (4, 2): (1109.1, 0.1297, 0.7601, 0.6889),
    (4, 3): (114.4, 0.0156, 0.9970, 0.9955),
    (5, 2): (921.4, 0.1168, 0.8050, 0.7472),
    (5, 3): (99.4, 0, 1, 1.0009),
}


@pytest.mark.parametrize(("levels", "k"), LAVAAN)
def test_the_figures_are_near_those_of_lavaan(levels, k):
    found = fitted(answers(500, CUTS[levels], phi=0.4, seed=levels), k).statistics
    chi_square, rmsea, cfi, tli = LAVAAN[levels, k]
    assert found.chi_square == approx(chi_square, rel=0.2)
    assert found.rmsea == approx(rmsea, abs=0.01)
    assert_allclose([found.cfi, found.tli], [cfi, tli], atol=0.05)


def test_an_indefinite_matrix_has_a_test():
    model = fitted(answers(300, [1.0], (10, 10, 10)), 3)
    assert model.repaired and model.statistics.p_value > 0.01 and model.statistics.rmsea < 0.03


@pytest.mark.parametrize("sizes", [(6, 6), (101, 101)])
def test_the_figures_survive_a_file_and_a_pickle(sizes, tmp_path):
    X = answers(150, CUTS[2], sizes)
    X[::7, 0] = np.nan
    fitted(X, 2).rotate().save(tmp_path / "model")
    expected = figures(fitted(X, 2))
    statistics = pickle.loads(pickle.dumps(fitted(X, 2).statistics))
    assert None not in expected and statistics.p_value == expected[2]
    for model in (factorfit.load(tmp_path / "model"), pickle.loads(pickle.dumps(fitted(X, 2)))):
        assert figures(model) == expected and "rmsea" in model.summary()


def test_the_answers_are_copied():
    X = answers(200, CUTS[3], (5,))
    model, expected = fitted(X, 1), figures(fitted(X, 1))
    X[:] = 0
    assert figures(model) == expected


def test_whole_weights_count_respondents_and_others_only_weigh_them():
    X, counts = answers(300, CUTS[3], (4, 4)), np.arange(300) % 4
    assert_allclose(figures(fitted(X, 1, counts)), figures(fitted(X.repeat(counts, axis=0), 1)), rtol=1e-6)
    assert_allclose(figures(fitted(X, 1, counts * 0.37)), figures(fitted(X, 1, counts * 1234.567)), rtol=1e-6)


def test_a_given_n_obs_overrules_the_count():
    X = answers(400, CUTS[3], (4, 4))
    assert fitted(X, 1, n_obs=200).statistics.chi_square == approx(fitted(X, 1).statistics.chi_square / 2)


def test_constants_and_copies_are_left_out_of_the_test():
    X = answers(300, CUTS[3], (6,))
    assert_allclose(figures(fitted(np.c_[np.ones(300), X, X[:, 0]], 1)), figures(fitted(X, 1)), rtol=1e-4)


def test_too_few_respondents_have_no_test():
    statistics = fitted([[0, 0, 1, 1], [0, 1, 0, 2], [1, 2, 2, 0]], 1, duplicates="keep").statistics
    assert "too few respondents" in statistics.why_undefined("chi_square")


def test_pairs_never_seen_together_are_left_out(tmp_path):
    model = fitted(two_forms(), 1)
    model.save(tmp_path / "model")
    assert_allclose(model.loadings, 0.7, atol=0.05)
    for statistics in (model.statistics, factorfit.load(tmp_path / "model").statistics):
        assert (statistics.df, statistics.sphericity_df) == (18, 27)
        assert statistics.p_value > 0.01 and statistics.srmr < 0.02


def test_a_chain_of_forms_keeps_its_signs():
    X = answers(6000, CUTS[4], (24,)) * (signs := np.where(np.arange(24) % 3, 1, -1))
    first = np.arange(6000)[:, None] % 6 * 4
    X[(np.arange(24) < first) | (np.arange(24) >= first + 6)] = np.nan
    assert_allclose(fitted(X, 1).loadings[:, 0], 0.7 * signs, atol=0.1)


def test_forms_with_two_factors():
    X = answers(4000, CUTS[4], (9, 9), phi=0.3)
    X[:2000, np.r_[0:3, 9:12]] = X[2000:, np.r_[6:9, 15:18]] = np.nan
    model = fitted(X, 2)
    assert_allclose(model.communalities, 0.49, atol=0.1)
    assert model.statistics.df == 118 - 36 and model.statistics.p_value > 0.01


def test_rare_answers_make_no_common_factor():
    correlations = []
    for seed in range(10):
        X = np.random.default_rng(seed).random((400, 12)) < 0.015
        correlations.append(quietly(factorfit.polychoric, X).matrix[np.triu_indices(12, 1)])
        assert fitted(X, 1).statistics.sphericity_p_value > 0.01
    assert_allclose(np.median(correlations, axis=1), 0, atol=1e-9)
    assert np.mean(correlations) < 0.06


def test_a_pattern_of_correlated_factors_is_tested_as_such():
    def statistics(seed, **options):
        X = answers(400, CUTS[3], (4, 4), seed=seed, phi=0.4)
        return fitted(X, 0, pattern=list("aaaabbbb"), n_starts=1, **options).statistics

    values = [statistics(seed).chi_square for seed in range(100)]
    assert np.mean(values) == approx(19, abs=2) and np.std(values) == approx(38**0.5, rel=0.25)
    assert statistics(0).df == 19 and statistics(0, correlated=False).p_value < 1e-4
