"""Whatever `fit` takes as rows, a model's methods take too, and give the numbers of the plain array."""

import collections

import numpy as np
import pytest
from support import assert_same_fit, planted_data

from factorfit import Moments, fit

# Whole numbers, so that every type holds them exactly.
X = np.round(planted_data(60, 6, 1, seed=3) * 3)
NAMES = list("abcdef")
COLUMNS = dict(zip(NAMES, X.T, strict=True))
Row = collections.namedtuple("Row", NAMES)
need = pytest.importorskip


def table():
    return need("pandas").DataFrame(COLUMNS)


def lazy(chunks=(25, 4)):
    return need("dask.array").from_array(X, chunks)


def lazy_sparse(kind, chunks=(25, 4)):
    return lazy(chunks).map_blocks(getattr(need("scipy.sparse"), kind))


def cube(values):
    return need("xarray").DataArray(values, {"item": NAMES}, ("row", "item"))


def dataset(**more):
    return need("xarray").Dataset({name: ("row", column) for name, column in COLUMNS.items()} | more)


def annotated(values):
    pandas = need("pandas")
    rows = pandas.DataFrame(index=[f"r{row}" for row in range(len(X))])
    return need("anndata").AnnData(values, rows, pandas.DataFrame(index=NAMES))


KINDS = {
    "float32": lambda: X.astype(np.float32),
    "integers": lambda: X.astype(np.int16),
    "big-endian": lambda: X.astype(">f8"),
    "objects": lambda: X.astype(object),
    "strided": lambda: np.repeat(X, 2, axis=1)[:, ::2],
    "masked": lambda: np.ma.array(X),
    "matrix": lambda: X.view(np.matrix),
    "lists": X.tolist,
    "records": lambda: np.rec.fromarrays(X.T, names=NAMES),
    "named tuples": lambda: [Row(*row) for row in X],
    "dicts": lambda: [dict(zip(NAMES, row, strict=True)) for row in X],
    "pandas": table,
    "pandas nullable": lambda: table().convert_dtypes(),
    "pandas on arrow": lambda: need("pyarrow") and table().convert_dtypes(dtype_backend="pyarrow"),
    "pandas sparse": lambda: table().astype("Sparse[float]"),
    "polars": lambda: need("polars").DataFrame(COLUMNS),
    "polars lazy": lambda: need("polars").LazyFrame(COLUMNS),
    "polars struct": lambda: need("polars").DataFrame(COLUMNS).to_struct(),
    "arrow table": lambda: need("pyarrow").table(COLUMNS),
    "arrow batch": lambda: need("pyarrow").record_batch(COLUMNS),
    "dask": lazy,
    "dask of unknown size": lambda: (rows := lazy())[rows[:, 0] < 1e9],
    "dask of csr matrices": lambda: lazy_sparse("csr_matrix"),
    "dask of csc arrays": lambda: lazy_sparse("csc_array"),
    "dask frame": lambda: need("dask.dataframe").from_pandas(table(), 2),
    "xarray": lambda: cube(X),
    "xarray on dask": lambda: cube(lazy()),
    "dataset": dataset,
    "dataset with a scalar": lambda: dataset(projection=4326),
    "anndata": lambda: annotated(X),
    "anndata sparse": lambda: annotated(need("scipy.sparse").csc_matrix(X)),
    "anndata on dask": lambda: annotated(lazy()),
    "anndata on sparse dask": lambda: annotated(lazy_sparse("csr_matrix", (25, 6))),
} | {
    f"{layout}_{kind}": lambda name=f"{layout}_{kind}": getattr(need("scipy.sparse"), name)(X)
    for layout in ("csr", "csc", "coo", "dok", "lil", "bsr", "dia")
    for kind in ("array", "matrix")
}


def numbers(result):
    """Any result as an array with a row for each row."""
    for step in ("compute", "collect"):
        result = getattr(result, step)() if hasattr(type(result), step) else result
    if hasattr(result, "data_vars"):
        columns = [variable for variable in result.data_vars.values() if variable.ndim]
        return np.array(columns).reshape(len(columns), result.sizes.get("row", 0)).T
    if hasattr(result, "var_names"):
        return numbers(result.X)
    if hasattr(result, "column_names"):
        return np.array(result.columns).reshape(result.num_columns, result.num_rows).T
    if hasattr(result, "toarray"):
        return result.toarray()
    return np.asarray(result, dtype=float) if np.shape(result)[-1] else np.empty(result.shape)


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("make", KINDS.values(), ids=KINDS)
def test_the_methods_take_what_fit_takes(make):
    given = make()
    model = fit(given, 1)
    assert_same_fit(model, fit(X, 1))
    for method in (
        model.scores,
        model.scores_se,
        model.logpdf,
        model.mahalanobis,
        model.impute,
        model.residuals,
    ):
        np.testing.assert_allclose(numbers(method(given)), method(X), atol=1e-5, err_msg=method.__name__)
    assert numbers(fit(given, 0).scores(given)).shape == (len(X), 0)
    np.testing.assert_allclose(Moments().update(given).mean, X.mean(axis=0))
