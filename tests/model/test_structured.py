"""The model as a matrix and as a normal law, against dense numpy and scipy."""

import tracemalloc

import numpy as np
import pytest
from made_models import made_model
from paper_formulas import close, parameters, sigma

import factorfit

N = 9
NAMES = tuple("abcdefghi")
MEAN = np.arange(N) * 10.0


def build(kind):
    H, D, _ = parameters(np.random.default_rng(1), N, 0 if kind == "no factors" else 3)
    D[: {"one zero": 1, "k zeros": 3}.get(kind, 0)] = 0
    if kind == "tiny noise":
        D[[2, 7]] = 1e-9
    if kind == "empty factor":
        H[:, 1] = D[0] = 0
    return H, D


@pytest.fixture(params=["plain", "one zero", "k zeros", "tiny noise", "empty factor", "no factors"])
def kind(request):
    return request.param


@pytest.fixture
def X():
    return MEAN + np.random.default_rng(2).standard_normal((6, N))


def dense_logpdf(cov, centred):
    distances = (centred * np.linalg.solve(cov, centred.T).T).sum(axis=-1)
    return -(np.linalg.slogdet(2 * np.pi * cov)[1] + distances) / 2


@pytest.mark.parametrize("exponents", [(0, 0), (-100, 100), (100, 100), (-100, -100)])
def test_against_dense_algebra_in_any_units(kind, X, exponents):
    H, D = build(kind)
    cov, unit, centred = sigma(H, D), np.logspace(*exponents, N), X - MEAN
    model = made_model(H * unit[:, None], D * unit**2, mean=MEAN * unit)
    close(model.covariance() / np.outer(unit, unit), cov, 1e-13)
    close(model.precision() * np.outer(unit, unit), np.linalg.inv(cov), 1e-11)
    close(model.matvec((centred / unit).T).T / unit, centred @ cov, 1e-12)
    close(model.solve((centred * unit).T).T * unit, centred @ np.linalg.inv(cov), 1e-11)
    close(model.logdet(), np.linalg.slogdet(cov)[1] + 2 * np.log(unit).sum(), 1e-11)
    close(model.mahalanobis(X * unit), np.diag(centred @ np.linalg.inv(cov) @ centred.T), 1e-11)
    close(model.logpdf(X * unit), dense_logpdf(cov, centred) - np.log(unit).sum(), 1e-11)
    for matrix in (model.covariance(), model.precision()):
        assert np.array_equal(matrix, matrix.T)


def test_logpdf_is_scipys(kind, X):
    stats = pytest.importorskip("scipy.stats")
    H, D = build(kind)
    close(made_model(H, D, mean=MEAN).logpdf(X), stats.multivariate_normal(MEAN, sigma(H, D)).logpdf(X))
    close(made_model(H, D).logpdf(X), stats.multivariate_normal(cov=sigma(H, D)).logpdf(X))


def test_vectors_lists_and_empty_blocks(kind, X):
    model = made_model(*build(kind), mean=MEAN)
    for method in (model.matvec, model.solve):
        close(method(X[0]), method(X.T)[:, 0])
        close(method(list(range(N))), method(np.arange(N, dtype=np.float32)))
        assert method(np.zeros((N, 0))).shape == (N, 0)
    for method in (model.mahalanobis, model.logpdf):
        assert isinstance(method(X[0]), float)
        close(method(X[0]), method(X)[0])
        assert method(X[:0]).shape == (0,)


def test_a_constant_variable_is_left_out(kind, X):
    H, D = build(kind)
    small = made_model(H, D, mean=MEAN)
    model = made_model(np.insert(H, 4, 0, axis=0), np.insert(D, 4, 0), mean=np.insert(MEAN, 4, 7))
    wider = np.insert(X, 4, 99, axis=1)
    close(model.precision(), np.linalg.pinv(model.covariance(), 1e-12))
    close(model.solve(wider.T), np.insert(small.solve(X.T), 4, 0, axis=0))
    close(model.logdet(), small.logdet())
    close(model.logpdf(wider), small.logpdf(X))
    assert (model.sample(5, seed=0)[:, 4] == 7).all()


def test_a_row_with_gaps_gets_its_marginal_law(kind, X):
    H, D = build(kind)
    X[0, [0, 5]] = X[3, [0, 5]] = X[2, 1:] = X[4] = np.nan
    expected = [
        dense_logpdf(sigma(H[seen], D[seen]), (row - MEAN)[seen])
        for row, seen in zip(X, ~np.isnan(X), strict=True)
    ]
    close(made_model(H, D, mean=MEAN).logpdf(X), expected)


def test_samples_have_the_models_law(kind):
    H, D = build(kind)
    model = made_model(H, D, mean=MEAN)
    draws = model.sample(40_000, seed=0)
    white = np.linalg.solve(np.linalg.cholesky(sigma(H, D)), (draws - MEAN).T)
    close(white @ white.T / 40_000, np.eye(N), 5 * np.sqrt(2 / 40_000))
    close(white.mean(axis=1), np.zeros(N), 5 * np.sqrt(1 / 40_000))
    close(model.sample(3, seed=np.random.default_rng(0)), draws[:3], 1e-13)
    assert model.sample(0).shape == (0, N)


@pytest.mark.parametrize("method", ["varimax", "promax", "oblimin"])
def test_rotation_changes_nothing(method, X):
    model = made_model(*build("one zero"), mean=MEAN)
    rotated = model.rotate(method)
    close(
        rotated.covariance(),
        rotated.loadings @ rotated.phi @ rotated.loadings.T + np.diag(model.noise_variance),
    )
    close(rotated.solve(X.T), model.solve(X.T))
    close(rotated.logpdf(X), model.logpdf(X))


def test_the_mean_log_density_of_the_data_is_the_objective():
    data = made_model(*build("plain"), mean=MEAN).sample(500, seed=0)
    model = factorfit.fit(data, 3)
    close(-model.logpdf(data).mean(), model.objective + np.log(np.sqrt(2 * np.pi) * data.std(axis=0)).sum())


def test_pandas_is_matched_by_label_and_keeps_its_own(X):
    pandas = pytest.importorskip("pandas")
    model = made_model(*build("one zero"), mean=MEAN, names=NAMES)
    frame = pandas.DataFrame(X, columns=NAMES, index=list("uvwxyz"))[list("cabihgdef")]
    for method in (model.matvec, model.solve):
        expected = pandas.DataFrame(method(X.T), index=NAMES, columns=frame.index).loc[frame.columns]
        pandas.testing.assert_frame_equal(method(frame.T), expected)
        pandas.testing.assert_series_equal(method(frame.loc["v"]), expected["v"])
    for method in (model.mahalanobis, model.logpdf):
        pandas.testing.assert_series_equal(method(frame), pandas.Series(method(X), index=frame.index))
        close(method(frame.loc["v"]), method(X[1]))
    with pytest.raises(ValueError, match="The index of b lacks variable 'a'"):
        model.solve(frame.T.rename({"a": "z"}))


def test_polars_and_sparse_rows(X):
    polars, sparse = pytest.importorskip("polars"), pytest.importorskip("scipy.sparse")
    model = made_model(*build("one zero"), mean=MEAN, names=NAMES)
    close(model.logpdf(polars.DataFrame(X, schema=NAMES).select(NAMES[::-1])).to_numpy(), model.logpdf(X))
    close(model.logpdf(sparse.csr_array(X)), model.logpdf(X))
    close(model.solve(polars.DataFrame(X.T)), model.solve(X.T))


def test_the_operator_serves_scipy(X):
    linalg = pytest.importorskip("scipy.sparse.linalg")
    H, D = build("k zeros")
    operator, cov = made_model(H, D).as_operator(), sigma(H, D)
    close(operator @ X.T, cov @ X.T)
    close(operator.T @ X[0], cov @ X[0])
    close(linalg.eigsh(operator, 2, v0=np.ones(N))[0], np.linalg.eigvalsh(cov)[-2:])


def test_nothing_square_is_formed():
    n = 300_000
    rng = np.random.default_rng(0)
    model = made_model(rng.standard_normal((n, 3)), np.append([0, 1e-9], np.ones(n - 2)))
    tracemalloc.start()
    draws = model.sample(2, seed=0)
    back, distances = model.matvec(model.solve(draws.T)), model.mahalanobis(draws)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * model.loadings.nbytes
    close(back, draws.T)
    close(distances / n, [1, 1], 5 * np.sqrt(2 / n))
    for dense in (model.covariance, model.precision):
        with pytest.raises(MemoryError, match="matvec and solve"):
            dense()


@pytest.mark.parametrize(
    ("method", "argument", "error", "message"),
    [
        ("matvec", np.ones((2, N)), ValueError, r"v must have shape \(9,\) or \(9, m\).*pass v\.T"),
        ("solve", 1.0, ValueError, "b must have shape"),
        ("solve", [0, np.nan] + [0] * 7, ValueError, "b has nan for variable 'b'"),
        ("matvec", np.ones(N) * 1j, TypeError, "complex"),
        ("logpdf", np.ones((N, 2)), ValueError, "2 columns"),
        ("mahalanobis", np.full(N, np.inf), ValueError, "infinite"),
        ("sample", -1, ValueError, "size must be at least 0"),
        ("sample", 2.5, TypeError, "size must be an integer"),
    ],
)
def test_bad_input_is_named(method, argument, error, message):
    with pytest.raises(error, match=message):
        getattr(made_model(*build("plain"), names=NAMES), method)(argument)


@pytest.mark.parametrize(("seed", "error"), [(-1, ValueError), ("a", TypeError)])
def test_a_bad_seed_is_named(seed, error):
    with pytest.raises(error, match="seed must be"):
        made_model(*build("plain")).sample(1, seed=seed)
