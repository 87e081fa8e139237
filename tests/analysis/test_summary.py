import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from models import dense, draw, quietly
from numpy.testing import assert_allclose

import factorfit


def test_text_has_each_part():
    X = pd.DataFrame(draw(300, 9, 2), columns=list("abcdefghi")).assign(still=1.0)
    model = quietly(factorfit.fit, X, 2, zero_uniqueness=["c"]).rotate("oblimin")
    text = model.summary()
    assert repr(text) == str(text) and text.isascii()
    row = next(line for line in text.splitlines() if line.startswith("b "))
    assert_allclose([float(cell) for cell in row.split()[1:]], model.to_frame().loc["b"], atol=5e-4)
    for part in (
        "Variance explained",
        "Factor correlations",
        "(Heywood cases): c.",
        "left out: still.",
        "rmsea",
    ):
        assert part in text
    assert "Factor correlations" not in model.rotate("varimax").summary()


def test_a_floor_is_not_called_zero():
    model = quietly(factorfit.fit_cov, factorfit.datasets.harman23(), 3, min_uniqueness=0.005)
    assert "on the floor (Heywood cases): arm.span." in model.summary()
    assert model.summary().variance_shares.sum() + model.summary().unique_share == pytest.approx(1)


def test_html_escapes_labels():
    names = ["<b>bold</b>", "a & b", '"quoted"', "two\nlines", "x" * 500, ("a", 1)]
    model = quietly(factorfit.fit, pd.DataFrame(draw(100, 6, 1), columns=names), 1, zero_uniqueness=[0])
    page = ElementTree.fromstring(model._repr_html_())
    assert not list(page.iter("b"))
    labels = [cell.text for cell in page.iter("th")]
    assert {"<b>bold</b>", "a & b", '"quoted"', "two lines", "('a', 1)"} <= set(labels)
    assert max(map(len, model.summary().splitlines())) <= 100


def test_a_long_one_is_cut_and_shows_every_factor():
    model = factorfit.fit(draw(100, 3000, 14), 14).rotate("varimax")
    text = model.summary()
    assert "40 of 3000 variables" in text and "12 of 14 factors" in text
    assert len(text.splitlines()) < 80 and len(text._repr_html_()) < 20_000
    shown = {line.split()[0] for line in text.splitlines() if line}
    assert {str(i) for i in model.to_frame().iloc[:, :12].abs().idxmax()} <= shown
    assert len(model.summary(max_rows=None).splitlines()) > 3000
    with pytest.raises(ValueError, match="max_rows"):
        model.summary(max_rows=0)


@pytest.mark.parametrize("k", [0, 1, 3])
def test_frame_is_standardised_and_labelled(k):
    X = pd.DataFrame(draw(200, 50, 3)).add_prefix("v")
    model = factorfit.fit(X, k).rotate("promax")
    frame = model.to_frame()
    assert list(frame.index) == list(X.columns)
    assert list(frame.columns) == [*["F1", "F2", "F3"][:k], "communality", "uniqueness"]
    assert_allclose(frame.iloc[:, :k], model.loadings / X.std(ddof=0).to_numpy()[:, None])
    assert_allclose(frame["communality"] + frame["uniqueness"], 1)
    assert model.summary().unique_share == pytest.approx(np.mean(frame["uniqueness"]))


def test_sorting_and_blanking():
    model = factorfit.fit(pd.DataFrame(draw(400, 9, 3)).add_prefix("v"), 3).rotate("oblimin")
    sizes = model.to_frame().iloc[:, :3].abs()
    order = pd.DataFrame({"main": sizes.idxmax(axis=1), "size": -sizes.max(axis=1)}).sort_values(
        ["main", "size"]
    )
    rows = [line.split() for line in model.summary(sort=True, cut=0.3).splitlines() if re.match(r"v\d", line)]
    assert [row[0] for row in rows] == list(order.index) != list(model.names)
    assert_allclose([[float(cell) for cell in row[1:-2]] for row in rows], -order[["size"]], atol=5e-4)
    with pytest.raises(ValueError, match="cut"):
        model.summary(cut=-1)


def test_the_other_tables_are_labelled():
    X = pd.DataFrame(draw(200, 8, 2)).add_prefix("v")
    model = factorfit.fit(X, 2).rotate("oblimin")
    factors = ["F1", "F2"]
    expected = {
        "phi": pd.DataFrame(model.phi, factors, factors),
        "covariance": pd.DataFrame(dense(model), X.columns, X.columns),
        "structure": pd.DataFrame(model.structure, X.columns, factors).div(X.std(ddof=0), axis=0),
    }
    for table, frame in expected.items():
        pd.testing.assert_frame_equal(model.to_frame(table), frame)
    with pytest.raises(ValueError, match="'covariance'"):
        model.to_frame("correlations")
