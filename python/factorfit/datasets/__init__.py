"""A few small published tables, for examples and tests. Pass one straight to `fit_cov`.

>>> import factorfit
>>> factorfit.fit_cov(factorfit.datasets.rubin_thayer(), 2).n_obs
710
"""

from __future__ import annotations

from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any

import numpy as np

from .._ground.types import Floats

__all__ = ["Dataset", "ability", "harman23", "harman74", "rubin_thayer"]


@dataclass(frozen=True, eq=False)
class Dataset:
    """A published covariance or correlation matrix. `numpy.asarray` gives the matrix.

    Attributes
    ----------
    matrix : ndarray, shape (n, n)
    names : tuple of str
    n_obs : int
    description, citation : str
    """

    matrix: Floats = field(repr=False)
    names: tuple[str, ...] = field(repr=False)
    n_obs: int
    description: str
    citation: str

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self.matrix, dtype) if copy else np.asarray(self.matrix, dtype)


def harman74() -> Dataset:
    """Correlations of 24 psychological tests taken by 145 children. Usually fitted with 4 or 5 factors."""
    return _read(
        "harman74",
        145,
        "Correlations of 24 psychological tests, collected by Holzinger and Swineford",
        "Harman, H. H. (1976). Modern Factor Analysis, 3rd ed., Table 7.4. University of Chicago Press. "
        "As in R's datasets::Harman74.cor.",
    )


def harman23() -> Dataset:
    """Correlations of 8 body measurements of 305 girls. Usually fitted with 2 factors."""
    return _read(
        "harman23",
        305,
        "Correlations of 8 body measurements",
        "Harman, H. H. (1976). Modern Factor Analysis, 3rd ed., Table 2.3. University of Chicago Press. "
        "As in R's datasets::Harman23.cor.",
    )


def rubin_thayer() -> Dataset:
    """Correlations of 9 verbal tests taken by 710 people: Rubin and Thayer's example for EM, with k = 4."""
    return _read(
        "rubin_thayer",
        710,
        "Correlations of 9 verbal and word-fluency tests, used by Rubin and Thayer (1982)",
        "Tucker, L. R. (1958). An inter-battery method of factor analysis. Psychometrika 23, 111-136. "
        "As in R's psych::Tucker.",
    )


def ability() -> Dataset:
    """Covariances of 6 ability tests taken by 112 people. Usually fitted with 2 factors."""
    return _read(
        "ability",
        112,
        "Covariances of 6 ability tests, collected by Smith and Stanley (1983)",
        "Bartholomew, D. J. (1987). Latent Variable Analysis and Factor Analysis. Griffin. "
        "As in R's datasets::ability.cov.",
    )


def _read(name: str, n_obs: int, description: str, citation: str) -> Dataset:
    lines = files(__name__).joinpath(f"{name}.csv").read_text(encoding="utf-8").splitlines()
    header, *rows = (line.split(",")[1:] for line in lines)
    return Dataset(np.array(rows, dtype=np.float64), tuple(header), n_obs, description, citation)
