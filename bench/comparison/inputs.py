"""The cases: real ones from a folder of shared data, and generated ones."""

import importlib.util
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from pathlib import Path
from types import ModuleType

import numpy as np

from factorfit import datasets


@dataclass(frozen=True)
class Input:
    group: str
    name: str
    kind: str  # "data" or "cov"
    load: Callable[[], np.ndarray]
    best_known: dict[int, float | None]  # for each k to fit


def load_module(path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(path.stem, path)
    if spec is None or spec.loader is None or not path.is_file():
        raise FileNotFoundError(f"{path} is not a Python file")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def planted_data(rows: int, n: int, k: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    X = rng.standard_normal((rows, n))
    X *= rng.uniform(0.5, 1.5, n)
    X += rng.standard_normal((rows, k)) @ (rng.standard_normal((k, n)) / np.sqrt(k))
    return X


def planted_covariance(n: int, k: int, rows: int = 5000) -> np.ndarray:
    X = planted_data(rows, n, k)
    return X.T @ X / rows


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


def real_inputs(cases_file: Path) -> Iterator[Input]:
    cases = load_module(cases_file)
    for (name, kind), rows in groupby(cases.optima(), key=lambda row: row[:2]):
        group = "published" if kind == "cov" else "large"
        yield Input(group, name, kind, partial(cases.load, name, kind), {k: best for *_, k, best in rows})


def shipped_inputs() -> Iterator[Input]:
    yield Input("published", "harman74", "cov", datasets.harman74().matrix.copy, {4: None, 5: None})


def generated_inputs() -> Iterator[Input]:
    for rows, n in ((100, 5000), (5000, 500)):
        yield Input("generated", f"data {rows} x {n}", "data", partial(planted_data, rows, n, 10), {10: None})
    for n in (1000, 4000, 16_000):
        yield Input(
            "generated", f"covariance {n}", "cov", partial(planted_covariance, n, 10), {10: None, 15: None}
        )
