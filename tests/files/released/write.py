"""Writes the files beside it. They are from commit 6d89dbc, and are never written again."""

import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import factorfit
from factorfit.sklearn import FactorAnalysis

warnings.simplefilter("ignore")
here, rng = Path(__file__).parent, np.random.default_rng(0)
table = pd.DataFrame(rng.normal(size=(120, 2)) @ rng.normal(size=(2, 7)) + rng.normal(size=(120, 7)))
table.columns = list("abcdefg")
models = {
    "gaps_oblimin": factorfit.fit(table.mask(rng.random(table.shape) < 0.1), 2).rotate("oblimin"),
    "zeros": factorfit.fit_cov(table.corr().to_numpy(), 2, zero_uniqueness=[1]),
    "wide": factorfit.fit(rng.normal(size=(20, 1)) + rng.normal(size=(20, 201)), 1),
}
plain = factorfit.fit(table, 2)
others = {
    "moments": factorfit.Moments().update(table),
    "estimator": FactorAnalysis(2).fit(table),
    "results": {
        "selection": factorfit.select_k(table, 3),
        "statistics": plain.statistics,
        "summary": plain.summary(),
        "warning": factorfit.HeywoodWarning("a message"),
        "functions": [
            factorfit.fit,
            factorfit.fit_cov,
            factorfit.select_k,
            factorfit.load,
            factorfit.divergence,
        ],
    },
}
expected = {
    "table": table.to_numpy(),
    "moments_covariance": others["moments"].covariance,
    "estimator_transform": others["estimator"].transform(table[:5]),
    "chi_square": plain.statistics.chi_square,
}
for name, model in models.items():
    model.save(here / f"{name}.npz")
    expected[f"{name}_loadings"] = model.loadings
    expected[f"{name}_solve"] = model.solve(np.ones(len(model.loadings)))
for name, value in (models | others).items():
    (here / f"{name}.pickle").write_bytes(pickle.dumps(value, 4))
np.savez(here / "expected.npz", **expected)
