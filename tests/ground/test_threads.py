"""Threads change the time that a fit takes, and nothing else."""

import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import sysconfig
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from support import planted_covariance, planted_data

import factorfit
from factorfit._ground import _core

pytestmark = pytest.mark.filterwarnings("ignore::factorfit.FactorFitWarning")
linux = pytest.mark.skipif(sys.platform != "linux", reason="uses fork, affinity or /proc")


def loadings(shape, **options):
    return factorfit.fit(planted_data(*shape, 3), 5, **options).loadings


def most_extra_threads(S, **options):
    tasks, counts = Path("/proc/self/task"), []
    before = set(tasks.iterdir())
    factorfit.fit_cov(S, 3, callback=lambda *_: counts.append(len(set(tasks.iterdir()) - before)), **options)
    return max(counts)


@pytest.mark.parametrize("shape", [(200, 20), (40, 3000), (4000, 200), (600, 900)], ids=str)
@pytest.mark.parametrize("options", [{}, {"n_starts": 4}, {"method": "aml", "max_iter": 5}], ids=str)
def test_the_result_is_the_same_to_the_bit_for_any_number_of_threads(shape, options):
    expected = loadings(shape, n_threads=1, **options)
    for threads in (2, 5):
        np.testing.assert_array_equal(loadings(shape, n_threads=threads, **options), expected)


def test_concurrent_fits_do_not_disturb_each_other():
    shapes = [(600, 500), (100, 15), (40, 2000)] * 3
    with ThreadPoolExecutor(4) as pool:
        for shape, result in zip(shapes, pool.map(loadings, shapes), strict=True):
            np.testing.assert_array_equal(result, loadings(shape))


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="needs free-threaded Python")
def test_a_fit_leaves_the_gil_off(monkeypatch):
    monkeypatch.delenv("PYTHON_GIL", raising=False)
    script = "import sys, factorfit as ff; ff.fit_cov(ff.datasets.ability(), 2); print(sys._is_gil_enabled())"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


@pytest.mark.parametrize("has_gaps", [False, True])
def test_threads_may_share_a_model_from_its_first_use(has_gaps):
    X = planted_data(200, 12, 3)
    if has_gaps:
        X[::7, 2] = X[::5, 4] = np.nan
    uses = [
        lambda model: model.divergence,
        lambda model: model.statistics.to_dict(),
        lambda model: str(model.summary()),
        lambda model: model.logpdf(X),
        lambda model: model.rotate("oblimin").scores(X, "bartlett"),
        lambda model: pickle.loads(pickle.dumps(model)).statistics.rmsea,
    ]
    expected = [use(factorfit.fit(X, 3)) for use in uses]
    start = threading.Barrier(len(uses))

    def at_once(use, model):
        start.wait(timeout=120)
        return use(model)

    with ThreadPoolExecutor(len(uses)) as pool:
        for _ in range(10):
            np.testing.assert_equal(
                list(pool.map(at_once, uses, [factorfit.fit(X, 3)] * len(uses))), expected
            )


@linux
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_can_use_threads():
    X = planted_data(600, 500, 3)
    expected = factorfit.fit(X, 3, n_threads=2).objective
    context = multiprocessing.get_context("fork")
    answers = context.Queue()
    child = context.Process(
        target=lambda: answers.put(factorfit.fit(X, 3, n_threads=2).objective), daemon=True
    )
    child.start()
    assert answers.get(timeout=120) == expected
    child.join()


@linux
def test_n_threads_is_honoured_and_small_problems_use_none():
    large = planted_covariance(700, 3)
    assert most_extra_threads(large, n_threads=1) == 0
    assert most_extra_threads(large, n_threads=3) == 2
    assert most_extra_threads(planted_covariance(24, 3), n_threads=3, n_starts=1) == 0


@linux
@pytest.mark.skipif(
    bool({"OMP_NUM_THREADS", "OMP_THREAD_LIMIT"} & set(os.environ)), reason="they set a limit"
)
def test_the_default_follows_the_affinity():
    allowed = os.sched_getaffinity(0)
    assert _core.default_threads() == len(allowed)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert _core.default_threads() == 1
        assert most_extra_threads(planted_covariance(700, 3)) == 0
    finally:
        os.sched_setaffinity(0, allowed)


ENDLESS_FIT = """
import os, signal, threading, numpy as np, factorfit
signal.signal(signal.SIGINT, signal.default_int_handler)
S = np.cov(np.random.default_rng(0).normal(size=({n}, 3 * {n})))
# The timer is a Python thread, so it only fires if the fit lets go of the GIL.
threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
factorfit.fit_cov(S, 4, {options})
"""


@linux
@pytest.mark.parametrize("n", [20, 600])
@pytest.mark.parametrize("options", ["method='aml', tol=0, max_iter=10**9", "n_starts=10**9"])
def test_ctrl_c_ends_a_fit_that_would_run_for_hours(n, options):
    script = ENDLESS_FIT.format(n=n, options=options)
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert ended.returncode == -signal.SIGINT
    assert "in run_core" in ended.stderr
