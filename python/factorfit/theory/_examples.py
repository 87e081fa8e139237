"""Section 8: the seven numerical examples.

The paper gives no seeds, starts or numbers of steps (but for the last example). These are ours.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from .._analysis.parameters import Parameters
from .._fit import fit_cov
from .._ground.warnings import collected
from .._model.divergence import divergence
from ..datasets import rubin_thayer
from ._algorithms import iterate

if TYPE_CHECKING:
    from .._ground.types import Floats

Start = Literal["uniform", "components"]

METHODS: tuple[Literal["aml"], Literal["em"]] = ("aml", "em")
# Errors below this are rounding. They count as equal, so that no ratio is made of noise.
FLOOR = 1e-12


class Problem(NamedTuple):
    S: Floats
    H: Floats
    D: Floats

    def errors(self, H: Floats, D: Floats) -> Floats:
        """The divergence and the L2 error of a model."""
        model = Parameters.of(H, D).dense()
        return np.maximum([divergence(self.S, model), float(np.linalg.norm(self.S - model))], FLOOR)

    def curve(self, method: Literal["aml", "em"], steps: list[int]) -> Floats:
        """The errors after each of these rising numbers of steps, shape (len(steps), 2)."""
        H, D = self.H, self.D
        errors = []
        for count in np.diff([0, *steps]):
            H, D = iterate(self.S, H, D, method=method, steps=count)
            errors.append(self.errors(H, D))
        return np.array(errors)

    def default_curve(self, most_steps: int) -> Floats:
        """The errors along one descent of the default solver from the same start, until it stops."""
        errors = [self.errors(self.H, self.D)]
        for steps in range(1, most_steps + 1):
            with collected():
                model = fit_cov(self.S, self.H.shape[1], init=(self.H, self.D), n_starts=1, max_iter=steps)
            errors.append(self.errors(model.loadings, model.noise_variance))
            if model.stop_reason != "max_iter":
                break
        return np.array(errors)


class Example(NamedTuple):
    """S = AA' + diag(d), with A = rand(n, m) and d = c rand(n); or, without m, Rubin and Thayer's matrix."""

    n: int
    k: int
    m: int | None = None
    c: int = 0
    steps: int = 500

    @property
    def title(self) -> str:
        if self.m is None:
            return f"Rubin and Thayer's matrix, k = {self.k}"
        return f"A = rand({self.n}, {self.m}), d = {self.c} rand({self.n}), k = {self.k}"

    def problem(self, seed: int, start: Start = "uniform") -> Problem:
        generator = np.random.default_rng(seed)
        if self.m is None:
            S = rubin_thayer().matrix
        else:
            S = Parameters.of(generator.random((self.n, self.m)), self.c * generator.random(self.n)).dense()
        if start == "uniform":
            return Problem(S, generator.random((self.n, self.k)), generator.random(self.n))
        values, vectors = np.linalg.eigh(S)
        H = vectors[:, -self.k :] * np.sqrt(values[-self.k :])
        return Problem(S, H, np.diag(S - H @ H.T))


EXAMPLES = (
    Example(n=10, m=5, c=2, k=2),
    Example(n=10, m=5, c=2, k=5),
    Example(n=30, m=15, c=3, k=5),
    Example(n=30, m=15, c=3, k=15),
    Example(n=50, m=30, c=5, k=10),
    Example(n=50, m=30, c=5, k=30),
    Example(n=9, k=4, steps=50),
)


def ratios(example: Example, start: Start, seeds: range, steps: list[int]) -> Floats:
    """EM's errors over AML's, shape (seeds, steps, 2)."""
    problems = (example.problem(seed, start) for seed in seeds)
    return np.array([problem.curve("em", steps) / problem.curve("aml", steps) for problem in problems])


def ratio_table(start: Start, seeds: range) -> Iterator[str]:
    """The lines of a Markdown table of `ratios`: the median over the seeds, and the range."""
    steps, shown = [10, 20, 50, 100, 200, 500], [2, 5]
    headings = [f"{name}, step {steps[i]}" for i in shown for name in ("Divergence", "L2")] + ["L2, peak"]
    yield f"| Figure | (n, k) | {' | '.join(headings)} |"
    yield "|---" * (2 + len(headings)) + "|"
    for number, example in enumerate(EXAMPLES, 1):
        table = ratios(example, start, seeds, steps)
        columns = [*table[:, shown].reshape(len(seeds), -1).T, table[:, :, 1].max(axis=1)]
        yield f"| {number} | ({example.n}, {example.k}) | {' | '.join(map(_median_and_range, columns))} |"


def _median_and_range(values: Floats) -> str:
    low, middle, high = (f"{float(f'{value:.3g}'):g}" for value in np.quantile(values, [0, 0.5, 1]))
    return middle if low == high else f"{middle} ({low} to {high})"
