"""Every function that takes rows, with every kind of frame: the numbers are those of the plain array."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import peak_bytes, planted_data, recorded_warnings

import factorfit
from factorfit import fit

pd = pytest.importorskip("pandas")
need = pytest.importorskip
pytestmark = pytest.mark.filterwarnings("error::factorfit.FactorFitWarning")

NAMES = list("abcdefg")
X = np.round(planted_data(120, 7, 2, seed=2), 1)
GAPPED = np.where(np.random.default_rng(0).random(X.shape) < 0.05, np.nan, X)
SHUFFLE = [3, 0, 6, 1, 5, 2, 4]
ODD_TEXT = ["", " a", "^a.*$", "*", "é", "0", "F1"]
ODD = [0, 2.5, ("a", 1), np.nan, pd.Timestamp("2020"), "0", -1]


def arrow(table):
    pa = need("pyarrow")
    return pa.table([pa.array(column) for _, column in table.items()], names=list(table.columns))


def anndata(table, store=np.asarray):
    with recorded_warnings():
        var = pd.DataFrame(index=table.columns.astype(object))
        return need("anndata").AnnData(store(table.to_numpy(copy=True)), var=var)


def cube(table):
    return need("xarray").DataArray(table, dims=("row", "item"))


KINDS = {
    "pandas": lambda table: table,
    "pandas nullable": lambda table: table.astype("Float64"),
    "polars": lambda table: need("polars").DataFrame(
        {name: column.to_numpy() for name, column in table.items()}, nan_to_null=True
    ),
    "polars lazy": lambda table: KINDS["polars"](table).lazy(),
    "arrow": arrow,
    "arrow batch": lambda table: arrow(table).to_batches()[0],
    "dask": lambda table: need("dask.dataframe").from_pandas(table, 2),
    "xarray": cube,
    "xarray dataset": lambda table: need("xarray").Dataset.from_dataframe(table),
    "anndata": anndata,
    "anndata sparse": lambda table: anndata(table, need("scipy.sparse").csr_matrix),
    "records": lambda table: table.to_records(index=False),
    "list of series": lambda table: [row for _, row in table.iterrows()],
    "list of dicts": lambda table: table.to_dict("records"),
    "polars structs": lambda table: KINDS["polars"](table).to_struct(),
}
ALLOW_REPEATS = ["pandas", "pandas nullable", "arrow", "arrow batch", "xarray", "anndata", "list of series"]
ALLOW_ANY_LABEL = ["pandas", "pandas nullable", "xarray", "list of series"]


def table_of(values, names=NAMES, order=range(7)):
    columns = pd.Index([names[j] for j in order], tupleize_cols=False)
    return pd.DataFrame(values[:, list(order)], index=np.arange(len(values)) * 2, columns=columns)


def numbers(result):
    result = getattr(result, "X", result)
    for step in ("compute", "collect", "toarray", "to_pandas"):
        result = getattr(result, step)() if hasattr(type(result), step) else result
    return np.asarray(result, dtype=float)


@functools.cache
def plain_model():
    return fit(X, 2, tol=1e-9)


def model_of(names):
    model = plain_model()
    return factorfit.FactorModel.from_parameters(
        model.loadings, model.noise_variance, mean=model.mean, names=names
    )


def streamed(names, rows):
    first = X if names is None else table_of(X, names)
    return factorfit.Moments().update(first).update(rows).covariance


# Each gives figures that do not depend on the order of the columns, if those are matched to `names`.
MATCHING = {
    "scores": lambda names, rows: model_of(names).scores(rows),
    "bartlett": lambda names, rows: model_of(names).scores(rows, "bartlett"),
    "scores_se": lambda names, rows: model_of(names).scores_se(rows),
    "logpdf": lambda names, rows: model_of(names).logpdf(rows),
    "mahalanobis": lambda names, rows: model_of(names).mahalanobis(rows),
    "impute": lambda names, rows: numbers(model_of(names).impute(rows)).std(axis=0).prod(),
    "warm start": lambda names, rows: (
        fit(rows, 2, init=model_of(names), method="em", tol=0, max_iter=1).history
    ),
    "Moments.update": streamed,
}
# Each gives something that has `names`, and a figure for each variable.
ESTIMATING = {
    "fit": lambda rows, **options: fit(rows, 2, **options),
    "Moments": lambda rows, **options: factorfit.Moments().update(rows, **options).fit(2),
    "select_k": lambda rows, **options: factorfit.select_k(rows, [2], **options).model,
}
every_kind = pytest.mark.parametrize("kind", KINDS)
every_matching = pytest.mark.parametrize("function", MATCHING)
except_a_start = pytest.mark.parametrize("function", [name for name in MATCHING if name != "warm start"])


def rows_for(function):
    return X if function in ("warm start", "Moments.update") else GAPPED


def assert_matched(function, kind, names, order=SHUFFLE):
    rows = rows_for(function)
    result = MATCHING[function](names, KINDS[kind](table_of(rows, names, order)))
    assert_allclose(numbers(result), MATCHING[function](None, rows), rtol=1e-9, atol=1e-10)


@every_kind
@every_matching
def test_shuffled_and_odd_labels_are_matched(function, kind):
    assert_matched(function, kind, NAMES)
    if kind != "records":
        assert_matched(function, kind, ODD if kind in ALLOW_ANY_LABEL else ODD_TEXT)


@every_kind
@except_a_start
def test_a_missing_label_is_named(function, kind):
    with pytest.raises(ValueError, match="lacks variable '[cz]'"):
        MATCHING[function](NAMES, KINDS[kind](table_of(X).rename(columns={"c": "z"})))


@every_kind
@except_a_start
def test_an_extra_label_is_passed_over_or_named(function, kind):
    table = table_of(rows_for(function), order=SHUFFLE)
    table.insert(2, "z", np.cos(np.arange(len(X))))
    if function == "Moments.update":
        with pytest.raises(ValueError, match="variable 'z'"):
            MATCHING[function](NAMES, KINDS[kind](table))
    elif function == "impute":
        filled = table.fillna(table_of(plain_model().impute(GAPPED)))
        filled = (
            filled.drop(columns="z") if kind in ("records", "list of series", "list of dicts") else filled
        )
        assert_allclose(numbers(model_of(NAMES).impute(KINDS[kind](table))), filled)
    else:
        result = MATCHING[function](NAMES, KINDS[kind](table))
        assert_allclose(numbers(result), MATCHING[function](None, GAPPED), atol=1e-10)


@every_kind
def test_a_start_serves_the_variables_that_it_has(kind):
    names = list("abzdefg")
    history = MATCHING["warm start"](NAMES, KINDS[kind](table_of(X, names, SHUFFLE)))
    assert_allclose(history, MATCHING["warm start"](NAMES, table_of(X, names)), rtol=1e-9)


@pytest.mark.parametrize("kind", ALLOW_REPEATS)
@every_matching
def test_a_repeated_label_is_taken_in_place_or_refused(function, kind):
    names = list("abcaefg")
    assert_matched(function, kind, names, order=range(7))
    with pytest.raises(ValueError, match="'a' is used twice"):
        assert_matched(function, kind, names)


@every_kind
@pytest.mark.parametrize("function", ESTIMATING)
def test_an_estimate_keeps_the_names_and_follows_the_weights(function, kind):
    weights = np.arange(len(X)) % 3 + 1.0
    model = ESTIMATING[function](KINDS[kind](table_of(X, order=SHUFFLE)), weights=weights)
    assert model.names == tuple(NAMES[j] for j in SHUFFLE)
    assert_allclose(
        model.uniquenesses, ESTIMATING[function](X, weights=weights).uniquenesses[SHUFFLE], atol=1e-5
    )


@pytest.mark.parametrize("kind", ["pandas", "dask", "xarray", "xarray dataset"])
@pytest.mark.parametrize("function", ESTIMATING)
def test_labelled_weights_follow_the_index(function, kind):
    table = table_of(X)
    weights = pd.Series(np.arange(len(X)) % 3 + 1.0, table.index).sample(frac=1, random_state=0)
    expected = ESTIMATING[function](X, weights=weights[table.index].to_numpy())
    for given in (weights, weights.to_xarray()):
        model = ESTIMATING[function](KINDS[kind](table), weights=given)
        assert_allclose(model.uniquenesses, expected.uniquenesses, atol=1e-5)
    with pytest.raises(ValueError, match="none for the row labelled 6"):
        ESTIMATING[function](KINDS[kind](table), weights=weights.drop(6))


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "dask"])
def test_held_out_selection_takes_names_in_its_options(kind):
    def table(rows, pinned):
        options = {"criterion": "held_out", "n_folds": 2, "zero_uniqueness": pinned, "n_starts": 1}
        with recorded_warnings():
            return factorfit.select_k(rows, 2, **options).to_frame()["held_out"]

    assert_allclose(table(KINDS[kind](table_of(X, order=SHUFFLE)), ["b"]), table(X, [1]), atol=1e-4)


@every_kind
def test_polychoric_and_the_bootstrap_take_every_kind(kind):
    answers = np.sign(X - X.mean(axis=0))
    items = factorfit.polychoric(KINDS[kind](table_of(answers, order=SHUFFLE)))
    assert items.names == tuple(NAMES[j] for j in SHUFFLE)
    assert_allclose(items.matrix, factorfit.polychoric(answers[:, SHUFFLE]).matrix)
    with recorded_warnings():
        model, rows = fit(table_of(X), 1), KINDS[kind](table_of(X, order=SHUFFLE))
        errors = [factorfit.bootstrap(model, each, n_resamples=4).loadings_se for each in (rows, X)]
    assert_allclose(*errors, atol=1e-5)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "anndata sparse"])
def test_the_estimator_sees_the_labels_as_it_does_those_of_pandas(kind):
    estimator = need("factorfit.sklearn").FactorAnalysis(2).fit(KINDS[kind](table_of(X)))
    assert list(estimator.feature_names_in_) == NAMES
    with pytest.raises(ValueError, match="same order"):
        estimator.transform(KINDS[kind](table_of(X, order=SHUFFLE)))


@pytest.mark.parametrize("kind", list(KINDS)[:9])
def test_a_result_is_the_kind_of_frame_that_came_in(kind):
    rows, model = KINDS[kind](table_of(GAPPED, order=SHUFFLE)), model_of(NAMES)
    assert type(model.scores(rows)) is type(rows) is type(model.impute(rows))
    assert type(model.logpdf(rows)).__module__.split(".")[0] == type(rows).__module__.split(".")[0]
    assert fit(model.impute(rows), 2).names == tuple(NAMES[j] for j in SHUFFLE)
    assert fit(model.scores(rows), 0).names == ("F1", "F2")


@pytest.mark.parametrize("kind", ["pandas", "xarray", "anndata", "polars"])
def test_a_frame_that_is_one_block_is_not_copied(kind):
    values = np.asfortranarray(planted_data(1500, 400, 2))
    table = pd.DataFrame(values).add_prefix("v")
    rows = need("polars").from_numpy(values) if kind == "polars" else KINDS[kind](table)
    fit(rows, 2)
    assert peak_bytes(lambda: fit(rows, 2))[1] < values.nbytes / 4
