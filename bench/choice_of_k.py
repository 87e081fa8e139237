"""How often `select_k` finds a clear number of factors, by default and by BIC, in five kinds of data.

python bench/choice_of_k.py [samples]
"""

import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import factorfit

Rng = np.random.Generator
# What to pass to select_k, its weights, and the true k.
Sample = tuple[Any, Any, int]


def blocks(rng: Rng, rows: int, k: int, size: int) -> np.ndarray:
    """Each factor has `size` variables, with loadings from 0.6 to 0.8. The factors correlate by up to 0.3."""
    shared, loadings = rng.uniform(0, 0.3), rng.uniform(0.6, 0.8, k * size)
    factors = np.sqrt(1 - shared) * rng.normal(size=(rows, k)) + np.sqrt(shared) * rng.normal(size=(rows, 1))
    return factors.repeat(size, axis=1) * loadings + rng.normal(size=(rows, k * size)) * np.sqrt(
        1 - loadings**2
    )


def tall(rng: Rng, variant: int) -> Sample:
    k = int(rng.integers(1, 7))
    return blocks(rng, [300, 1000, 5000][variant % 3], k, 5), None, k


def wide(rng: Rng, variant: int, shrink: int = 1) -> Sample:
    """Sparse factors, as of genes; or few rows of dense ones, in unequal units."""
    if variant % 2 == 0:
        rows, n, k = 500 // shrink, 3000 // shrink, 10 // shrink
        loadings = (rng.random((n, k)) < 0.03 * shrink) * rng.normal(size=(n, k)) * 0.5
    else:
        rows, n, k = 80, 1000 // shrink, int(rng.integers(2, 7))
        loadings = rng.normal(size=(n, k)) * 0.5
    values = rng.normal(size=(rows, k)) @ loadings.T + rng.normal(size=(rows, n))
    return values * rng.lognormal(size=n), None, k


def ordinal(rng: Rng, variant: int) -> Sample:
    """Lopsided binary items, even ones, and three and five levels."""
    rows, size, cuts = [(300, 10, [1]), (500, 6, [0]), (400, 6, [-0.5, 0.8]), (2000, 5, [-1, 0, 0.4, 1.3])][
        variant % 4
    ]
    k = int(rng.integers(2, 5))
    return factorfit.polychoric(np.searchsorted(cuts, blocks(rng, rows, k, size))), None, k


def weighted(rng: Rng, variant: int) -> Sample:
    """Lognormal weights, a survey's, small whole ones, and a decay."""
    weights = [
        rng.lognormal(0, 1, 800),
        np.rint(1200 * rng.lognormal(0, 0.5, 800)),
        rng.integers(1, 6, 800),
        0.99 ** np.arange(800),
    ][variant % 4]
    k = int(rng.integers(1, 5))
    return blocks(rng, 800, k, 6), weights, k


def gappy(rng: Rng, variant: int) -> Sample:
    """Scattered gaps, two forms, and variables that start late."""
    k = int(rng.integers(1, 5))
    values = blocks(rng, 600, k, 6)
    row, column = np.indices(values.shape)
    gaps = [
        rng.random(values.shape) < 0.3,
        column % 3 == (row < 300),
        row < np.where(column % 2, rng.integers(0, 450, 6 * k), 0),
    ][variant % 3]
    return np.where(gaps, np.nan, values), None, k


KINDS: dict[str, Callable[..., Sample]] = {
    kind.__name__: kind for kind in (tall, wide, ordinal, weighted, gappy)
}


def choices(kind: str, samples: int, criterion: str = "auto", **size: int) -> list[tuple[bool, str]]:
    """For each seeded sample: whether the true k was found, and by which criterion."""
    found = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", factorfit.FactorFitWarning)
        for seed in range(samples):
            X, weights, k = KINDS[kind](np.random.default_rng(seed), seed, **size)
            selection = factorfit.select_k(
                X, criterion=criterion, **({} if weights is None else {"weights": weights})
            )
            found.append((selection.k == k, selection.criterion))
    return found


def main(samples: int) -> None:
    print(
        "| Data | The default used | It was right | BIC was right | Seconds a sample |\n|---|---|---|---|---|"
    )
    for kind in KINDS:
        begin = time.process_time()
        right, used = zip(*choices(kind, samples), strict=True)
        seconds = (time.process_time() - begin) / samples
        by_bic = sum(is_right for is_right, _ in choices(kind, samples, "bic"))
        names = ", ".join(sorted(set(used)))
        print(
            f"| {kind} | {names} | {sum(right)} of {samples} | {by_bic} | {seconds:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 40)
