"""Patterns and exposures: how they are read, what the model has, and what they combine with."""

import json
import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scorer
from models import blocks, correlation_of, dense, quietly
from named_cases import SCALES, by_label, scattered, simulated
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from support import polars_frame, recorded_warnings

import factorfit
from factorfit import fit, fit_cov

X = simulated()[0]
MEMBERS = by_label(X, SCALES)
LABELS = pd.Series(SCALES, X.columns)
TABLE = pd.get_dummies(LABELS)
BETA = pd.Series(np.linspace(0.5, 2, 12), X.columns, name="beta")
SHUFFLED = np.random.default_rng(0).permutation(12)


def by_name(model):
    return model.to_frame()[sorted(model.factor_names)]


@pytest.mark.parametrize(
    "pattern",
    [
        MEMBERS,
        {name: np.flatnonzero(name == SCALES) for name in MEMBERS},
        list(SCALES),
        LABELS.iloc[SHUFFLED],
        LABELS.astype(pd.CategoricalDtype(["tidy", "unused", "calm", "social"])),
        dict(LABELS.iloc[SHUFFLED]),
        TABLE.iloc[SHUFFLED],
        TABLE.astype(int),
        TABLE.iloc[SHUFFLED].reset_index(),
    ],
    ids=["names", "positions", "list", "series", "categorical", "dict", "table", "bits", "name column"],
)
def test_each_form_of_a_pattern_gives_the_same_model(pattern):
    model, expected = fit(X, 0, pattern=pattern), fit(X.to_numpy(), 0, pattern=TABLE.to_numpy())
    assert expected.factor_names == ("P1", "P2", "P3")
    assert_array_equal(expected.loadings != 0, TABLE)
    assert_allclose(by_name(model), by_name(expected), atol=1e-5)


def test_exposures_stay_as_they_are_given():
    table = pd.DataFrame({"beta": BETA, "scale": LABELS})
    model = quietly(
        fit, X, 1, exposures=pd.concat([table.iloc[SHUFFLED], table.iloc[:1].set_axis(["other"])])
    )
    assert model.factor_names[0] == "beta" and model.factor_names[-1] == "F1"
    loadings = pd.DataFrame(model.loadings, X.columns, model.factor_names)
    assert_array_equal(loadings[["beta", *TABLE.add_prefix("scale=")]], pd.concat([BETA, TABLE], axis=1))
    assert_allclose(dense(model), model.covariance(), atol=1e-10)
    assert_array_equal(model.phi[-1], [0, 0, 0, 0, 1])
    assert_allclose(model.communalities + model.uniquenesses, 1)
    assert_allclose(scorer.of_model(model, X.to_numpy()), model.objective)


def test_a_frame_without_an_index_is_matched_by_its_column_of_names():
    table = polars_frame({"item": list(X.columns[SHUFFLED]), "scale": SCALES[SHUFFLED].tolist()})
    assert_allclose(by_name(fit(X, 0, exposures=table)), by_name(fit(X, 0, exposures=SCALES)), atol=1e-5)


def test_exposures_may_list_each_factors_variables():
    assert_array_equal(fit(X, 0, exposures=MEMBERS).loadings, TABLE)
    with pytest.raises(TypeError, match="not dict"):
        fit(X, 0, exposures={"beta": dict(BETA)})
    with pytest.raises(TypeError, match="must name its lists"):
        fit(X, 0, pattern=list(MEMBERS.values()))


def test_factors_come_in_order_and_free_ones_take_no_name_twice():
    model = quietly(fit, X, 2, exposures=BETA, pattern={"F1": range(6), 7: range(6, 12)}, correlated=False)
    assert model.factor_names == ("beta", "F1", 7, "F2", "F3")
    assert list(model.scores(X).columns) == list(model.to_frame("phi")) == list(model.factor_names)
    assert "beta" in model.summary() and "3 named" in repr(model)
    assert_array_equal(model.phi, np.diag(model.phi.diagonal()))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"pattern": {"a": range(6), "b": range(6, 11)}}, "pattern lacks variable 'q11'"),
        ({"pattern": MEMBERS | {"none": []}}, "Factor 'none' of pattern has no variable"),
        ({"pattern": MEMBERS | {"more": ["q1", "q99"]}}, "Factor 'more' of pattern has 'q99'"),
        ({"pattern": LABELS.drop("q3")}, "pattern lacks variable 'q3'"),
        ({"pattern": LABELS.mask(LABELS.index == "q2")}, "no label for variable 'q2'"),
        ({"pattern": TABLE * 0.5}, "0.5 for variable 'q0' in factor 'calm'"),
        ({"pattern": TABLE.to_numpy().T}, "has 3 rows.*Transpose"),
        ({"pattern": {}}, "pattern has no factors"),
        ({"pattern": list(X.columns)}, "12 named and 0 free factors are too many"),
        ({"exposures": BETA.drop("q5")}, "exposures lacks variable 'q5'"),
        ({"exposures": BETA.mask(BETA.index == "q5")}, "nan for variable 'q5' in factor 'beta'"),
        ({"exposures": TABLE.assign(nothing=0.0)}, "Factor 'nothing' of exposures has no variable"),
        ({"exposures": SCALES[:5]}, "has 5 entries, but the input has 12"),
        ({"exposures": SCALES, "pattern": SCALES}, "Two factors are called 'calm'"),
        ({"pattern": SCALES, "method": "em"}, "only free factors"),
    ],
)
def test_a_faulty_structure_is_named(options, words):
    with pytest.raises(ValueError, match=words):
        fit(X, 0, **options)


@pytest.mark.parametrize(
    "structure", [{"pattern": SCALES}, {"exposures": SCALES}], ids=["pattern", "exposures"]
)
def test_every_kind_of_input_gives_the_same_model(structure):
    values = X.to_numpy()
    expected = fit(values, 0, **structure)
    for model in (
        fit_cov(np.cov(values.T, bias=True), 0, 400, **structure),
        fit(sparse.csr_array(values), 0, **structure),
        fit(da.from_array(values, (150, 12)), 0, **structure),
        factorfit.Moments().update(values).fit(0, **structure),
        fit(np.vstack([values, values[:9] * 5]), 0, weights=np.arange(409) < 400, **structure),
    ):
        assert model.factor_names == expected.factor_names
        assert_allclose(model.loadings, expected.loadings, atol=1e-4)
        assert_allclose(model.phi, expected.phi, atol=1e-4)
        assert_allclose(model.statistics.chi_square, expected.statistics.chi_square)


def test_shrinkage_fits_the_shrunk_matrix():
    model, S = fit(X[:40], 0, pattern=SCALES, shrinkage="auto"), X[:40].cov(ddof=0)
    shrunk = (1 - model.shrinkage) * S + model.shrinkage * np.diag(np.diag(S))
    assert_allclose(model.loadings, fit_cov(shrunk, 0, pattern=SCALES).loadings, atol=1e-4)
    model = fit(X, 0, exposures=SCALES, shrinkage=0.3)
    assert_allclose(model.statistics.log_likelihood, model.logpdf(X).sum())


@pytest.mark.filterwarnings("ignore::factorfit.HeywoodWarning")
def test_a_warm_start_is_matched_by_the_names_of_variables_and_factors():
    first = fit(X, 1, exposures=LABELS)
    again = fit(X.iloc[:, SHUFFLED], 1, exposures=TABLE.iloc[:, ::-1], init=first.rotate(), n_starts=1)
    assert_allclose(again.history[[0, -1]], first.objective)
    for init in (fit(X, 2), fit(X.iloc[:, :8], 0, exposures=LABELS), (first.loadings, first.noise_variance)):
        assert_allclose(fit(X, 1, exposures=LABELS, init=init).objective, first.objective)


def test_collinear_exposures_are_fitted_and_reported():
    with pytest.warns(factorfit.IdentifiabilityWarning, match="factors 'calm', 'social', 'tidy', 'market'"):
        model = fit(X, 0, exposures=TABLE.assign(market=1.0))
    plain = fit(X, 0, exposures=TABLE)
    assert_allclose(model.covariance(), plain.covariance(), atol=1e-4)
    assert model.statistics.df == plain.statistics.df == 78 - 12 - 6
    assert "Not identified: calm" in model.summary()
    errors = factorfit.standard_errors(model)
    assert np.isnan(errors.phi_se[0, 1:]).all()
    assert_allclose(errors.uniquenesses_se, factorfit.standard_errors(plain).uniquenesses_se, rtol=1e-3)


def test_a_pattern_that_is_not_identified_is_reported():
    with pytest.warns(factorfit.IdentifiabilityWarning, match="factor 'pair'"):
        fit(X, 0, pattern={"pair": range(2), "rest": range(2, 12)}, correlated=False)


def test_a_singular_phi_is_reported():
    phi = np.array([[1, 1.1, 0.3], [1.1, 1, 0.3], [0.3, 0.3, 1]])
    with pytest.warns(factorfit.HeywoodWarning, match="singular phi.*'calm', 'social'"):
        model = fit_cov(correlation_of(blocks([4] * 3, 0.6), phi), 0, 500, pattern=SCALES)
    assert model.converged and model.phi[0, 1] == pytest.approx(1)
    assert np.isfinite(model.scores(model.sample(3, seed=0))).all()
    with pytest.warns(factorfit.FactorFitWarning, match="only a guide"):
        factorfit.standard_errors(model)


@pytest.fixture(scope="module")
def mixed():
    """Known exposures, a pattern and three free factors, with a constant variable and gaps."""
    rng = np.random.default_rng(0)
    exposures, pattern = rng.normal(size=(31, 2)), np.arange(31) % 2
    loadings = np.hstack([exposures, np.eye(2)[pattern], np.eye(3)[np.arange(31) % 3] + 0.1])
    rows = pd.DataFrame(rng.normal(size=(500, 7)) @ loadings.T + rng.normal(size=(500, 31))).add_prefix("v")
    rows = scattered(rows.assign(v30=1.0), 0.02)
    return rows, quietly(fit, rows, 3, exposures=exposures, pattern=pattern, correlated=False)


@pytest.mark.parametrize("method", ["varimax", "oblimin"])
def test_only_the_free_factors_turn(mixed, method):
    rows, model = mixed
    rotated = model.rotate("promax").rotate(method)
    assert rotated.factor_names == model.factor_names
    assert_array_equal(rotated.loadings[:, :4], model.loadings[:, :4])
    assert_array_equal(rotated.phi[:4], model.phi[:4])
    assert np.abs(rotated.loadings - model.loadings).max() > 0.1
    assert_allclose(dense(rotated), model.covariance(), atol=1e-10)
    assert_allclose(rotated.residuals(rows), model.residuals(rows), atol=1e-9)
    assert_allclose(model.rotate("target", target=rotated).loadings, rotated.loadings, atol=1e-4)
    with pytest.raises(ValueError, match="turns only free ones"):
        fit(X, 0, pattern=SCALES).rotate()


def test_it_is_saved_whole(mixed, tmp_path):
    rows, model = mixed
    model = model.rotate("target", target=model.rotate("oblimin"))
    model.save(tmp_path / "m.npz")
    assert json.loads(np.load(tmp_path / "m.npz")["header"].item())["version"] == 3
    for again in (factorfit.load(tmp_path / "m.npz"), pickle.loads(pickle.dumps(model))):
        assert again.summary() == model.summary()
        assert again.reliability() == model.reliability()
        pd.testing.assert_frame_equal(again.scores(rows), model.scores(rows), check_exact=True)
        assert_array_equal(again.rotate().loadings, model.rotate().loadings)


def test_a_selection_keeps_the_factors(mixed):
    _, model = mixed
    part = model.select(["v9", "v2", "v4"])
    assert part.factor_names == model.factor_names
    assert_allclose(dense(part), model.covariance()[np.ix_([9, 2, 4], [9, 2, 4])], atol=1e-10)
    assert fit(X, 0, pattern=SCALES).select(slice(1, None)).statistics.df == 66 - 22 - 3


def test_plots_show_the_factors_names():
    model = fit(X, 0, pattern=SCALES)
    assert [tick.get_text() for tick in factorfit.plot.loadings(model).get_xticklabels()] == list(MEMBERS)


def hard_case(name, public):
    """The rows, the labels and the data's own labels of each variable."""
    source, column = name.split(":")
    if source == "bfi":
        rows = pd.read_csv(public("surveys/bfi.csv")).to_numpy(float)
    else:
        rows = np.load(public(f"{'gaps' if source == 'ipip300' else 'large'}/{source}.npz"))["X"].astype(
            float
        )
    return rows[~np.isnan(rows).any(axis=1)], np.load(public(f"side/{source}.npz"))[column]


@pytest.mark.parametrize(
    ("name", "k", "kind", "correlated", "each", "best"),
    [
        ("bfi:domain", 0, "pattern", True, 1, 9.614809),
        ("bfi:domain", 1, "pattern", False, 1, 9.454587),
        ("ipip300:facet", 0, "pattern", True, 1, 67.030460),
        ("sp500:sector", 5, "exposures", True, 1, 141.821939),
        ("sp500:sector", 0, "pattern", True, 1, 150.184959),
        ("sp500:sector", 5, "pattern", False, 1, 139.928883),
        ("brca_omics:view", 4, "pattern", False, 5, 365.305356),
    ],
)
def test_public_data_reach_the_best_known_objective(name, k, kind, correlated, each, best, public):
    rows, labels = hard_case(name, public)
    table = np.repeat(labels[:, None] == np.unique(labels), each, axis=1)
    with recorded_warnings():
        model = fit(rows, k, correlated=correlated, **{kind: table})
    assert model.converged and not model.loadings[:, : table.shape[1]][~table].any()
    assert_allclose(dense(model), model.covariance(), atol=1e-9 * rows.var(axis=0).max())
    assert scorer.of_model(model, rows) < best + 1e-6
