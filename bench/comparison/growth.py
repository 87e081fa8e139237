"""How the time of a fit grows with variables, factors, rows and threads."""

import os
from dataclasses import dataclass
from functools import partial

import numpy as np

from .inputs import Input, planted_data
from .runner import run_input

SOLVERS = ["factorfit", "scikit-learn"]
MIDDLE = {"rows": 1000, "variables": 2000, "factors": 10}


@dataclass
class Point:
    axis: str
    value: int
    solver: str
    seconds: float


def measure_growth(threads: int, limit: float) -> list[Point]:
    sweeps = {
        "variables": [500, 2000, 8000, 32_000],
        "factors": [2, 5, 10, 20, 50, 100],
        "rows": [250, 1000, 4000, 16_000],
        "threads": [count for count in (1, 2, 4, 8, 16, 32) if count <= (os.cpu_count() or 1)],
    }
    points = []
    for axis, values in sweeps.items():
        for value in values:
            size = MIDDLE | {"threads": threads, axis: value}
            load = partial(planted_data, size["rows"], size["variables"], size["factors"])
            given = Input("growth", axis, "data", load, {size["factors"]: None})
            solvers = SOLVERS if axis == "threads" else [*SOLVERS, "scikit-learn, one thread"]
            ours, *theirs = (run.seconds for run in run_input(given, solvers, size["threads"], limit))
            points += [
                Point(axis, value, "factorfit", ours),
                Point(axis, value, "scikit-learn", float(np.fmin.reduce(theirs))),
            ]
    return points
