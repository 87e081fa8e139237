"""Starts a process for each solver and input, and scores what it answers."""

import os
import queue
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from . import blas
from .floor import floor_seconds
from .inputs import Input, standardised
from .scoring import objective
from .worker import EQUAL_ACCURACY, SOLVERS

R_SOLVERS = ("fad", "factanal", "psych")
ALL_SOLVERS = (*SOLVERS, *R_SOLVERS)
# Only these get the large real data, where the others would mostly run out of time. fad gets one k.
MAIN_SOLVERS = (
    "factorfit",
    "one descent",
    "one thread",
    "scikit-learn",
    "scikit-learn, one thread",
    EQUAL_ACCURACY,
    "fad",
)
TYPICAL_K, LONG_LIMIT, SECONDS_TO_LOAD = 10, 15, 120


@dataclass
class Run:
    group: str
    name: str
    k: int
    solver: str
    status: str  # "ok", "missing", "unsupported", "failed" or "timed out"
    best_known: float | None
    seconds: float = np.nan
    extra_bytes: float = np.nan
    objective: float = np.nan
    floor_seconds: float = np.nan


def run_input(given: Input, solvers: list[str], threads: int, limit: float) -> Iterator[Run]:
    values = standardised(np.ascontiguousarray(given.load(), dtype=float), given.kind)
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder) / "values"
        values.tofile(source)
        # Equal accuracy is to scikit-learn's objective, so it comes last.
        for solver in sorted(solvers, key=lambda name: name == EQUAL_ACCURACY):
            is_main = solver in MAIN_SOLVERS
            if given.group == "large" and not is_main:
                continue
            every_k = given.group == "published" or (is_main and solver not in R_SOLVERS)
            factors = [k for k in given.best_known if every_k or k == TYPICAL_K]
            if solver == EQUAL_ACCURACY:
                factors = [k for k in factors if (Path(folder) / f"{k}.target").exists()]
            arguments = [solver, given.kind, source, *values.shape, folder, *factors]
            seconds = limit * (LONG_LIMIT if given.group == "large" else 1)
            for k, words in _answers(
                solver, arguments, factors, 1 if solver.endswith("one thread") else threads, seconds
            ):
                run = Run(given.group, given.name, k, solver, words[0], given.best_known[k])
                if words[0] == "error":
                    run.status = "failed"
                elif words[0][0].isdigit():
                    answer = np.fromfile(Path(folder) / str(k)).reshape(values.shape[1], -1)
                    run.seconds, run.extra_bytes = map(float, words)
                    run.objective = objective(values, given.kind, answer[:, :-1], answer[:, -1])
                    run.status = "ok" if np.isfinite(run.objective) else "failed"
                if run.status == "ok" and solver.startswith("scikit-learn"):
                    (Path(folder) / f"{k}.target").write_text(repr(run.objective))
                if solver == "factorfit" and given.kind == "data":
                    run.floor_seconds = floor_seconds(values, k, threads)
                yield run


def worker_environment(threads: int) -> dict[str, str]:
    kept = {name: value for name, value in os.environ.items() if name not in blas.OVERRIDES}
    return kept | dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(threads))


def _answers(
    solver: str, arguments: list, factors: list[int], threads: int, limit: float
) -> list[tuple[int, list[str]]]:
    """What the worker says of each k. Once it runs out of time or dies, so do the larger k."""
    here = Path(__file__).parent
    command = (
        ["Rscript", str(here / "worker.R")]
        if solver in R_SOLVERS
        else [sys.executable, "-m", "comparison.worker"]
    )
    if not factors or not shutil.which(command[0]):
        return [(k, ["missing"]) for k in factors]
    answers: dict[int, list[str]] = {}
    fate = "failed"
    with subprocess.Popen(
        [*command, *map(str, arguments)],
        cwd=here.parent,
        env=worker_environment(threads),
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
    ) as worker:
        lines: queue.Queue[str] = queue.Queue()
        reader = threading.Thread(target=lambda: [*map(lines.put, worker.stdout), lines.put("all failed")])
        reader.start()
        patience: float = SECONDS_TO_LOAD
        while len(answers) < len(factors):
            try:
                first, *words = lines.get(timeout=patience).split() or [""]
            except queue.Empty:
                fate = "timed out"
                break
            if first == "all":
                fate = words[0]
                break
            if first == "ready":
                patience = limit
            elif first.isdigit():
                answers[int(first)] = words
        worker.kill()
        reader.join()
    return [(k, answers.get(k, [fate])) for k in factors]
