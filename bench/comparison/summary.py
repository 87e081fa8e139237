"""Runs arranged by case, and the figures that compare two solvers."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from .runner import Run

# An objective this close to another is the same optimum, for each group of cases.
SAME = {"published": 1e-6, "large": 1e-4, "generated": 1e-4}


@dataclass
class Case:
    label: str
    runs: dict[str, Run]

    @property
    def k(self) -> int:
        return self.runs["factorfit"].k

    @property
    def best(self) -> float:
        known = self.runs["factorfit"].best_known
        return min(
            [run.objective for run in self.runs.values() if run.status == "ok"]
            + [np.inf if known is None else known]
        )

    @property
    def over_floor(self) -> float:
        return self.runs["factorfit"].seconds / self.runs["factorfit"].floor_seconds

    def finished(self, solver: str) -> bool:
        return solver in self.runs and self.runs[solver].status == "ok"

    def gap(self, solver: str) -> float:
        return self.runs[solver].objective - self.best


def cases_of(runs: list[Run], group: str) -> list[Case]:
    found: dict[str, dict[str, Run]] = defaultdict(dict)
    for run in runs:
        if run.group == group:
            found[f"{run.name}, k = {run.k}"][run.solver] = run
    return [Case(label, by_solver) for label, by_solver in found.items()]


def speed_ratios(cases: list[Case], ours: str, other: str) -> dict[str, float]:
    """How many times as long `other` takes, on each case that both finish."""
    both = [case for case in cases if case.finished(ours) and case.finished(other)]
    return {case.label: case.runs[other].seconds / case.runs[ours].seconds for case in both}


def ratios_to_the_quicker(cases: list[Case], ours: str, others: tuple[str, ...]) -> dict[str, float]:
    """The same against whichever of `others` is quicker on each case."""
    each = [speed_ratios(cases, ours, other) for other in others]
    labels = dict.fromkeys(label for ratios in each for label in ratios)
    return {label: min(ratios[label] for ratios in each if label in ratios) for label in labels}


def losses(cases: list[Case], other: str) -> dict[str, float]:
    """The cases where `other` has a lower objective than factorfit, and by how much."""
    both = [case for case in cases if case.finished("factorfit") and case.finished(other)]
    excess = {case.label: case.gap("factorfit") - case.gap(other) for case in both}
    return {label: amount for label, amount in excess.items() if amount > 1e-6}


def geometric_mean(values: list[float]) -> float:
    return float(np.exp(np.mean(np.log(values)))) if values else np.nan
