"""Inputs that are easy to misread: each gives the right value, or a message with the real cause."""

import io

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import assert_same_fit, planted_data

import factorfit
from factorfit import FactorFitWarning, fit, fit_cov

pd = pytest.importorskip("pandas")
need = pytest.importorskip
pytestmark = pytest.mark.filterwarnings("error::factorfit.FactorFitWarning")

NAMES = list("abcdefg")
X = planted_data(300, 7, 2, seed=2)
TABLE = pd.DataFrame(X, columns=NAMES)
R = TABLE.corr()
ANSWERS = (3.5 + (TABLE - TABLE.mean()) / TABLE.std()).round().clip(1, 6)
READERS = {
    "pandas": lambda text: pd.read_csv(io.StringIO(text)),
    "polars": lambda text: need("polars").read_csv(text.encode(), infer_schema_length=None),
    "arrow": lambda text: need("pyarrow.csv").read_csv(io.BytesIO(text.encode())),
}
every_reader = pytest.mark.parametrize("read", READERS.values(), ids=READERS)


@pytest.mark.parametrize(
    "form", [lambda mask: mask, lambda mask: 1 * mask, pd.Series.to_xarray, pd.Series.to_dict]
)
def test_a_mask_with_labels_is_matched(form):
    mask = form(pd.Series([name == "b" for name in NAMES], NAMES)[::-1])
    model = fit(TABLE, 2, zero_uniqueness=mask)
    assert model.noise_variance[1] == 0 and model.select(mask).names == ("b",)


def test_labelled_parameters_are_matched():
    model = fit(TABLE, 2)
    loadings, noise = pd.DataFrame(model.loadings, NAMES), pd.Series(model.noise_variance, NAMES)
    assert fit(TABLE, 2, init=(loadings[::-1], noise.sort_values()), method="em").n_iter <= 1
    again = factorfit.FactorModel.from_parameters(loadings, noise[::-1].to_xarray(), mean=TABLE.mean()[::-1])
    assert_allclose(again.logpdf(TABLE), model.logpdf(TABLE))


@pytest.mark.filterwarnings("ignore:.*converting a masked element")
@pytest.mark.parametrize("form", [list, tuple, lambda rows: [list(row) for row in rows]])
def test_masked_rows_in_a_list_are_gaps(form):
    gaps = np.random.default_rng(0).random(X.shape) < 0.05
    rows = form(np.ma.array(np.where(gaps, -999, X), mask=gaps))
    assert_same_fit(fit(rows, 2), fit(np.where(gaps, np.nan, X), 2))


def test_the_estimator_takes_masked_entries_as_gaps():
    estimator, gaps = need("factorfit.sklearn").FactorAnalysis(2), X.mean(axis=0) + 2 * X.std(axis=0) < X
    model = estimator.fit(np.ma.array(np.where(gaps, -999, X), mask=gaps)).model_
    assert_same_fit(model, fit(np.where(gaps, np.nan, X), 2))


def test_the_estimator_refuses_integer_labels_in_another_order():
    estimator = need("factorfit.sklearn").FactorAnalysis(2).fit(table := pd.DataFrame(X))
    assert_allclose(estimator.transform(table), estimator.transform(X))
    with pytest.raises(ValueError, match="same order"):
        estimator.transform(table.iloc[:, ::-1])


def test_rows_that_carry_labels_are_matched():
    model, rows = fit(TABLE, 2), TABLE.iloc[:3, ::-1]
    tuples, cubes = list(rows.itertuples(index=False)), list(need("xarray").DataArray(rows))
    for labelled in (tuples, cubes, rows.to_dict("records"), [tuples[0], TABLE.iloc[1], cubes[2]]):
        assert_allclose(model.scores(labelled), model.scores(X[:3]))
        assert_allclose(model.scores(labelled[0]), model.scores(X[0]))
    with pytest.raises(TypeError, match="Row 0 of X has no labels"):
        model.scores([X[0], rows.iloc[1]])


def test_repeated_boolean_entries_count_once():
    rows, columns = np.tile(np.nonzero(X > 0), 2)[:, :-500]
    matrix = need("scipy.sparse").coo_array((np.ones(len(rows), bool), (rows, columns)), X.shape)
    assert_same_fit(fit(matrix, 2), fit(X > 0, 2))


def test_tuple_labels_are_kept_and_counted():
    table = TABLE.set_axis(pd.MultiIndex.from_arrays([list("xxxyyyy"), NAMES], names=["p", "q"]), axis=1)
    for rows in (table, table.iloc[:, ::-1]):
        pd.testing.assert_frame_equal(fit(table, 2).impute(rows), rows)
    assert factorfit.select_k(table, 2, zero_uniqueness=[("x", "b")]).table["k"][0] == 1


@pytest.mark.parametrize("method", ["impute", "scores", "logpdf", "mahalanobis"])
def test_rows_that_are_not_on_the_models_scale_get_a_warning(method):
    centred = ANSWERS - ANSWERS.mean()
    for matrix, rows in (
        (ANSWERS.corr(), ANSWERS),
        (ANSWERS.cov(), ANSWERS),
        (ANSWERS.corr(), centred / 100),
    ):
        use = getattr(fit_cov(matrix, 2), method)
        with pytest.warns(FactorFitWarning, match="not on the model's scale.*'a'"):
            use(rows)
        for count in (1, 5, 300):
            assert len(use(centred[:count])) == count


def test_raw_rows_for_a_model_of_standardised_ones_get_a_warning():
    model = fit((TABLE - TABLE.mean()) / TABLE.std(), 2)
    with pytest.warns(FactorFitWarning, match="not on the model's scale"):
        model.scores(50 + 10 * TABLE)
    assert (model.mahalanobis(50 + 10 * TABLE) > 100).all()


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Unnamed: 0", np.arange(300)),
        ("id", np.random.default_rng(0).choice(10**6, 300, replace=False)),
        ("number", np.random.default_rng(0).permutation(300) + 1),
        ("region", pd.Categorical(np.arange(300) % 4)),
    ],
)
def test_a_column_that_is_no_variable_is_named(name, values):
    table = TABLE.assign(**{name: values})
    for rows in (table, need("pyarrow").table(table), need("dask.dataframe").from_pandas(table, 2)):
        with pytest.warns(FactorFitWarning, match=f"variable '{name}' (only number|have no order)"):
            fit(rows, 2)


def test_ranks_and_counts_are_variables():
    assert fit(TABLE.rank(), 2).converged and fit((TABLE * 1000).round(), 2).converged


@every_reader
def test_the_word_among_numbers_is_blamed(read):
    table = TABLE.astype(object)
    table.loc[200, "c"] = "."
    with pytest.raises(TypeError, match=r"Column 'c'.*'\.' in row 200"):
        fit(read(table.to_csv(index=False)), 2)


@every_reader
@pytest.mark.parametrize(
    "text",
    [
        R.to_csv(),
        R.to_csv(lineterminator="\n").replace("\n", ",\n"),
        R.to_csv(index=False, lineterminator="\n").replace("\n", ",\n"),
        R[::-1].to_csv(),
    ],
    ids=["labels", "labels and an empty end", "an empty end", "rows in another order"],
)
def test_a_matrix_from_a_file_is_fitted(read, text):
    model = fit_cov(read(text), 2)
    assert model.names == tuple(NAMES)
    assert_same_fit(model, fit_cov(R, 2))


@pytest.mark.parametrize(
    "triangle",
    [
        np.tril(R, -1),
        R.where(np.tri(7, k=-1, dtype=bool)),
        R.where(np.tri(7, k=-1, dtype=bool)).iloc[1:, :-1],
        R.mask(np.eye(7, dtype=bool)),
        [list(R.iloc[i, :i]) for i in range(1, 7)],
        [list(R.iloc[i, :i]) for i in range(7)],
        [list(R.iloc[i, i + 1 :]) for i in range(6)],
    ],
)
def test_a_missing_diagonal_is_the_cause(triangle):
    with pytest.raises(ValueError, match="diagonal (of S )?is missing"):
        fit_cov(triangle, 2)


@pytest.mark.parametrize("missing", ["drop", "fiml", "pairwise"])
def test_an_empty_column_is_named(missing):
    with pytest.raises(ValueError, match="'c'"):
        fit(TABLE.assign(c=np.nan), 2, missing=missing)


def test_an_empty_column_is_named_in_sparse_and_dask_data():
    table = TABLE.assign(c=np.nan)
    for rows in (need("scipy.sparse").csr_array(table), need("dask.array").from_array(table.to_numpy(), 100)):
        with pytest.raises(ValueError, match="no value at all for variable 2"):
            fit(rows, 2, missing="drop")


def test_ordered_text_points_to_polychoric():
    table = TABLE.assign(c=pd.cut(TABLE.c, 3, labels=["low", "middle", "high"]))
    for rows in (table, need("pyarrow").table(table)):
        with pytest.raises(TypeError, match="'c'.*polychoric"):
            fit(rows, 2)


@pytest.mark.parametrize("form", [lambda v: v, pd.Series.to_frame, pd.Series.to_xarray])
@pytest.mark.parametrize("method", ["matvec", "solve"])
def test_a_vector_is_matched_by_name(method, form):
    apply, vector = getattr(fit(TABLE, 2), method), pd.Series(np.arange(7.0), NAMES)
    result = apply(form(vector[::-1]))
    assert type(result) is type(form(vector))
    assert_allclose(np.ravel(result)[::-1], apply(vector.to_numpy()))
    with pytest.raises(ValueError, match="lacks variables 'c', 'd'"):
        apply(form(vector[:2]))
    with pytest.raises(ValueError, match="variable 'z'"):
        apply(form(pd.concat([vector, pd.Series({"z": 1.0})])))


@pytest.mark.parametrize("store", ["dense", "sparse"])
def test_anndata_in_a_file_is_fitted(store, tmp_path):
    anndata = need("anndata")
    values = X if store == "dense" else need("scipy.sparse").csr_matrix(X)
    anndata.AnnData(values, var=pd.DataFrame(index=NAMES)).write_h5ad(tmp_path / "x.h5ad")
    backed = anndata.read_h5ad(tmp_path / "x.h5ad", backed="r")
    model = fit(backed, 2)
    assert model.names == tuple(NAMES)
    assert_same_fit(model, fit(X, 2))
    assert_allclose(model.scores(backed[:50]), model.scores(X[:50]), atol=1e-9)
    backed.file.close()
