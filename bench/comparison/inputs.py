"""The cases: public ones where they are present, and generated ones."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from factorfit import datasets

from . import public

MANY_FACTORS = (50, 100)


@dataclass(frozen=True)
class Input:
    group: str
    name: str
    kind: str  # "data" or "cov"
    load: Callable[[], np.ndarray]
    best_known: dict[int, float | None]  # for each k to fit


def planted_data(rows: int, n: int, k: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    X = rng.standard_normal((rows, n))
    X *= rng.uniform(0.5, 1.5, n)
    X += rng.standard_normal((rows, k)) @ (rng.standard_normal((k, n)) / np.sqrt(k))
    return X


def planted_counts(rows: int, n: int, topics: int, words: int = 12) -> np.ndarray:
    """Sparse counts, as of words in short texts: a row draws three quarters of them from its topic's own."""
    rng = np.random.default_rng(0)
    own = rng.integers(0, topics, (rows, 1)) * (n // topics) + rng.integers(0, n // topics, (rows, words))
    columns = np.where(rng.random(own.shape) < 0.75, own, rng.integers(0, n, own.shape))
    X = np.zeros((rows, n))
    np.add.at(X, (np.arange(rows)[:, None], columns), 1)
    return X


def planted_covariance(n: int, k: int, rows: int = 5000) -> np.ndarray:
    X = planted_data(rows, n, k)
    # With a copy, numpy avoids the symmetric product, in which OpenBLAS can crash at the largest size.
    return X.T @ X.copy() / rows


def standardised(values: np.ndarray, kind: str) -> np.ndarray:
    """In place, because the largest matrix takes 2 GB."""
    if kind == "data":
        values -= values.mean(axis=0)
        values /= values.std(axis=0)
    else:
        scale = np.sqrt(values.diagonal())
        values /= scale
        values /= scale[:, None]
    return values


def real_inputs() -> Iterator[Input]:
    """An input with no record of its optima is judged by the best that any solver finds."""
    recorded = public.best_known()
    unrecorded = {(name, "data"): dict.fromkeys((2, 10)) for name in public.names("data")}
    for (name, kind), optima in (recorded or unrecorded).items():
        group = "published" if kind == "cov" else "large"
        load = partial(public.cleaned, name, kind)
        rows, columns = load().shape if kind == "data" else (0, 0)
        many = {
            k: public.best_with_many_factors(name, k)
            for k in MANY_FACTORS
            if rows > 3 * k and columns > 2 * k
        }
        yield Input(group, name, kind, load, dict(sorted((many | optima).items())))


def shipped_inputs() -> Iterator[Input]:
    yield Input("published", "harman74", "cov", datasets.harman74().matrix.copy, {4: None, 5: None})


def generated_inputs() -> Iterator[Input]:
    for rows, n in ((100, 5000), (5000, 500)):
        yield Input("generated", f"data {rows} x {n}", "data", partial(planted_data, rows, n, 10), {10: None})
    for n in (1000, 4000, 16_000):
        yield Input(
            "generated", f"covariance {n}", "cov", partial(planted_covariance, n, 10), {10: None, 15: None}
        )
