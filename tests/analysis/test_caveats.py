"""Figures and reasons that must not mislead."""

import re

import numpy as np
import pandas as pd
import pytest
from models import draw, quietly
from pytest import approx

import factorfit


def indefinite():
    matrix = factorfit.datasets.harman74().matrix.copy()
    matrix[4, 5] = matrix[5, 4] = -0.3
    assert np.linalg.eigvalsh(matrix)[0] < -0.01
    return matrix


def words(report):
    return " ".join(repr(report).split())


@pytest.mark.parametrize("clip", [1e-3, 1e-4, 1e-8, 1e-12])
def test_a_smoothed_matrix_is_called_nearly_singular(clip, tmp_path):
    values, vectors = np.linalg.eigh(indefinite())
    model = quietly(factorfit.fit_cov, (vectors * np.maximum(values, clip)) @ vectors.T, 4, 145)
    model.save(tmp_path / "model")
    for each in (model, factorfit.load(tmp_path / "model")):
        (caveat,) = each.statistics.caveats()
        assert "nearly singular" in caveat and caveat in words(each.summary()) and not each.repaired
        assert caveat in words(each.statistics)


def test_a_sound_matrix_has_no_caveat():
    assert factorfit.fit_cov(factorfit.datasets.harman74(), 4).statistics.caveats() == []


def test_our_own_repair_is_recorded_and_given_as_the_reason(tmp_path):
    model = quietly(factorfit.fit_cov, indefinite(), 4, 145)
    model.rotate().save(tmp_path / "model")
    for each in (model, factorfit.load(tmp_path / "model")):
        assert each.repaired and f"{np.linalg.eigvalsh(indefinite())[0]:.3g}" in each.summary()
        for name in ("chi_square", "rmsea", "kmo", "sphericity_p_value"):
            assert "repair" in each.statistics.why_undefined(name)


@pytest.mark.parametrize(
    ("gaps", "missing"), [(0, "fiml"), (0.05, "fiml"), (0.05, "pairwise"), (0.05, "drop")]
)
def test_kmo_does_not_depend_on_the_scale_of_the_weights(gaps, missing):
    X, weights = draw(200, 8, 2, gaps=gaps), np.random.default_rng(0).uniform(1, 2, 200)
    counted, normalised = (
        quietly(factorfit.fit, X, 2, weights=each, missing=missing).statistics
        for each in (weights, weights / weights.sum())
    )
    assert normalised.kmo == approx(counted.kmo, abs=1e-5) and counted.kmo > 0.5
    assert "weights" in normalised.why_undefined("chi_square")


@pytest.mark.parametrize("total", [1, 1000])
def test_nor_does_the_reason_why_there_is_none(total):
    few, dependent = draw(6, 8, 2), draw(50, 8, 2)
    dependent[:, 0] = dependent[:, 1:].sum(axis=1)
    for X, reason in ((few, "no more rows"), (dependent, "combinations")):
        model = quietly(factorfit.fit, X, 1, weights=np.full(len(X), total / len(X)))
        assert reason in model.statistics.why_undefined("kmo")


def test_gaps_that_hide_misfit_get_a_caveat_with_the_rmsea_of_complete_rows(tmp_path):
    X = draw(5000, 8, 2)
    gapped = np.where(np.random.default_rng(0).random(X.shape) < 0.5, np.nan, X)
    complete, model = factorfit.fit(X, 1).statistics, factorfit.fit(gapped, 1)
    assert model.statistics.rmsea < 0.7 * complete.rmsea and complete.caveats() == []
    model.save(tmp_path / "model")
    for each in (model, factorfit.load(tmp_path / "model")):
        (caveat,) = each.statistics.caveats()
        assert float(re.search(r"about (0\.\d+)", caveat)[1]) == approx(complete.rmsea, rel=0.1)
        assert caveat in words(each.summary())
    assert factorfit.fit(gapped, 2).statistics.caveats() == []


@pytest.mark.parametrize(("n", "more"), [(8, 0), (8, 1), (600, 1)])
def test_a_pair_that_no_row_has_is_named(n, more, tmp_path):
    X = pd.DataFrame(draw(400, n, 1)).add_prefix("x")
    X.iloc[:200, 2] = X.iloc[200:, 5 : 6 + more] = np.nan
    X.insert(0, "constant", 1.0)
    model = quietly(factorfit.fit, X, 1)
    model.save(tmp_path / "model")
    for each in (model, factorfit.load(tmp_path / "model")):
        (caveat,) = each.statistics.caveats()
        assert "'x2' and 'x5'" in caveat and ("1 other pair" in caveat) == more
        assert caveat in words(each.summary())
