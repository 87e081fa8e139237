"""What a second thread gives on the large cases, beside the most that this machine's second core can give.

The ceiling comes from two one-thread fits side by side, which share nothing but the machine.
"""

import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from comparison import inputs, public
from comparison.summary import geometric_mean

import factorfit

ROUNDS = 7
MILLISECONDS = [(0, np.inf), (0, 10), (10, 100), (100, np.inf)]


def least_times(sides: list[Callable[[], object]]) -> list[float]:
    """The sides run in turn, so that all meet the same load."""
    least = [np.inf] * len(sides)
    for _ in range(ROUNDS):
        for i, side in enumerate(sides):
            start = time.perf_counter()
            side()
            least[i] = min(least[i], time.perf_counter() - start)
    return least


def measure(X: np.ndarray, k: int, helper: ThreadPoolExecutor) -> tuple[float, float, float]:
    """Milliseconds on one thread, the speed-up on two, and its ceiling."""
    one, two = (partial(factorfit.fit, X, k, n_threads=count) for count in (1, 2))
    if one().objective != two().objective:
        raise RuntimeError("the objective depends on the number of threads")

    def side_by_side() -> None:
        other = helper.submit(one)
        one()
        other.result()

    alone, shared, pair = least_times([one, two, side_by_side])
    return 1000 * alone, alone / shared, 2 * alone / pair


def main() -> None:
    cases = list(inputs.real_inputs())
    if not cases:
        print(public.ABSENT)
    warnings.simplefilter("ignore")
    rows = []
    with ThreadPoolExecutor(1) as helper:
        for given in cases or inputs.generated_inputs():
            if given.kind == "data":
                X = given.load()
                rows += [measure(X, k, helper) for k in given.best_known]
    print("| ms on one thread | Cases | Two threads | Ceiling | At 1.7 or more |\n|---|---|---|---|---|")
    for low, high in MILLISECONDS:
        if chosen := [ratios for ms, *ratios in rows if low <= ms < high]:
            gains, ceilings = map(list, zip(*chosen, strict=True))
            means = f"{geometric_mean(gains):.2f} | {geometric_mean(ceilings):.2f}"
            print(f"| {low} to {high} | {len(gains)} | {means} | {sum(gain >= 1.7 for gain in gains)} |")


if __name__ == "__main__":
    main()
