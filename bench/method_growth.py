"""How each public method's time and memory grow from a usual size to ten times the variables or the rows.

Each call is the first on a new fit, on one thread. Linear growth is a ratio of about 10. A star marks the
methods whose result takes all pairs of variables.
"""

import argparse
import pickle
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from comparison.inputs import planted_data
from matplotlib.figure import Figure

import factorfit
from factorfit import FactorModel, plot

Call = Callable[[FactorModel, np.ndarray], Any]
ROWS, VARIABLES, K = 1000, 300, 5
SIZES = {
    "variables": (ROWS, 10 * VARIABLES, 1.0),
    "rows": (10 * ROWS, VARIABLES, 1.0),
    "weights of 1e9": (ROWS, VARIABLES, 1e9),
}


def saved_and_loaded(model: FactorModel) -> FactorModel:
    with tempfile.TemporaryDirectory() as folder:
        model.save(Path(folder) / "model.npz")
        return factorfit.load(Path(folder) / "model.npz")


def weights_of(model: FactorModel, X: np.ndarray) -> np.ndarray | None:
    return None if model.n_obs == len(X) else np.full(len(X), model.n_obs / len(X))


CALLS: dict[str, Call] = {
    "fit": lambda m, X: factorfit.fit(X, K, weights=weights_of(m, X), n_threads=1),
    "repr": lambda m, X: repr(m),
    "summary *": lambda m, X: m.summary(),
    "statistics.bic": lambda m, X: m.statistics.bic,
    "statistics.to_dict *": lambda m, X: m.statistics.to_dict(),
    "to_frame": lambda m, X: m.to_frame(),
    "select": lambda m, X: m.select(slice(None, None, 2)),
    "rotate, varimax": lambda m, X: m.rotate("varimax"),
    "rotate, oblimin": lambda m, X: m.rotate("oblimin"),
    "scores": lambda m, X: m.scores(X),
    "scores_se": lambda m, X: m.scores_se(X),
    "impute": lambda m, X: m.impute(X),
    "logpdf": lambda m, X: m.logpdf(X),
    "mahalanobis": lambda m, X: m.mahalanobis(X),
    "sample": lambda m, X: m.sample(len(X), seed=0),
    "matvec": lambda m, X: m.matvec(m.mean),
    "solve": lambda m, X: m.solve(m.mean),
    "logdet": lambda m, X: m.logdet(),
    "as_operator": lambda m, X: m.as_operator() @ m.mean,
    "covariance *": lambda m, X: m.covariance(),
    "precision *": lambda m, X: m.precision(),
    "divergence of two models": lambda m, X: factorfit.divergence(m, m),
    "save and load": lambda m, X: saved_and_loaded(m),
    "pickle": lambda m, X: pickle.loads(pickle.dumps(m)),
    "bootstrap of the model": lambda m, X: factorfit.bootstrap(m, n_resamples=4),
    "bootstrap of the rows": lambda m, X: factorfit.bootstrap(m, X, weights=weights_of(m, X), n_resamples=4),
    "select_k": lambda m, X: factorfit.select_k(X, K + 1, weights=weights_of(m, X), n_threads=1),
    "plot.loadings": lambda m, X: plot.loadings(m, ax=Figure().add_subplot()),
    "plot.scree": lambda m, X: plot.scree(m, ax=Figure().add_subplot()),
    "plot.convergence": lambda m, X: plot.convergence(m, ax=Figure().add_subplot()),
    "plot.residuals *": lambda m, X: plot.residuals(m, ax=Figure().add_subplot()),
}


def data(rows: int, n: int, weight: float, gaps: float) -> tuple[np.ndarray, np.ndarray | None, FactorModel]:
    X = planted_data(rows, n, K)
    X[np.random.default_rng(1).random(X.shape) < gaps] = np.nan
    weights = None if weight == 1 else np.full(rows, weight)
    return X, weights, factorfit.fit(X, K, weights=weights)


def measure(call: Call, X: np.ndarray, weights: np.ndarray | None, start: FactorModel) -> tuple[float, float]:
    """Seconds of processor time, and the most bytes that Python and numpy held. NaN for a refusal."""
    timed, traced = (
        factorfit.fit(X, K, weights=weights, init=start, n_starts=1, n_threads=1) for _ in range(2)
    )
    try:
        begin = time.process_time()
        call(timed, X)
        seconds = time.process_time() - begin
        tracemalloc.start()
        call(traced, X)
        return seconds, tracemalloc.get_traced_memory()[1]
    except (ValueError, MemoryError):
        return np.nan, np.nan
    finally:
        tracemalloc.stop()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gaps", type=float, default=0.0, help="the share of the cells that are missing")
    parser.add_argument("methods", nargs="*", help="the starts of their names; by default all")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    usual, *larger = (data(*size, arguments.gaps) for size in [(ROWS, VARIABLES, 1.0), *SIZES.values()])
    print(f"{f'{ROWS} x {VARIABLES}, k = {K}':26}{'ms':>8}{'MB':>6}", *(f"{name:>20}" for name in SIZES))
    for name, call in CALLS.items():
        if not name.startswith(tuple(arguments.methods) or ""):
            continue
        measure(call, *usual)  # The first call imports.
        seconds, size = measure(call, *usual)
        others = (measure(call, *case) for case in larger)
        cells = (f"{time / seconds:10.1f}x {peak / 1e6:5.0f} MB" for time, peak in others)
        print(f"{name:26}{1e3 * seconds:8.2f}{size / 1e6:6.0f}", *cells, flush=True)


if __name__ == "__main__":
    main()
