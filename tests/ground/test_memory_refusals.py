"""Whatever could exhaust memory is refused before it starts, with its size."""

from dataclasses import replace

import numpy as np
import pytest
from support import peak_bytes, planted_data

import factorfit
from factorfit import plot
from factorfit._ground import memory

N = 6000
# These hold no memory of their own.
ROWS, SQUARE = np.broadcast_to(np.float32(1), (5000, N)), np.broadcast_to(1.0, (N, N))
CALLS = {
    "covariance": lambda model: model.covariance(),
    "precision": lambda model: model.precision(),
    "frame": lambda model: model.to_frame("covariance"),
    "sample": lambda model: model.sample(10**6),
    "impute": lambda model: model.impute(ROWS),
    "solve": lambda model: model.solve(ROWS.T),
    "divergence": lambda model: factorfit.divergence(model, SQUARE),
    "resamples": lambda model: factorfit.bootstrap(model, n_resamples=10**6),
    "draws": lambda model: factorfit.bootstrap(replace(model, n_obs=10**6), n_threads=64),
    "scree": lambda model: plot.scree(model, n_values=300),
    "residuals": lambda model: plot.residuals(model),
    "moments": lambda model: factorfit.Moments().update(ROWS[:2]),
    "pairwise": lambda model: factorfit.fit(np.where(np.eye(9, N), np.nan, 1.0), 1, missing="pairwise"),
}


@pytest.fixture(scope="module")
def model():
    return factorfit.fit(planted_data(20, N, 1), 1)


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: (70e6, ""))


@pytest.mark.parametrize("name", CALLS)
def test_work_beyond_the_memory_is_refused_first(model, little_memory, name):
    def attempt():
        with pytest.raises(MemoryError, match=r"needs [\d,.]+ [MG]B, and only 70 MB"):
            CALLS[name](model)

    assert peak_bytes(attempt)[1] < 70e6


def test_a_result_that_is_larger_than_its_input_is_refused(model, little_memory):
    rows = np.zeros((2000, N), np.float32)
    for call in (model.impute, lambda rows: model.solve(rows.T), lambda rows: model.matvec(rows.T)):
        with pytest.raises(MemoryError, match="96 MB"):
            call(rows)


def test_a_figure_beyond_the_memory_is_none_and_says_why(model, little_memory):
    statistics = replace(model).statistics
    assert statistics.srmr is None and "288 MB" in statistics.why_undefined("srmr")
