"""Writes the files beside it. They are from commit 63442ec, and are never written again."""

import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import factorfit
from factorfit.sklearn import FactorAnalysis

warnings.simplefilter("ignore")
here, rng = Path(__file__).parent, np.random.default_rng(0)
table = pd.DataFrame(rng.normal(size=(80, 2)) @ rng.normal(size=(2, 7)) + rng.normal(size=(80, 7)))
table.columns = list("abcdefg")
items = factorfit.polychoric(table.apply(np.digitize, bins=[-1, 0, 1]))
table["again"] = 3 - 2 * table["b"]
gapped = table.mask(rng.random(table.shape) < 0.1)
forms = table.iloc[:, :7].copy()
forms.iloc[:40, :2] = forms.iloc[40:, -2:] = np.nan

copies = factorfit.fit(table, 2).rotate("geomin")
models = {
    "copies": copies,
    "shrunk_gaps": factorfit.fit(gapped, 2, shrinkage=0.1, center=False),
    "ordinal": factorfit.fit_cov(items, 2).rotate("promax"),
    "given": factorfit.FactorModel.from_parameters(
        rng.normal(size=(8, 2)), np.arange(8.0), names=list(table.columns)
    ),
    "forms": factorfit.fit(forms, 1, weights=rng.integers(1, 4, 80)),
    "pairwise": factorfit.fit(gapped.iloc[:, :7], 2, missing="pairwise"),
    "selected": copies.select(["g", "b", "again", "a"]),
}
others = {
    "polychoric": items,
    "bootstrap": factorfit.bootstrap(copies, table, n_resamples=10),
    "moments": factorfit.Moments(halflife=40).update(table),
    "estimator": FactorAnalysis(2, shrinkage="auto").fit(table),
    "results": {
        "selection": factorfit.select_k(table.iloc[:, :7], 3),
        "statistics": models["forms"].statistics,
        "summary": models["forms"].summary(),
    },
}
expected = {
    "table": table.to_numpy(),
    "polychoric_matrix": items.matrix,
    "bootstrap_loadings_se": others["bootstrap"].loadings_se,
    "moments_covariance": others["moments"].covariance,
    "estimator_transform": others["estimator"].transform(table[:5]),
    "copies_logpdf": copies.logpdf(table[:5]),
    "copies_scores": copies.scores(table[:5]),
    "chi_square": models["forms"].statistics.chi_square,
}
for name, model in models.items():
    model.save(here / f"{name}.npz")
    expected[f"{name}_loadings"] = model.loadings
    expected[f"{name}_solve"] = model.solve(np.ones(len(model.loadings)))
    figures = [getattr(model.statistics, figure) for figure in ("log_likelihood", "chi_square", "srmr")]
    expected[f"{name}_figures"] = np.array(figures, dtype=float)
for name, value in (models | others).items():
    (here / f"{name}.pickle").write_bytes(pickle.dumps(value, 4))
np.savez(here / "expected.npz", **expected)
