"""Confirmatory models that lavaan has fitted too. tests/files/lavaan/write.py records its figures."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from models import blocks, holzinger_swineford

SCALES = np.repeat(["calm", "social", "tidy"], 4)


class Case(NamedTuple):
    rows: pd.DataFrame
    pattern: dict
    # Whether a general factor stands beside uncorrelated named ones.
    bifactor: bool = False
    covariates: Any = None

    def keywords(self):
        return {
            "k": int(self.bifactor),
            "pattern": self.pattern,
            "correlated": not self.bifactor,
            "covariates": self.covariates,
        }


def scattered(rows, share):
    """Gaps in a fixed lattice, which no generator's version can change."""
    place = np.arange(rows.size).reshape(rows.shape)
    return rows.mask(place * (np.sqrt(5) - 1) / 2 * (1 + place % 7) % 1 < share)


def simulated(count=400):
    """Twelve items on a general factor and three scales, in unequal units. The legacy stream is frozen."""
    rng = np.random.RandomState(0)  # noqa: NPY002
    loadings = np.column_stack(
        [rng.uniform(0.4, 0.6, 12), blocks([4] * 3, 1) * rng.uniform(0.3, 0.7, (12, 1))]
    )
    values = rng.normal(size=(count, 4)) @ loadings.T + 0.6 * rng.normal(size=(count, 12))
    covariates = pd.DataFrame({"age": rng.normal(40, 9, count), "sex": rng.randint(2, size=count)})
    values = values * np.linspace(1, 3, 12) + np.arange(12)
    return pd.DataFrame(values, columns=[f"q{i}" for i in range(12)]), covariates


def by_label(rows, labels):
    return {str(label): list(rows.columns[labels == label]) for label in dict.fromkeys(labels)}


def case(name, public):
    source, *traits = name.split("+")
    covariates = None
    if source == "simulated":
        (rows, covariates), labels = simulated(), SCALES
    elif source == "holzinger_swineford":
        rows = pd.DataFrame(holzinger_swineford(public), columns=[f"x{i}" for i in range(1, 10)])
        labels = np.repeat(["visual", "textual", "speed"], 3)
    else:
        rows, labels = pd.read_csv(public("surveys/bfi.csv")).iloc[:, :25], np.repeat(list("ACENO"), 5)
    pattern = by_label(rows, labels)
    if "cross" in traits:
        pattern["calm"] += ["q4", "q9"]
    if "covariates" in traits:
        rows = rows + covariates.to_numpy() @ [np.linspace(-0.1, 0.1, 12), np.cos(np.arange(12))]
    if "gaps" not in traits:
        rows = rows.dropna()
    elif source != "bfi":
        rows = scattered(rows, 0.15)
    return Case(rows, pattern, "bifactor" in traits, covariates if "covariates" in traits else None)


NAMES = [
    "simulated+cross",
    "simulated+bifactor",
    "simulated+covariates",
    "simulated+cross+gaps",
    "simulated+bifactor+gaps",
    "simulated+covariates+gaps",
    "holzinger_swineford",
    "holzinger_swineford+gaps",
    "bfi",
    "bfi+gaps",
]
