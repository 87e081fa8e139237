"""The figures after a fit do no more work than their results need."""

import pickle

import numpy as np
import pytest
from gapped_formulas import with_gaps
from scipy import sparse, stats
from support import peak_bytes, planted_data

import factorfit
from factorfit._ground import _core

pytestmark = pytest.mark.filterwarnings("ignore::factorfit.FactorFitWarning")


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array, lambda X: with_gaps(X, 0.05)])
def test_constants_cost_nothing_n_by_n_and_change_no_figure(kind):
    n, places = 3000, np.arange(20) * 150
    X = np.zeros((150, n))
    X[:, places] = planted_data(150, 20, 2)
    X = kind(X)
    model, expected = factorfit.fit(X, 2), factorfit.fit(X[:, places], 2)
    figures, peak = peak_bytes(lambda: (model.summary(), model.statistics.to_dict())[1])
    assert peak < n * n
    np.testing.assert_allclose(
        figures.pop("kmo_per_variable")[places], expected.statistics.kmo_per_variable, 1e-5
    )
    for name, value in figures.items():
        assert value == pytest.approx(getattr(expected.statistics, name), rel=1e-4, abs=1e-6), name


@pytest.mark.parametrize("total", [1e9, 1e12, 1e30])
def test_huge_weights_cost_nothing(total):
    model = factorfit.fit(planted_data(100, 8, 3), 1, weights=np.full(100, total / 100))
    assert peak_bytes(model.summary)[1] < 5e6
    statistics = model.statistics
    # So far from the centre, the statistic is normal.
    reach = stats.norm.ppf(0.95) * 2 * np.sqrt(statistics.chi_square)
    ends = np.sqrt((statistics.chi_square + np.array([-reach, reach])) / (statistics.df * total))
    np.testing.assert_allclose(statistics.rmsea_interval, ends, rtol=1e-7)


@pytest.fixture
def steps(monkeypatch):
    """The steps of each estimate of a saturated model."""
    taken, estimate = [], _core.saturated

    def counting(*arguments):
        taken.append((result := estimate(*arguments)).steps)
        return result

    monkeypatch.setattr(_core, "saturated", counting)
    return taken


@pytest.mark.parametrize("rows", [252, 1000])
def test_saving_a_model_with_gaps_takes_few_steps_and_keeps_its_figures(rows, steps):
    model = factorfit.fit(with_gaps(planted_data(rows, 100, 5), 0.1), 5)
    again = pickle.loads(pickle.dumps(model))
    assert sum(steps) < 30 and (model.statistics.chi_square is None) == (rows == 252)
    for name in ("log_likelihood", "bic", "chi_square", "rmsea", "srmr"):
        assert getattr(again.statistics, name) == getattr(model.statistics, name)


def test_an_estimate_that_would_stall_a_save_waits_until_it_is_asked_for(steps, monkeypatch):
    from factorfit._fit.gaps import saturated

    monkeypatch.setattr(saturated, "_LEAST_BUDGET", 0)
    monkeypatch.setattr(saturated, "_BUDGET_PER_ENTRY", 1)
    model = factorfit.fit(with_gaps(planted_data(300, 10, 2), 0.1), 2)
    early = pickle.loads(pickle.dumps(model)).statistics
    assert steps == [0] and early.bic == model.statistics.bic
    assert "before saving" in early.why_undefined("chi_square")
    assert model.statistics.chi_square == pickle.loads(pickle.dumps(model)).statistics.chi_square > 0
