"""What `fit` does with each kind of dense data."""

import datetime
from decimal import Decimal

import numpy as np
import pytest
from support import (
    assert_same_fit,
    dense_objective,
    implied,
    peak_bytes,
    planted_covariance,
    planted_data,
    polars_frame,
)

import factorfit
from factorfit import fit, fit_cov

pd = pytest.importorskip("pandas")
pytestmark = pytest.mark.filterwarnings("error::factorfit.FactorFitWarning")

NAMES = list("abcdefgh")
X = np.round(4 * planted_data(300, 8, 2))
X.setflags(write=False)


def frame(values=X):
    return pd.DataFrame(values, columns=NAMES, copy=True)


def unaligned(values):
    return np.frombuffer(b"\0" + values.tobytes(), offset=1).reshape(values.shape)


FORMS = {
    "lists": lambda: X.tolist(),
    "tuples": lambda: tuple(map(tuple, X)),
    "int16": lambda: X.astype(np.int16),
    "float16": lambda: X.astype(np.float16),
    "long double": lambda: X.astype(np.longdouble),
    "objects": lambda: X.astype(object),
    "decimals": lambda: [[Decimal(value) for value in row] for row in X],
    "F order": lambda: np.asfortranarray(X),
    "strided rows": lambda: np.repeat(X, 2, axis=0)[::2],
    "strided columns": lambda: np.repeat(X, 2, axis=1)[:, ::2],
    "reversed rows": lambda: X[::-1],
    "big-endian": lambda: X.astype(">f8"),
    "unaligned": lambda: unaligned(X),
    "nothing masked": lambda: np.ma.masked_array(X),
}
FRAMES = {
    "pandas": frame,
    "pandas nullable": lambda: frame().astype({"a": "Int64", "b": "Float64", "c": "int32"}),
    "pandas objects": lambda: frame().astype(object),
    "polars": lambda: polars_frame(X, schema=NAMES),
    "polars mixed": lambda: polars_frame(
        dict(zip(NAMES, [X[:, 0].astype("i4"), X[:, 1].astype("f4"), *X.T[2:]], strict=True))
    ),
    "records": lambda: frame().to_records(index=False),
}


def test_data_is_fitted_through_its_covariance_with_divisor_n():
    model, S = fit(X, 2), np.cov(X, rowvar=False, bias=True)
    assert_same_fit(model, fit_cov(S, 2))
    assert model.objective == pytest.approx(dense_objective(S, implied(model)), abs=1e-10)
    np.testing.assert_allclose(model.mean, X.mean(axis=0))
    assert (model.n_obs, model.names, model.missing) == (300, None, None)


@pytest.mark.parametrize("form", [*FORMS, *FRAMES])
def test_every_form_gives_the_fit_of_a_clean_array(form):
    model = fit({**FORMS, **FRAMES}[form](), 2)
    assert_same_fit(model, fit(X, 2))
    assert model.names == (tuple(NAMES) if form in FRAMES else None)


@pytest.mark.parametrize("wrap", [np.asarray, frame, lambda B: frame(B).astype("boolean"), polars_frame])
def test_booleans(wrap):
    above = np.median(X, axis=0) < X
    assert_same_fit(fit(wrap(above), 1), fit(above.astype(float), 1))


@pytest.mark.parametrize("shape", [(5000, 30), (60, 900)])
def test_float32_matches_float64_even_with_a_large_mean(shape):
    single = (planted_data(*shape, 3) + 1000).astype(np.float32)
    np.testing.assert_allclose(
        fit(single, 3).uniquenesses, fit(single.astype(float), 3).uniquenesses, atol=1e-3
    )


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("wrap", [np.ascontiguousarray, np.asfortranarray, pd.DataFrame])
def test_contiguous_floats_are_not_copied(wrap, dtype):
    values = planted_data(1500, 400, 2).astype(dtype)
    given = wrap(values)
    assert peak_bytes(lambda: fit(given, 2))[1] < values.nbytes / 4


@pytest.mark.parametrize("dtype", ["<f8", "<f4", ">f8", "<i2"])
@pytest.mark.parametrize("shape", [(40_000, 40), (200, 8000)])
def test_memory_mapped_data_is_never_loaded_whole(tmp_path, shape, dtype):
    values = np.round(10 * planted_data(*shape, 2))
    np.save(tmp_path / "x.npy", values.astype(dtype))
    mapped = np.load(tmp_path / "x.npy", mmap_mode="r")
    model, peak = peak_bytes(lambda: fit(mapped, 2, n_starts=1))
    assert peak < values.nbytes * 0.6
    assert_same_fit(model, fit(values, 2, n_starts=1), tol=1e-3 if dtype == "<f4" else 1e-5)
    np.testing.assert_allclose(model.mean, values.mean(axis=0), atol=1e-5)


def test_units_and_large_means_do_not_matter():
    expected = fit(X, 2).uniquenesses
    np.testing.assert_allclose(fit(X * np.logspace(-100, 100, 8), 2).uniquenesses, expected, atol=1e-6)
    np.testing.assert_allclose(fit(X / 4 + 1e8, 2).uniquenesses, expected, atol=1e-6)


def test_a_variance_beyond_float64_is_named():
    with pytest.raises(ValueError, match="variable 'c' is beyond the range"):
        fit(frame().assign(c=X[:, 2] * 1e200), 2)


@pytest.mark.parametrize(
    "column",
    [
        ["x"] * 300,
        ["1.5"] * 300,
        [1.0] * 299 + ["n/a"],
        pd.date_range("2020", periods=300),
        pd.date_range("2020", periods=300, tz="UTC"),
        [datetime.date(2020, 1, 1)] * 300,
        pd.Categorical(["low", "high"] * 150),
        X[:, 2] + 1j,
    ],
    ids=["text", "digits", "one word", "dates", "zoned dates", "date objects", "categories", "complex"],
)
def test_a_column_that_is_not_numbers_is_named(column):
    with pytest.raises(TypeError, match="Column 'c' of X holds .* Drop it"):
        fit(frame().assign(c=column), 2)


def test_text_is_placed_in_polars():
    table = polars_frame(X, schema=NAMES).cast({"c": str})
    with pytest.raises(TypeError, match="Column 'c'.*text \\('12.0' in row 0"):
        fit(table, 2)


def test_text_and_complex_numbers_are_placed_in_other_containers_too():
    with pytest.raises(TypeError, match=r"Column 1 .*'x' in row 2"):
        fit([[1, 2, 3], [2, 1, 0], [4, "x", 1]], 1)
    with pytest.raises(TypeError, match="Column 3 .*complex"):
        fit(X + 1j * (np.arange(8) == 3), 2)


@pytest.mark.parametrize("with_gap", [False, True])
def test_infinity_is_named(with_gap):
    data = frame()
    data.loc[17, "e"] = -np.inf
    if with_gap:
        data.loc[2, "a"] = np.nan
    with pytest.raises(ValueError, match="infinite.*column 'e', row 17"):
        fit(data, 2)


@pytest.mark.parametrize(
    ("data", "error", "message"),
    [
        (X[:0], ValueError, "no rows"),
        (frame().iloc[:0], ValueError, "no rows"),
        (X[:1], ValueError, "only 1 row"),
        (X[:, :0], ValueError, "no columns"),
        (X[:, 0], ValueError, "two axes"),
        (X.reshape(3, 100, 8), ValueError, "two axes"),
        ([[1, 2, 3], [1, 2]], ValueError, "row 1 has length 2"),
        (np.ones((9, 4)), ValueError, "Every variable is constant"),
        ([[1, 2], [3, 10**400], [4, 9]], ValueError, "infinite.*column 1, row 1"),
        (None, TypeError, "not NoneType"),
        ("data.csv", TypeError, "not str"),
    ],
)
def test_what_is_not_a_table_is_refused(data, error, message):
    with pytest.raises(error, match=message):
        fit(data, 1)


def test_masked_and_null_entries_are_gaps():
    gaps = np.zeros(X.shape, dtype=bool)
    gaps[::7, 2] = True
    with_nan = np.where(gaps, np.nan, X)
    expected = fit(with_nan, 2)
    for make in (
        lambda: np.ma.masked_array(X.astype(int), gaps),
        lambda: frame(with_nan).astype("Int64"),
        lambda: np.where(gaps, None, X).tolist(),
        lambda: polars_frame(with_nan).fill_nan(None),
    ):
        model = fit(make(), 2)
        assert model.missing == "fiml"
        assert_same_fit(model, expected)


@pytest.mark.parametrize("value", [0.0, 0.1, 1e8 + 0.1])
def test_a_constant_column_is_left_out(value):
    with pytest.warns(factorfit.ConstantWarning, match="variable 'c'"):
        model = fit(frame().assign(c=value), 2)
    without = fit(np.delete(X, 2, axis=1), 2)
    assert not model.loadings[2].any()
    assert (model.noise_variance[2], model.uniquenesses[2], model.communalities[2]) == (0, 0, 0)
    assert (len(model.heywood), model.mean[2]) == (0, value)
    assert (model.objective, model.divergence) == pytest.approx((without.objective, without.divergence))


def test_k_counts_only_the_variables_that_vary():
    with pytest.raises(ValueError, match="that vary, 2; got 2.*variables 2, 3"):
        fit(np.column_stack([X[:, :2], np.ones((300, 2))]), 2)


def test_more_variables_than_rows():
    wide = planted_data(30, 300, 2)
    model = fit(wide, 2)
    assert model.converged
    assert model.objective == pytest.approx(dense_objective(np.cov(wide.T, bias=True), implied(model)))
    assert model.divergence == np.inf


def test_duplicates_that_are_kept_give_a_finite_model_and_are_named():
    with pytest.warns(factorfit.UnboundedWarning, match="variables 'a', 'h'"):
        model = fit(frame().assign(h=2 * X[:, 0]), 2, duplicates="keep")
    assert np.isfinite(model.loadings).all() and np.isfinite(model.objective)
    assert not model.converged


@pytest.mark.filterwarnings("ignore::factorfit.FactorFitWarning")
def test_a_covariance_passed_as_data_points_to_fit_cov():
    with pytest.warns(factorfit.SwappedInputWarning, match="fit_cov"):
        fit(planted_covariance(12, 2), 2)
    with pytest.raises(TypeError, match="fit_cov"):
        fit(factorfit.datasets.harman74(), 2)


def test_square_data_is_not_taken_for_a_covariance():
    assert fit(planted_data(60, 60, 2), 2).converged


def test_work_beyond_memory_fails_at_once():
    with pytest.raises(MemoryError, match="GB"):
        fit(np.broadcast_to(np.int8(1), (10**7, 10**6)), 2)
    with pytest.raises(MemoryError, match="GB"):
        fit(np.broadcast_to(np.arange(1e6), (10**6, 10**6)), 2)
    with pytest.raises(MemoryError, match="GB"):
        fit(np.random.default_rng(0).normal(size=(3, 10**6)), 10**6 - 1)


@pytest.mark.parametrize("shape", [(300, 8), (40, 400)])
def test_integer_weights_equal_repeated_rows(shape):
    data = planted_data(*shape, 2)
    weights = np.random.default_rng(0).integers(0, 4, len(data))
    model, expected = fit(data, 2, weights=weights), fit(np.repeat(data, weights, axis=0), 2)
    assert_same_fit(model, expected)
    np.testing.assert_allclose(model.mean, expected.mean)
    assert model.n_obs == expected.n_obs


def test_labelled_weights_follow_the_index():
    weights = pd.Series(np.arange(300) % 3)
    assert_same_fit(fit(frame(), 2, weights=weights[::-1]), fit(X, 2, weights=weights.to_numpy()))


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.ones(299), "299 entries.*300 rows"),
        (np.ones((300, 1)), "one axis"),
        (np.r_[np.ones(299), -1], "-1.0 for row 299"),
        (np.r_[np.nan, np.ones(299)], "nan for row 0"),
        (np.full(300, 1e307), "overflow"),
        (np.zeros(300), "no rows with a positive weight"),
    ],
)
def test_bad_weights(weights, message):
    with pytest.raises(ValueError, match=message):
        fit(X, 2, weights=weights)
