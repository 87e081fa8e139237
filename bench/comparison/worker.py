"""Runs one Python solver on one input, in a process of its own. worker.R is its twin.

Arguments: solver, kind, the file of values, rows, columns, the folder for answers, then each k.
For each k it writes the loadings and the noise to a file, and prints "k seconds bytes" or "k error".
The solver "equal accuracy" reads the objective to reach from the file "k.target" in the folder.
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from .memory import extra_memory

Answer = tuple[np.ndarray, np.ndarray]
Fit = Callable[[np.ndarray, int], Answer]

SECONDS_OF_REPEATS, MOST_REPEATS = 0.25, 50
EQUAL_ACCURACY = "equal accuracy"


def factorfit_solver(kind: str, **options: object) -> Fit:
    import factorfit

    def fit(values: np.ndarray, k: int) -> Answer:
        model = (factorfit.fit if kind == "data" else factorfit.fit_cov)(values, k, **options)
        return model.loadings, model.noise_variance

    return fit


def options_to_reach(values: np.ndarray, k: int, target: float) -> dict[str, int]:
    """The fewest steps of one descent that end at `target` or below, or failing that the default fit."""
    import factorfit

    def reaches(**options: int) -> bool:
        return factorfit.fit(values, k, **options).objective <= target

    descent = factorfit.fit(values, k, n_starts=1)
    if descent.objective > target:
        return {}
    # The history is an upper bound, and a fit ends with one more step than it shows.
    steps = max(1, int(np.argmax(descent.history <= target)))
    while steps > 1 and reaches(n_starts=1, max_iter=steps - 1):
        steps -= 1
    return {"n_starts": 1, "max_iter": steps} if reaches(n_starts=1, max_iter=steps) else {"n_starts": 1}


def reference_solver(kind: str) -> Fit:
    """Algorithm 1 in numpy from a random start, until a step gains less than 1e-9."""
    from factorfit import reference

    def fit(values: np.ndarray, k: int) -> Answer:
        S = values.T @ values / len(values) if kind == "data" else values
        H, d = 0.1 * np.random.default_rng(0).standard_normal((len(S), k)), np.full(len(S), 0.5)
        for _ in range(400):
            H, d, history = reference.iterate(S, H, d, 25)
            if history[-2] - history[-1] < 1e-9:
                break
        return H, d

    return fit


def sklearn_solver(kind: str) -> Fit:
    from sklearn.decomposition import FactorAnalysis

    if kind != "data":
        raise NotImplementedError

    def fit(values: np.ndarray, k: int) -> Answer:
        model = FactorAnalysis(k).fit(values)
        return model.components_.T, model.noise_variance_

    return fit


def statsmodels_solver(kind: str) -> Fit:
    from statsmodels.multivariate.factor import Factor

    def fit(values: np.ndarray, k: int) -> Answer:
        given = {"endog": values} if kind == "data" else {"corr": values}
        result = Factor(n_factor=k, method="ml", **given).fit()
        return np.asarray(result.loadings), np.asarray(result.uniqueness)

    return fit


SOLVERS: dict[str, Callable[[str], Fit]] = {
    "factorfit": factorfit_solver,
    "one descent": partial(factorfit_solver, n_starts=1),
    "one thread": factorfit_solver,
    "aml": partial(factorfit_solver, method="aml"),
    "em": partial(factorfit_solver, method="em"),
    "reference": reference_solver,
    "scikit-learn": sklearn_solver,
    "scikit-learn, one thread": sklearn_solver,
    EQUAL_ACCURACY: factorfit_solver,
    "statsmodels": statsmodels_solver,
}


def measure(fit: Callable[[], Answer]) -> tuple[Answer, float, float]:
    """The answer, the least time of as many runs as fit in a moment, and the first run's extra memory."""
    times: list[float] = []

    def timed() -> Answer:
        start = time.perf_counter()
        answer = fit()
        times.append(time.perf_counter() - start)
        return answer

    answer, extra = extra_memory(timed)
    while len(times) < MOST_REPEATS and sum(times) < SECONDS_OF_REPEATS * (3 if len(times) < 3 else 1):
        timed()
    return answer, min(times), extra


def main(solver: str, kind: str, source: str, rows: str, columns: str, folder: str, *factors: str) -> None:
    try:
        fit = SOLVERS[solver](kind)
    except (ImportError, NotImplementedError) as error:
        print("all", "missing" if isinstance(error, ImportError) else "unsupported")
        return
    warnings.simplefilter("ignore")
    values = np.fromfile(source).reshape(int(rows), int(columns))
    print("ready", flush=True)
    for k in factors:
        try:
            if solver == EQUAL_ACCURACY:
                target = float((Path(folder) / f"{k}.target").read_text())
                fit = factorfit_solver(kind, **options_to_reach(values, int(k), target))
            (H, d), seconds, extra = measure(partial(fit, values, int(k)))
        except Exception as error:
            print(k, "error", type(error).__name__, flush=True)
            continue
        np.column_stack([H, d]).astype(float).tofile(Path(folder) / k)
        print(k, seconds, extra, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
