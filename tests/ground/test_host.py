"""The process around a fit: its exit, its threads, its memory and its global state."""

import os
import subprocess
import sys
import textwrap
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from support import planted_data

import factorfit
from factorfit._ground import _core
from factorfit._ground.memory import available_memory

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
with_two_cpus = pytest.mark.skipif(_core.default_threads() < 2, reason="one thread is all there is")
GB = 10**9


def run(program, **environment):
    """What a fresh interpreter prints. It must end cleanly."""
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(program)],
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1", **environment},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.strip()


def test_the_interpreter_exits_cleanly_while_daemon_threads_work():
    program = """
        import threading, time, warnings, numpy as np, factorfit as ff
        warnings.simplefilter("ignore")
        X = np.random.default_rng(0).normal(size=(600, 300))
        S, model = np.cov(X.T), ff.fit(X, 2)
        gapped = np.where(X > 2.5, np.nan, X)[:, :20]

        class Operator:
            shape, dtype = S.shape, S.dtype
            def matmat(self, block): return S @ block

        class Slow:  # Keeps the interpreter in its exit until each thread has asked for the GIL.
            def __del__(self, sleep=time.sleep): sleep(0.2)

        def forever(work):
            while True: work()

        endless = dict(method="em", tol=0, max_iter=10**9)
        for work in [
            lambda: ff.fit(X, 5, **endless),
            lambda: ff.fit(X, 5, callback=lambda *_: time.sleep(0.001), **endless),
            lambda: ff.fit_cov(Operator(), 5, diagonal=S.diagonal(), **endless),
            lambda: ff.fit(X[:, :9], 1, weights=np.ones(600)),
            lambda: ff.fit(gapped, 1),
            lambda: model.solve(X.T),
            lambda: model.scores(X),
        ]:
            threading.Thread(target=forever, args=[work], daemon=True).start()
        time.slow = Slow()
        time.sleep(0.3)
        print("done")
    """
    assert [run(program) for _ in range(2)] == ["done"] * 2


def test_the_interpreter_exits_cleanly_while_numpy_copies_for_the_core():
    """These threads spend most of their time in the conversions around an operator's product."""
    program = """
        import threading, time, numpy as np
        from factorfit._ground import _core
        n = 200_000
        operator = _core.callback_covariance(lambda block: block, np.ones(n))
        block = np.ones((n, 8), order="F")

        class Slow:
            def __del__(self, sleep=time.sleep): sleep(0.2)

        def forever():
            while True: operator.multiply(block, 1)

        for _ in range(8):
            threading.Thread(target=forever, daemon=True).start()
        time.slow = Slow()
        time.sleep(0.2)
        print("done")
    """
    assert [run(program) for _ in range(2)] == ["done"] * 2


def test_work_in_threads_leaves_global_state_alone():
    estimator = pytest.importorskip("factorfit.sklearn").FactorAnalysis
    X = planted_data(200, 9, 2)

    def state():
        return list(warnings.filters), np.geterr(), dict(os.environ)

    before = state()
    with ThreadPoolExecutor(4) as pool:
        jobs = [lambda: estimator(2).fit(X), lambda: factorfit.select_k(X, 3)] * 8
        list(pool.map(lambda job: job(), jobs))
    assert state() == before


@with_two_cpus
@pytest.mark.parametrize(
    "imports",
    [
        "threadpoolctl, factorfit",
        "factorfit, threadpoolctl; [factorfit.fit_cov(factorfit.datasets.ability(), 2) for _ in 'ab']",
        "factorfit, threadpoolctl; factorfit.fit([[1, 2], [2, 1], [4, 4]], 0)",
        "factorfit.sklearn, threadpoolctl",
    ],
)
def test_threadpoolctl_sets_and_lifts_a_limit(imports):
    pytest.importorskip("threadpoolctl")
    program = f"""
        import {imports}
        from factorfit._ground._core import default_threads
        with threadpoolctl.threadpool_limits(1):
            own = [each for each in threadpoolctl.threadpool_info() if each["user_api"] == "factorfit"]
            print(default_threads(), [each["num_threads"] for each in own])
        print(default_threads())
    """
    assert run(program) == f"1 [1]\n{_core.default_threads()}"


def test_the_import_system_is_left_alone():
    program = """
        import sys, numpy
        before = list(sys.meta_path), list(sys.path_hooks)
        import factorfit
        factorfit.fit_cov(factorfit.datasets.ability(), 2)
        print((sys.meta_path, sys.path_hooks) == before, "threadpoolctl" in sys.modules)
    """
    assert run(program) == "True False"


@pytest.mark.parametrize("name", ["OMP_NUM_THREADS", "OMP_THREAD_LIMIT"])
def test_openmp_variables_limit_the_threads(name):
    assert run("from factorfit._ground import _core; print(_core.default_threads())", **{name: "1"}) == "1"


@with_two_cpus
def test_a_variable_that_a_library_leaves_behind_does_not():
    program = """
        import os, factorfit
        os.environ["OMP_NUM_THREADS"] = "1"  # As a cluster of distributed's does.
        print(factorfit._ground._core.default_threads())
    """
    assert run(program) == str(_core.default_threads())


@on_linux
@with_two_cpus
def test_a_limit_of_one_thread_holds_for_all_that_follows_the_fit():
    program = """
        import time, warnings, numpy as np, factorfit as ff
        warnings.simplefilter("ignore")
        rng = np.random.default_rng(0)
        X = rng.normal(size=(1500, 3)) @ rng.normal(size=(3, 500)) + rng.normal(size=(1500, 500))
        gapped = np.where(rng.random(X.shape) < 0.01, np.nan, X)
        model = ff.fit(X, 3, n_threads=1)
        for work in [
            "model.divergence", "model.summary()", "model.rotate('varimax').scores(gapped)",
            "model.solve(X.T)",
            "model.select(range(499)).logpdf(X[:, :499])", "ff.divergence(np.cov(X.T), model)",
            "ff.bootstrap(model, X, n_resamples=2)", "ff.fit(gapped[:, :60], 2, n_threads=1).divergence",
            "ff.fit(X, 3, shrinkage='auto', n_threads=1)",
            "ff.fit_cov(X.T @ X, 3, full_check=True, n_threads=1)",
            "ff.select_k(X, 3, criterion='parallel', n_threads=1)",
            "ff.select_k(X, 2, criterion='held_out', n_folds=2, n_threads=1)",
            "ff.fit(X, 3)",
        ]:
            # The time of other threads. In this order, reading the clocks cannot count as some.
            before = -time.thread_time_ns() + time.process_time_ns()
            eval(work)
            if time.process_time_ns() - time.thread_time_ns() > before:
                print(work)
    """
    assert run(program) == "ff.fit(X, 3)"


def machine(root, membership, mounts, files):
    """A made-up /proc and /sys."""
    lines = [f"30 23 0:26 {top} {folder} rw shared:4 - {kind}" for top, folder, kind in mounts]
    proc = {"/proc/self/cgroup": membership, "/proc/self/mountinfo": "\n".join(lines)}
    for name, text in {**proc, **files}.items():
        path = Path(f"{root}{name}")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{text}\n")
    return str(root)


UNIFIED = [("/", "/cg", "cgroup2 cgroup2 rw")]


@on_linux
@pytest.mark.parametrize(
    ("membership", "mounts", "files", "quota"),
    [
        ("0::/", UNIFIED, {"/cg/cpu.max": "150000 100000"}, 2),
        ("0::/a/b:c", UNIFIED, {"/cg/a/cpu.max": "300000 100000", "/cg/a/b:c/cpu.max": "max 100000"}, 3),
        ("0::/a/b:c", UNIFIED, {"/cg/a/cpu.max": "300000 100000", "/cg/a/b:c/cpu.max": "10 1000"}, 1),
        ("0::/a", UNIFIED, {"/cg/ab/cpu.max": "1 1", "/cg/a/cpu.max": "nonsense"}, 2**31 - 1),
        (
            "3:cpuset:/other\n2:cpu,cpuacct:/docker/1/job",
            [("/", "/set", "cgroup cgroup rw,cpuset"), ("/docker/1", "/cpu", "cgroup cgroup rw,cpu,cpuacct")],
            {
                "/cpu/cpu.cfs_quota_us": -1,
                "/cpu/cpu.cfs_period_us": 100000,
                "/cpu/job/cpu.cfs_quota_us": 400000,
                "/cpu/job/cpu.cfs_period_us": 100000,
            },
            4,
        ),
    ],
)
def test_the_tightest_cpu_quota_is_found(tmp_path, membership, mounts, files, quota):
    assert _core.cpu_quota(machine(tmp_path, membership, mounts, files)) == quota


@on_linux
@pytest.mark.parametrize(
    ("membership", "mounts", "names"),
    [
        ("0::/job/step", UNIFIED, ("max", "current", "inactive_file")),
        (
            "4:memory:/job/step",
            [("/", "/cg", "cgroup cgroup rw,memory")],
            ("limit_in_bytes", "usage_in_bytes", "total_inactive_file"),
        ),
    ],
)
def test_a_nested_memory_limit_counts_what_is_in_use(tmp_path, membership, mounts, names):
    limit, use, cached = names
    files = {
        f"/cg/job/memory.{limit}": GB,
        f"/cg/job/memory.{use}": 7 * GB // 10,
        "/cg/job/memory.stat": f"anon 5\n{cached} {GB // 10}",
        f"/cg/job/step/memory.{limit}": "max",
    }
    room, cause = available_memory(machine(tmp_path, membership, mounts, files))
    assert room == 0.4 * GB and "container or job" in cause


@on_linux
@pytest.mark.parametrize(
    ("membership", "kind", "files"),
    [
        ("0::/", "cgroup2 cgroup2 rw", {"max": GB, "current": GB, "stat": f"slab_reclaimable {GB // 2}"}),
        (
            "4:memory:/",
            "cgroup cgroup rw,memory",
            {"limit_in_bytes": GB, "usage_in_bytes": GB, "kmem.usage_in_bytes": GB // 2},
        ),
    ],
)
def test_reclaimable_slab_counts_as_free(tmp_path, membership, kind, files):
    files = {f"/cg/memory.{name}": text for name, text in files.items()}
    assert available_memory(machine(tmp_path, membership, [("/", "/cg", kind)], files))[0] == GB / 2


@on_linux
def test_a_limit_on_the_address_space_is_seen():
    program = """
        import resource, numpy as np, factorfit as ff
        model = ff.FactorModel.from_parameters(np.ones((9000, 1)), np.ones(9000))
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        hard = resource.getrlimit(resource.RLIMIT_AS)[1]
        resource.setrlimit(resource.RLIMIT_AS, (used + 600_000_000, hard))
        try:
            model.covariance()
        except MemoryError as error:
            print(error)
    """
    message = run(program)
    assert "needs 648 MB" in message and "ulimit -v" in message


@pytest.mark.parametrize("layout", ["coo", "csr"])
def test_a_sparse_matrix_that_is_too_wide_gives_its_size(layout):
    entries = ([1.0, 2.0, 3.0], ([0, 1, 2], [0, 5, 9]))
    X = pytest.importorskip("scipy.sparse").coo_array(entries, shape=(3, 10**12)).asformat(layout)
    square = pytest.importorskip("scipy.sparse").coo_array(entries, shape=(10**12, 10**12))
    for read in (
        lambda: factorfit.fit(X, 1),
        lambda: factorfit.Moments().update(X),
        lambda: factorfit.fit_cov(square, 1),
    ):
        with pytest.raises(MemoryError, match=r"1000000000000.* GB"):
            read()
