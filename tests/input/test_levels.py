"""The order of a column's levels is declared, and never guessed."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from ordinal_data import CUTS, answers

import factorfit

WORDS = np.array(["never", "often", "always"])
X = answers(300, CUTS[3], (3,)).astype(int)
EXPECTED = factorfit.polychoric(X).matrix


def arrow_table(rows, order=(0, 1, 2)):
    """Its dictionaries have only the levels in `order`."""
    places = np.zeros(3, np.int8)
    places[list(order)] = range(len(order))
    words = WORDS[list(order)].tolist()
    columns = [pa.DictionaryArray.from_arrays(places[codes], words, ordered=True) for codes in rows.T]
    return pa.table(columns, names=list("abc"))


def test_categories_without_an_order_are_refused():
    words = dict(zip("abc", WORDS[X].T.tolist(), strict=True))
    unordered = pd.DataFrame(words).astype("category")
    table = pa.Table.from_pandas(unordered)
    for frame in (
        pl.DataFrame(words).cast(pl.Categorical),
        unordered,
        table,
        table.to_pandas(types_mapper=pd.ArrowDtype),
    ):
        with pytest.raises(TypeError, match=r"'a' of X holds text in categories that have no order"):
            factorfit.polychoric(frame)


@pytest.mark.parametrize("absent", [0, 1, 2])
def test_the_orders_of_joined_tables_are_merged(absent):
    lacks = (absent != X).all(axis=1)
    first = arrow_table(X[lacks], [level for level in range(3) if level != absent])
    joined = pa.concat_tables([first, arrow_table(X[~lacks])])
    for frame in (joined, joined.to_pandas(types_mapper=pd.ArrowDtype)):
        assert_allclose(factorfit.polychoric(frame).matrix, EXPECTED)


@pytest.mark.parametrize("orders", [[(0, 1), (0, 2)], [(0, 1, 2), (2, 1, 0)]])
def test_orders_that_cannot_be_merged_are_refused(orders):
    parts = [arrow_table(X[np.isin(X, order).all(axis=1)], order) for order in orders]
    with pytest.raises(ValueError, match=r"Column 'a' .* do not settle one order"):
        factorfit.polychoric(pa.concat_tables(parts))


def test_categories_from_parquet_in_arrow_types(tmp_path):
    arrow_table(X).to_pandas().to_parquet(tmp_path / "answers.parquet")
    frame = pd.read_parquet(tmp_path / "answers.parquet", dtype_backend="pyarrow")
    items = factorfit.polychoric(frame)
    assert_allclose(items.matrix, EXPECTED)
    assert_allclose(factorfit.fit_cov(items, 1).scores(frame).mean(), 0, atol=0.01)
    with pytest.raises(TypeError, match="ordered categories"):
        factorfit.fit(frame, 1)
