"""The memory targets. Run with `python -m pytest bench`."""

import numpy as np
import pytest
from comparison.inputs import planted_covariance, planted_data
from comparison.memory import extra_memory

import factorfit


@pytest.fixture
def weigh(benchmark):
    """weigh(fit) returns the model, its extra bytes, and a line that describes the run."""

    def run(fit):
        model, extra = benchmark.pedantic(extra_memory, (fit,))
        assert model.converged
        seconds = benchmark.stats.stats.min
        return model, extra, f"{extra / 1e6:.0f} MB, {model.n_products} products, {seconds:.2f} s"

    return run


@pytest.mark.parametrize("method", ["auto", "aml"])
def test_matrix(weigh, report, method):
    S = planted_covariance(8000, 10)
    _, extra, detail = weigh(lambda: factorfit.fit_cov(S, 10, method=method))
    report("share of S", extra / S.nbytes, detail, most=0.1)


@pytest.mark.parametrize("method", ["auto", "aml"])
def test_wide_data(weigh, report, method):
    X = planted_data(200, 100_000, 10)
    _, extra, detail = weigh(lambda: factorfit.fit(X, 10, method=method))
    # The default solver also holds a copy in float, which is half of X.
    report("share of X", extra / X.nbytes, detail, most=1.5 if method == "auto" else 1)


@pytest.mark.parametrize("larger", [(20_000, 3000), (2000, 30_000)], ids=["rows", "variables"])
def test_ten_times_the_data_in_memory(weigh, report, larger):
    small, big = planted_data(2000, 3000, 10), planted_data(*larger, 10)
    _, before = extra_memory(lambda: factorfit.fit(small, 10))
    _, extra, detail = weigh(lambda: factorfit.fit(big, 10))
    report("times the memory", extra / before, detail, most=12)


def test_sparse_data(weigh, report):
    """Counts with eleven topics, which are ten factors: a row draws 40 of its 50 entries from its own."""
    sparse = pytest.importorskip("scipy.sparse")
    rows, n, rng = 100_000, 50_000, np.random.default_rng(0)
    own = rng.integers(0, 10, (rows, 1)) * (n // 11) + rng.integers(0, n // 11, (rows, 40))
    own[::11] = rng.integers(10 * (n // 11), n, own[::11].shape)
    columns = np.hstack([own, rng.integers(0, n, (rows, 10))]).ravel()
    X = sparse.csr_array((np.ones(len(columns)), (np.repeat(np.arange(rows), 50), columns)), (rows, n))
    held = X.data.nbytes + X.indices.nbytes + X.indptr.nbytes
    _, extra, detail = weigh(lambda: factorfit.fit(X, 10))
    report("GB with the input", (extra + held) / 1e9, detail, most=1)


def test_operator(weigh, report):
    linalg = pytest.importorskip("scipy.sparse.linalg")

    def fitting(n):
        rng = np.random.default_rng(0)
        H, d = rng.standard_normal((n, 10)), rng.uniform(0.5, 1.5, (n, 1))
        times = lambda block: H @ (H.T @ block) + d * block.reshape(n, -1)  # noqa: E731
        operator, diagonal = (
            linalg.LinearOperator((n, n), times, matmat=times, dtype=float),
            (H * H).sum(1) + d[:, 0],
        )
        return d[:, 0], lambda: factorfit.fit_cov(operator, 10, diagonal=diagonal)

    _, before = extra_memory(fitting(100_000)[1])
    noise, fit = fitting(1_000_000)
    model, extra, detail = weigh(fit)
    np.testing.assert_allclose(model.noise_variance, noise, rtol=1e-4)
    report("times the memory of a tenth of the variables", extra / before, detail, most=12)
