"""The optimiser of the guide to risk models finds the portfolio that the dense covariance gives."""

import numpy as np
import pytest
from manual import ROOT, blocks
from support import implied

cp = pytest.importorskip("cvxpy")


def test_the_recipe_meets_the_dense_optimality_conditions_after_an_oblique_rotation(tmp_path, monkeypatch):
    pytest.importorskip("matplotlib").use("agg")
    monkeypatch.chdir(tmp_path)
    *setting, recipe = blocks(ROOT / "docs" / "guides" / "risk-model.md", "python")
    names = {}
    exec("".join(setting), names)
    names["today"] = names["today"].rotate("oblimin")
    exec(recipe, names)

    w, sigma = names["holdings"].to_numpy(), implied(names["today"])
    assert w.sum() == pytest.approx(1) and w.min() > -1e-8 and w.max() < 0.01 + 1e-8
    assert names["variance"].value == pytest.approx(w @ sigma @ w)
    # A convex function is least where no feasible point lies downhill. The lowest has the 100 least slopes.
    slopes = sigma @ w
    assert slopes @ w == pytest.approx(0.01 * np.sort(slopes)[:100].sum(), rel=1e-3)
