"""Figures and reasons that must not mislead."""

import numpy as np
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
