"""The comparison's part on data with gaps."""

import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

import factorfit

from . import gapped
from .report import table

HEADING = "## Data with gaps\n"

INTRODUCTION = """\
`python bench/compare.py --parts gaps` writes this section. Of the peers, only lavaan fits data with gaps by
full information, and it holds n × n matrices for each pattern, so it gets only the questionnaire. It is timed
inside R, without rotation, standard errors, tests or a baseline model.

"+50" removes half the values at random, and "+late" makes a quarter of the variables start late. The other
tables have gaps of their own. "Complete" is factorfit's fit of the table before the gaps were made, or with
means in them. Each time is the least of up to five runs, on {threads} threads. One numpy scorer gives the
objectives, and the last column is the distance from the best that any search has found. coil20+30 has
no maximum, and its fit ends "unbounded".
"""


@dataclass
class Case:
    name: str
    shape: tuple[int, int]
    share: float
    k: int
    seconds: float
    complete_seconds: float
    steps: int
    objective: float
    best_known: float | None
    log_likelihood: float
    lavaan: tuple[float, float] | None


def least_time(fit: Callable[[], factorfit.FactorModel]) -> tuple[float, factorfit.FactorModel]:
    times = []
    while len(times) < 5 and sum(times) < 1:
        start = time.perf_counter()
        model = fit()
        times.append(time.perf_counter() - start)
    return min(times), model


def cases(threads: int) -> Iterator[Case]:
    known = gapped.best_known()
    generated = [(f"generated+{pattern}", 10) for pattern in ("0.0001", "10", "late")]
    real = [("bfi", 5), *known, ("nasdaq_weekly+late", 10), *gapped.MANY_FACTORS, gapped.UNBOUNDED]
    for name, k in [*(real if known else []), *generated]:
        X, complete = gapped.load(name)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", factorfit.FactorFitWarning)
            seconds, model = least_time(partial(factorfit.fit, X, k, n_threads=threads))
            complete_seconds, _ = least_time(partial(factorfit.fit, complete, k, n_threads=threads))
        yield Case(
            name, X.shape, float(np.isnan(X).mean()), k, seconds, complete_seconds, model.n_iter,
            gapped.objective(X, model.mean, model.loadings, model.noise_variance), known.get((name, k)),
            model.statistics.log_likelihood, gapped.lavaan(X, k) if name == "bfi" else None,
        )  # fmt: skip


def section(rows: list[Case], threads: int) -> str:
    beside_lavaan = [
        [
            f"{row.name}, k = {row.k}",
            f"{1000 * row.seconds:.1f}",
            f"{1000 * row.lavaan[0]:,.0f}",
            f"{row.lavaan[0] / row.seconds:.0f}",
            f"{row.log_likelihood:.4f}",
            f"{row.lavaan[1]:.4f}",
        ]
        for row in rows
        if row.lavaan
    ]
    beside_complete = [
        [
            f"{row.name}, k = {row.k}",
            "{} × {}".format(*row.shape),
            f"{100 * row.share:.2g}%",
            str(row.steps),
            f"{1000 * row.seconds:,.1f}",
            f"{row.seconds / row.complete_seconds:.1f}",
            f"{row.objective:.6f}",
            "-" if row.best_known is None else f"{row.objective - row.best_known:.0e}",
        ]
        for row in rows
    ]
    peers = ["Case", "factorfit, ms", "lavaan, ms", "Ratio", "Log-likelihood", "lavaan's"]
    own = ["Case", "Rows × variables", "Gaps", "Steps", "ms", "× complete", "Objective", "Above the best"]
    tables = [table(peers, beside_lavaan)] if beside_lavaan else []
    return "\n".join([HEADING, INTRODUCTION.format(threads=threads), *tables, table(own, beside_complete)])
