"""Chains of warm starts on rolling windows and along k, beside cold fits."""

import time
import warnings
from collections import Counter

import numpy as np
from comparison import inputs, public

import factorfit

WINDOWS = 30
# (data set, rows in a window, rows to the next, k)
CHAINS = [("sp500", 500, 1, 10), ("sp500", 500, 21, 10), ("sp500", 252, 5, 20), ("nyc_taxi", 800, 1, 20)]
PATH = range(1, 21)
STARTS = {"cold": None, "warm": None, "one descent": 1}


def run_chain(X: np.ndarray, rows: int, shift: int, k: int) -> str:
    last = dict.fromkeys(STARTS, factorfit.fit(X[:rows], k))
    seconds, as_good = Counter(), Counter()
    for begin in range(shift, shift * (WINDOWS + 1), shift):
        for name, n_starts in STARTS.items():
            init, clock = None if name == "cold" else last[name], time.perf_counter()
            last[name] = factorfit.fit(X[begin : begin + rows], k, init=init, n_starts=n_starts)
            seconds[name] += time.perf_counter() - clock
            as_good[name] += last[name].objective < last["cold"].objective + 1e-3
    return "; ".join(
        f"{name} is {seconds['cold'] / seconds[name]:.2f} times as quick, "
        f"and as good in {as_good[name]} of {WINDOWS}"
        for name in ("warm", "one descent")
    )


def run_path(X: np.ndarray) -> str:
    """`select_k` beside a cold fit for each of its candidates."""
    clock = time.perf_counter()
    warm = factorfit.select_k(X, PATH).table["log_likelihood"]
    middle = time.perf_counter()
    cold = np.array([factorfit.fit(X, k).statistics.log_likelihood for k in PATH])
    speed = (time.perf_counter() - middle) / (middle - clock)
    good = np.sum(warm > cold - 1e-3 * len(X))
    return f"{speed:.2f} times as quick, and as good for {good} of {len(PATH)}"


def main() -> None:
    warnings.simplefilter("ignore")
    present = public.names("data")
    if not present:
        print(public.ABSENT)
    for name, rows, shift, k in CHAINS:
        X = public.cleaned(name) if name in present else inputs.planted_data(1500, 450, 15)
        label = name if name in present else "generated"
        print(f"{label}, {rows} rows, shifted by {shift}, k = {k}:", run_chain(X, rows, shift, k))
    for name in ("sp500", "nyc_taxi", "olivetti", "pbmc"):
        X = public.cleaned(name) if name in present else inputs.planted_data(500, 450, 15)
        print(f"select_k on {name if name in present else 'generated'}:", run_path(X))


if __name__ == "__main__":
    main()
