"""The speed targets that need no peer. Run with `python -m pytest bench`."""

import ctypes
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from comparison import public
from comparison.inputs import planted_counts, planted_covariance, planted_data

import factorfit
from factorfit import reference
from factorfit._ground import _core

HERE = Path(__file__).resolve().parent


def in_ms(times):
    return ", ".join(f"{name} {1000 * seconds:.4g} ms" for name, seconds in times.items())


@pytest.fixture(scope="module")
def large():
    return planted_covariance(4000, 10)


@pytest.fixture(scope="module")
def block():
    return np.random.default_rng(0).standard_normal((4000, 16))


@pytest.mark.parametrize(("n", "k", "steps", "target"), [(4000, 10, 20, 1.5), (24, 4, 500, 20)])
def test_aml_step(race, report, large, n, k, steps, target):
    S = large if n == 4000 else factorfit.datasets.harman74().matrix
    start = 0.1 * np.random.default_rng(0).standard_normal((n, k)), S.diagonal() / 2
    times, results = race(
        ours=lambda: factorfit.fit_cov(S, k, method="aml", init=start, tol=0, max_iter=steps).objective,
        reference=lambda: reference.iterate(S, *start, steps)[2][-1],
    )
    assert results["ours"] == pytest.approx(results["reference"], abs=1e-8)
    each = {name: seconds / steps for name, seconds in times.items()}
    report(
        "speed-up",
        times["reference"] / times["ours"],
        f"{in_ms(each)}, objective {results['ours']:.6f}",
        least=target,
    )


def test_input_check(race, report, large, block):
    operator = _core.dense_covariance(large)
    times, results = race(
        ours=lambda: _core.dense_covariance(large), product=lambda: operator.multiply(block)
    )
    assert results["ours"].fingerprint == operator.fingerprint
    report("products", times["ours"] / times["product"], in_ms(times), most=2)


@pytest.mark.parametrize("after_numpy", [False, True])
def test_whole_fit(race, report, large, block, after_numpy):
    """Without the pause, OpenBLAS's threads are still spinning when the fit starts."""
    pause = 0 if after_numpy else 0.15
    times, results = race(
        ours=lambda: factorfit.fit_cov(large, 10), numpy=lambda: block.T @ large, pause=pause
    )
    assert results["ours"].converged
    report("numpy products", times["ours"] / times["numpy"], in_ms(times), most=8)


@pytest.mark.parametrize("path", ["avx2", "avx512"])
def test_kernel(race, report, large, block, path, tmp_path):
    if path not in _core.kernel_paths():
        pytest.skip(f"this CPU has no {path}")
    includes = [f"-I{folder}" for folder in (HERE.parent / "cpp" / "include", factorfit.get_include())]
    library = tmp_path / "limits.so"
    subprocess.run(
        [
            "c++",
            "-std=c++17",
            "-O2",
            "-shared",
            "-fPIC",
            "-pthread",
            *includes,
            HERE / "limits.cpp",
            "-o",
            library,
        ],
        check=True,
    )
    run = ctypes.CDLL(library).run_at_limit
    run.argtypes = ctypes.c_int, ctypes.c_void_p, ctypes.c_int64
    operator, best = _core.dense_covariance(large), _core.kernel_path()
    _core.set_kernel_path(path)
    times, results = race(
        ours=lambda: operator.multiply(block),
        reading=lambda: run(path == "avx512", large.ctypes.data, large.size),
        multiplying=lambda: run(path == "avx512", None, large.size * block.shape[1]),
        rounds=200,
        pause=0,
    )
    _core.set_kernel_path(best)
    scale = np.sqrt(large.diagonal())[:, None]
    np.testing.assert_allclose(results["ours"], large @ (block / scale) / scale, atol=1e-10)
    report(
        "share of the limit",
        max(times["reading"], times["multiplying"]) / times["ours"],
        in_ms(times),
        least=0.7,
    )


def test_float32(race, report):
    S = planted_covariance(8000, 10)
    single = S.astype(np.float32)
    times, results = race(
        ours=lambda: factorfit.fit_cov(single, 10), float64=lambda: factorfit.fit_cov(S, 10), pause=0
    )
    gap = np.abs(results["ours"].uniquenesses - results["float64"].uniquenesses).max()
    assert gap < 1e-3
    report(
        "speed-up",
        times["float64"] / times["ours"],
        f"{in_ms(times)}, uniquenesses within {gap:.0e}",
        least=1.5,
    )


def test_sparse(race, report):
    """The dense array is multiplied as a sparse one too, so all that it loses is the time to read it."""
    sparse = pytest.importorskip("scipy.sparse")
    X = public.cleaned("we8there") if "we8there" in public.names("data") else planted_counts(6000, 2640, 11)
    compressed = sparse.csr_array(X)
    times, results = race(
        ours=lambda: factorfit.fit(compressed, 10), dense=lambda: factorfit.fit(X, 10), pause=0
    )
    assert results["ours"].objective == pytest.approx(results["dense"].objective, abs=1e-6)
    report(
        "speed-up",
        times["dense"] / times["ours"],
        f"{in_ms(times)}, objective {results['ours'].objective:.6f}",
        least=1,
    )


def test_surplus_factors(race, report):
    """Half of the factors lie among the close eigenvalues of the noise."""
    X = pytest.importorskip("scipy.sparse").csr_array(planted_counts(20_000, 2000, 26))
    times, results = race(ours=lambda: factorfit.fit(X, 50), true=lambda: factorfit.fit(X, 25), rounds=5)
    assert all(model.converged for model in results.values())
    products = " and ".join(str(results[name].n_products) for name in times)
    report("times the time", times["ours"] / times["true"], f"{in_ms(times)}; {products} products", most=5)


@pytest.mark.parametrize("larger", [(20_000, 3000), (2000, 30_000)], ids=["rows", "variables"])
def test_ten_times_the_data(race, report, larger):
    small, big = planted_data(2000, 3000, 10), planted_data(*larger, 10)
    times, results = race(
        ours=lambda: factorfit.fit(big, 10), small=lambda: factorfit.fit(small, 10), rounds=6, pause=0
    )
    assert all(model.converged for model in results.values())
    each = {name: times[name] / results[name].n_products for name in times}
    report("times the time of a round", each["ours"] / each["small"], in_ms(each), most=12)


def test_import(race, report):
    script = "import numpy; from time import time; start = time(); import factorfit; print(time() - start)"
    seconds = []
    race(ours=lambda: seconds.append(float(subprocess.check_output([sys.executable, "-c", script]))), pause=0)
    assert min(seconds) > 0
    report("ms beyond numpy", 1000 * min(seconds), f"the least of {len(seconds)} fresh processes", most=30)
