import csv

import numpy as np
import pytest


class PublicCases:
    """The public inputs and their best known optima. A test skips if what it asks for is absent."""

    def __init__(self, find):
        self._find = find

    def optima(self):
        """Rows of (name, kind, k, objective)."""
        rows = csv.DictReader(self._find("optima.csv").read_text().splitlines())
        return [(row["name"], row["kind"], int(row["k"]), float(row["objective"])) for row in rows]

    def load(self, name, kind):
        """A matrix for the kind "cov". Rows for "data", without constants or copies, as the optima are."""
        if kind == "cov":
            return np.genfromtxt(self._find(f"matrices/{name}.csv"), delimiter=",")[1:, 1:]
        X = np.load(self._find(f"large/{name}.npz"))["X"].astype(float)
        X = X[:, X.max(axis=0) > X.min(axis=0)]
        # Copies have the same projections, up to sign.
        projections = np.random.default_rng(0).normal(size=(2, len(X))) @ (X - X.mean(axis=0)) / X.std(axis=0)
        firsts = {}
        for column, mark in enumerate(abs(projections).round(6).T.tolist()):
            firsts.setdefault(tuple(mark), column)
        return np.ascontiguousarray(X[:, list(firsts.values())])


@pytest.fixture(scope="session")
def cases(public):
    return PublicCases(public)
