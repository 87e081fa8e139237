"""Answers to ordinal items, drawn from a known model."""

import numpy as np
from models import blocks

CUTS = {2: [0.5], 3: [-0.5, 0.8], 4: [-1, 0, 0.9], 5: [-1, 0, 0.4, 1.3]}


def factors_and_normals(rows, sizes=(6, 6, 6), loading=0.7, seed=0, phi=0.0):
    rng = np.random.default_rng(seed)
    factors = np.sqrt(1 - phi) * rng.normal(size=(rows, len(sizes))) + np.sqrt(phi) * rng.normal(
        size=(rows, 1)
    )
    noise = np.sqrt(1 - loading**2) * rng.normal(size=(rows, sum(sizes)))
    return factors, factors @ blocks(sizes, loading).T + noise


def answers(rows, cuts, sizes=(6, 6, 6), loading=0.7, seed=0, phi=0.0):
    return np.searchsorted(cuts, factors_and_normals(rows, sizes, loading, seed, phi)[1]).astype(float)


def two_forms(rows=3000, seed=0):
    """Nine items of one factor. Each half of the rows lacks three that the other has."""
    X = answers(rows, CUTS[4], (9,), seed=seed)
    X[: rows // 2, :3] = X[rows // 2 :, 6:] = np.nan
    return X
