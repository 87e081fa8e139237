"""The page on prediction runs, and its optimiser finds the portfolio that the dense covariance gives."""

import re
from pathlib import Path

import numpy as np
import pytest
from support import implied

cp = pytest.importorskip("cvxpy")


@pytest.mark.filterwarnings("ignore::factorfit.DuplicateWarning")
def test_the_recipe_meets_the_dense_optimality_conditions_after_an_oblique_rotation():
    page = (Path(__file__).parents[2] / "docs" / "prediction.md").read_text("utf-8")
    *setting, recipe = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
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
