"""Models with chosen parameters, for cases that a fit seldom lands on."""

import numpy as np

from factorfit import FactorModel
from factorfit._input.sample import Sample


def made_model(H, D, **fields):
    H, D = np.array(H, dtype=float), np.array(D, dtype=float)
    scale = np.sqrt((H**2).sum(axis=1) + D)
    defaults = {
        "mean": None,
        "names": None,
        "n_obs": None,
        "objective": 1.5,
        "method": "auto",
        "stop_reason": "converged",
        "history": np.array([2.0, 1.5]),
        "n_products": 2,
        "n_optima": 1,
        "heywood": np.flatnonzero((D == 0) & (scale > 0)),
        "_sample": Sample(None),
    }
    return FactorModel(loadings=H, noise_variance=D, _scale=scale, _unrotated=H, **defaults | fields)
