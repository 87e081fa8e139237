import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from models import blocks, correlation_of, quietly
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from scipy import integrate, optimize, special

import factorfit
from factorfit import polychoric


def answers(rows=500, cuts=(-1, 0, 0.4, 1.3), seed=0, loading=0.7, sizes=(4, 4)):
    normal = np.random.default_rng(seed).multivariate_normal(
        np.zeros(sum(sizes)), correlation_of(blocks(sizes, loading)), rows
    )
    return np.searchsorted(cuts, normal).astype(float)


def from_table(table, **options):
    cells = np.argwhere(np.ones_like(table))
    return polychoric(cells, weights=np.ravel(table), **options)


def above_diagonal(items):
    return items.matrix[np.triu_indices(len(items.matrix), 1)]


def mixed():
    i = np.arange(120)
    a = np.sin(i * 1.7) + np.sin(i * 0.31)
    return pd.DataFrame(
        {
            "b": 1.0 * (a + np.sin(i * 2.9) > 0.3),
            "t": 1.0 * np.searchsorted([-0.8, 0.5], a + np.cos(i * 5.3), "right"),
            "f": 1.0 * np.searchsorted([-1, 0, 0.4, 1.5], np.sin(i * 4.1) - a, "right"),
            "r": 1.0 * (a + 0.5 * np.cos(i * 1.1) > 1.4),
            "x": a + np.sin(i * 7.7),
            "y": np.cos(i * 3.7) - 0.5 * a,
        }
    )


def test_mixed_columns_match_lavaan():
    # lavaan 0.6: lavCor(D, ordered=c("b", "t", "f", "r"), cor.smooth=FALSE), which caps (t, r) at 0.999
    expected = [0.694717, -0.658285, 0.809739, 0.678808, -0.468921, -0.698439, 1, 0.729984, -0.457157]
    expected += [-0.77683, -0.658407, 0.510478, 0.93692, -0.579522, -0.478897]
    items = quietly(polychoric, mixed())
    assert_allclose(above_diagonal(items), expected, atol=1e-5)
    assert items.ordinal.tolist() == [True] * 4 + [False] * 2 and items.thresholds[4] is None
    assert (
        repr(items)
        == "Polychoric(4 of 6 variables ordinal, 120 observations; continuous: variables 'x', 'y')"
    )


def test_gaps_match_lavaan():
    table = mixed()[["b", "t", "f"]].copy()
    table.iloc[::7, 0] = table.iloc[1::5, 1] = table.iloc[2::11, 2] = np.nan
    assert_allclose(above_diagonal(polychoric(table)), [0.754123, -0.659407, -0.72333], atol=1e-5)


def test_bfi_matches_lavaan_and_psych(public):
    bfi, some = pd.read_csv(public("surveys/bfi.csv")), ["A1", "A2", "C4", "N1", "N2"]
    # lavCor(bfi[some], ordered=some, missing="pairwise")
    lavaan = [
        -0.408451,
        0.15361,
        0.184071,
        0.1576,
        -0.193307,
        -0.114869,
        -0.067119,
        0.245663,
        0.183714,
        0.76424,
    ]
    assert_allclose(above_diagonal(polychoric(bfi[some])), lavaan, atol=2e-6)
    # psych::polychoric(na.omit(bfi), correct=0)
    psych = [
        -0.421138,
        0.138258,
        0.18851,
        0.161423,
        -0.189562,
        -0.120535,
        -0.066323,
        0.243343,
        0.179274,
        0.775301,
    ]
    complete = polychoric(bfi.dropna()[some])
    assert_allclose(above_diagonal(complete), psych, atol=5e-5)
    assert_allclose(
        complete.thresholds[0], [-0.4318566, 0.3267693, 0.7432885, 1.233016, 1.8812765], atol=1e-7
    )


def test_msq_matches_lavaan(public):
    msq = pd.read_csv(public("surveys/msq.csv"))[["afraid", "scared", "happy", "cheerful", "alone"]]
    with pytest.warns(factorfit.FactorFitWarning, match=r"\('cheerful', 'alone'\), as they are never seen"):
        items = polychoric(msq)
    lavaan = [0.878972, -0.103767, -0.057689, 0.496818, -0.096717, -0.025706, 0.45203, 0.831389, -0.267584, 0]
    assert_allclose(above_diagonal(items), lavaan, atol=2e-6)


def test_a_stray_answer_counts_in_full(public):
    # psych::polychoric(correct=0). lavaan floors a cell's probability at 1.5e-8, and gets 0.686 and 0.820.
    ipip = np.load(public("gaps/ipip300.npz"))["X"]
    assert_allclose(
        polychoric(ipip[:, [3, 4, 213, 144]]).matrix[[0, 1], [2, 3]], [0.61829, 0.70111], atol=5e-5
    )


@pytest.mark.parametrize("r", [-0.97, -0.6, -0.2, 0.45, 0.55, 0.9, 0.995])
def test_it_maximises_the_likelihood_by_quadrature(r):
    rng = np.random.default_rng(0)
    normal = rng.multivariate_normal([0, 0], [[1, r], [r, 1]], 2000)
    X = np.column_stack(
        [np.searchsorted([-1.5, 0.1], normal[:, 0]), np.searchsorted([-1, 0, 0.3], normal[:, 1])]
    )
    table = pd.crosstab(*X.T).to_numpy()
    down, across = (np.r_[-8, special.ndtri(table.sum(axis).cumsum()[:-1] / 2000), 8] for axis in (1, 0))

    def loss(rho):
        def band(x, b):
            return (
                np.exp(-x * x / 2)
                * np.diff(special.ndtr((across[b : b + 2] - rho * x) / np.sqrt(1 - rho**2)))[0]
            )

        cells = np.argwhere(table)
        return -sum(table[a, b] * np.log(integrate.quad(band, *down[a : a + 2], (b,))[0]) for a, b in cells)

    span = 0.6 * (1 - abs(r))
    best = optimize.minimize_scalar(loss, bounds=(r - span, r + span), options={"xatol": 1e-7}).x
    assert polychoric(X).matrix[0, 1] == approx(best, abs=2e-6)


def test_tetrachoric_with_even_margins_is_sheppards_formula():
    for agree in (1, 20, 50, 77, 99):
        found = from_table([[agree, 100 - agree], [100 - agree, agree]]).matrix[0, 1]
        assert found == approx(-np.cos(np.pi * agree / 100), abs=1e-9)


def test_any_codes_will_do():
    X = answers()
    X[::9, 2] = np.nan
    expected = polychoric(X).matrix
    words = ["never", "rarely", "unused", "often", "mostly", "always"]
    codes = np.nan_to_num(X + (X > 1), nan=-1).astype(int)
    text = pd.DataFrame({f"v{j}": pd.Categorical.from_codes(codes[:, j], words, True) for j in range(8)})
    masked = np.ma.array(codes, mask=codes < 0)
    for same in (10.0**X - 77.5, X.astype(np.float32), masked, text, pa.Table.from_pandas(text)):
        assert_allclose(polychoric(same).matrix, expected, atol=1e-12)
    assert tuple(text) == tuple(polychoric(text).to_frame().index)
    assert_allclose(polychoric(X * np.r_[-1, np.ones(7)]).matrix[0, 1:], -expected[0, 1:], atol=1e-9)
    assert_array_equal(polychoric(X > 2).matrix, polychoric(5 + (X > 2)).matrix)

    pl = pytest.importorskip("polars")
    enum = pl.DataFrame({name: [w if w == w else None for w in text[name]] for name in text}).cast(
        pl.Enum(words)
    )
    assert_allclose(polychoric(enum).matrix, expected, atol=1e-12)
    assert polychoric(enum).names == tuple(text)


def test_whole_weights_are_repeated_rows():
    X = mixed().drop(columns="r").mask(np.random.default_rng(0).random((120, 5)) < 0.1)
    weights = np.random.default_rng(1).integers(0, 4, 120)
    weighted, repeated = polychoric(X, weights=weights), polychoric(X.loc[X.index.repeat(weights)])
    assert_allclose(weighted.matrix, repeated.matrix, atol=1e-9)
    assert weighted.n_obs == repeated.n_obs == weights.sum()
    assert_allclose(
        quietly(polychoric, X, weights=weights / weights.sum()).matrix, weighted.matrix, atol=1e-9
    )
    assert weighted.matrix[3, 4] == approx(X.loc[X.index.repeat(weights)].corr().iloc[3, 4])


def test_the_class_of_a_column_can_be_overruled():
    X = pd.DataFrame(answers(cuts=np.linspace(-1.5, 1.5, 12), sizes=(3,)), columns=["a", "b", "c"])
    X["a"] = X["a"].clip(upper=11)
    assert polychoric(X).ordinal.tolist() == [True, False, False]
    assert polychoric(X, ordinal="b", continuous=[0]).ordinal.tolist() == [False, True, False]
    assert polychoric(X.astype({"c": pd.CategoricalDtype(ordered=True)})).ordinal.tolist() == [
        True,
        False,
        True,
    ]
    assert_allclose(polychoric(X, continuous=X.columns).matrix, X.corr())


def test_an_empty_cell_of_binary_items_gets_half_an_observation():
    with pytest.warns(factorfit.FactorFitWarning, match=r"table of \(0, 1\) has an empty cell"):
        items = from_table([[71, 0], [36, 13]])
    assert items.matrix[0, 1] == approx(from_table([[70.5, 0.5], [36.5, 12.5]]).matrix[0, 1], abs=1e-9)
    assert items.corrected_pairs.tolist() == [[0, 1]]
    assert not len(from_table([[30, 9, 0], [8, 20, 7], [1, 9, 30]]).corrected_pairs)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_perfect_correlation_is_exact_and_named(sign):
    X = pd.DataFrame(answers(), columns=list("abcdefgh"))
    with pytest.warns(factorfit.FactorFitWarning, match=r"\('a', 'copy'\) is exactly 1 or -1"):
        items = polychoric(X.assign(copy=sign * X["a"].clip(1, 4)))
    assert items.matrix[0, 8] == sign
    assert np.isfinite(quietly(factorfit.fit_cov, items, 2).loadings).all()


def test_an_item_with_one_level_is_left_out():
    X = pd.DataFrame(answers()).assign(same=3, blank=np.nan)
    with pytest.warns(factorfit.ConstantWarning, match="'same', 'blank'"):
        items = polychoric(X)
    assert not items.matrix[8:].any()
    model = quietly(factorfit.fit_cov, items, 2)
    assert_allclose(
        model.uniquenesses[:8], factorfit.fit_cov(polychoric(answers()), 2).uniquenesses, atol=1e-5
    )
    assert quietly(factorfit.select_k, items, criterion="parallel", n_draws=10).k == 2


def test_a_pair_that_never_varies_together_is_zero():
    X = answers()
    X[:250, 0] = X[250:, 1] = np.nan
    X[X[:, 2] != 1, 3] = np.nan
    with pytest.warns(factorfit.FactorFitWarning, match=r"\(0, 1\), \(2, 3\)"):
        items = polychoric(X)
    assert items.unknown_pairs.tolist() == [[0, 1], [2, 3]] and items.matrix[0, 1] == items.matrix[2, 3] == 0


def test_a_fit_recovers_loadings_that_pearson_understates(tmp_path):
    X = answers(5000, cuts=[0.8])
    model = factorfit.fit_cov(pickle.loads(pickle.dumps(polychoric(X))), 2).rotate()
    assert model.n_obs == 5000 and not model.repaired
    assert_allclose(model.loadings.max(axis=1), 0.7, atol=0.05)
    assert factorfit.fit(X, 2).communalities.max() < 0.6**2
    model.save(tmp_path / "model")
    assert "only a guide" in " ".join(factorfit.load(tmp_path / "model").summary().split())


def test_an_indefinite_result_is_repaired_and_recorded():
    items = quietly(polychoric, answers(40, cuts=[0.5], sizes=(8, 8)))
    with pytest.warns(factorfit.IndefiniteWarning, match="The polychoric matrix"):
        assert factorfit.fit_cov(items, 0).repaired


def test_parallel_analysis_draws_ordinal_noise():
    X = answers(400, cuts=[0.9], loading=0.8, sizes=(5, 5))
    X[::2, :3] = np.nan
    items = quietly(polychoric, X)
    chosen = quietly(factorfit.select_k, items, criterion="parallel", quantile=0.5)
    shuffle = np.random.default_rng(0).permuted
    tops = [np.linalg.eigvalsh(quietly(polychoric, shuffle(X, axis=0)))[-1] for _ in range(100)]
    assert chosen.k == 2 and chosen.table["threshold"][0] == approx(np.median(tops), rel=0.06)
    assert chosen.table["eigenvalue"][0] == approx(np.linalg.eigvalsh(items.matrix)[-1])
    normal = quietly(factorfit.select_k, items.matrix, criterion="parallel", quantile=0.5, n_obs=400)
    assert normal.table["threshold"][0] < 0.8 * np.median(tops)
    assert factorfit.select_k(polychoric(answers())).k == 2


def test_parallel_analysis_of_a_huge_total_weight():
    def excess(weight):
        items = polychoric(answers(), weights=np.full(500, weight))
        return factorfit.select_k(items, criterion="parallel", n_draws=10).table["threshold"][0] - 1

    assert excess(1e6) == approx(excess(1) / 1000, rel=0.3)


def test_threads_do_not_change_the_bits():
    X = np.column_stack([answers(sizes=(20, 20)), np.random.default_rng(1).normal(size=(500, 3))])
    assert_array_equal(polychoric(X, n_threads=1).matrix, polychoric(X, n_threads=3).matrix)


@pytest.mark.parametrize(
    ("X", "options", "error", "words"),
    [
        ([[1, 2], [np.inf, 1], [2, 2]], {}, ValueError, "inf"),
        ([[1, 2]], {}, ValueError, "fewer than 2 rows"),
        (np.empty((5, 0)), {}, ValueError, "shape"),
        ([1, 2, 3], {}, ValueError, "two axes"),
        (answers(), {"weights": np.zeros(500)}, ValueError, "weight"),
        (mixed(), {"ordinal": "x", "continuous": "x"}, ValueError, "both list variable 'x'"),
        (mixed(), {"ordinal": "z"}, ValueError, "'z'"),
        (
            np.random.default_rng(0).random((300, 2)),
            {"ordinal": 1},
            ValueError,
            "Variable 1 has more than 255",
        ),
        (pd.DataFrame({"a": ["no", "yes"], "b": [1, 2]}), {}, TypeError, "'a'"),
        (factorfit.datasets.harman23(), {}, TypeError, "answers"),
    ],
)
def test_bad_input(X, options, error, words):
    with pytest.raises(error, match=words):
        polychoric(X, **options)


def test_the_result_is_no_table_of_rows():
    with pytest.raises(TypeError, match="fit_cov"):
        factorfit.fit(polychoric(answers()), 2)
    with pytest.raises(ValueError, match="needs the rows"):
        factorfit.select_k(polychoric(answers()), criterion="held_out")
