"""The public data sets, which are no part of the repository. docs/data.md says where they come from."""

import csv
import os
from pathlib import Path

import numpy as np

FOLDER = Path(os.environ.get("FACTORFIT_DATA") or Path(__file__).resolve().parents[3] / "shared" / "data")
ABSENT = "FACTORFIT_DATA names no folder of public data (see docs/data.md), so generated data stand in."


def best_known() -> dict[tuple[str, str], dict[int, float]]:
    """For each name and kind of input that is present, the lowest objective known at each k."""
    cases: dict[tuple[str, str], dict[int, float]] = {}
    for table in (FOLDER / "optima.csv", FOLDER / "optima_more.csv"):
        for row in csv.DictReader(table.read_text().splitlines() if table.is_file() else []):
            cases.setdefault((row["name"], row["kind"]), {})[int(row["k"])] = float(row["objective"])
    return {case: optima for case, optima in cases.items() if path_of(*case).is_file()}


def best_with_many_factors(name: str, k: int) -> float | None:
    """The data's own records stop at 20 factors. These are the lowest that any release has reached."""
    rows = csv.DictReader(Path(__file__).with_name("optima_many.csv").read_text().splitlines())
    return next((float(row["objective"]) for row in rows if (row["name"], int(row["k"])) == (name, k)), None)


def names(kind: str) -> list[str]:
    pattern = path_of("*", kind)
    return sorted(path.stem for path in pattern.parent.glob(pattern.name) if path.stem != "index")


def path_of(name: str, kind: str) -> Path:
    return FOLDER / "matrices" / f"{name}.csv" if kind == "cov" else FOLDER / "large" / f"{name}.npz"


def as_published(name: str, kind: str = "data") -> np.ndarray:
    if kind == "cov":
        return np.genfromtxt(path_of(name, kind), delimiter=",")[1:, 1:]
    return np.load(path_of(name, kind))["X"].astype(float)


def cleaned(name: str, kind: str = "data") -> np.ndarray:
    """Data lose their constant columns and their copies of earlier ones, on which some peers fail."""
    values = as_published(name, kind)
    if kind == "cov":
        return values
    values = values[:, values.std(axis=0) > 0]
    probes = np.random.default_rng(0).standard_normal((2, len(values)))
    marks = np.round(abs(probes @ (values - values.mean(axis=0))) / values.std(axis=0), 6)
    _, firsts = np.unique(marks, axis=1, return_index=True)
    return np.ascontiguousarray(values[:, np.sort(firsts)])
