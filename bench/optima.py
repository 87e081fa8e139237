"""How often the search reaches the best optimum known, and at what cost."""

import argparse
import time
import warnings
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from comparison import inputs, public
from comparison.summary import geometric_mean

import factorfit

SEARCHES = {"one descent": 1, "default": None, "ten starts": 10}


def other_routes(X: np.ndarray, k: int, model: factorfit.FactorModel) -> Iterator[factorfit.FactorModel]:
    """Whole fits through more and fewer factors, which share nothing with the search."""
    for other in (k + 6, k - 2):
        yield factorfit.fit(X, k, init=factorfit.fit(X, other, init=model, n_starts=1), n_starts=1)


def measure(X: np.ndarray, k: int, recorded: float) -> dict[str, tuple[float, float]]:
    """For each search, its distance from the best optimum and its time over that of one descent."""
    models, seconds = {}, {}
    for name, n_starts in SEARCHES.items():
        begin = time.process_time()
        models[name] = factorfit.fit(X, k, n_starts=n_starts, n_threads=1)
        seconds[name] = time.process_time() - begin
    rivals = [*models.values(), *other_routes(X, k, models["one descent"])]
    best = min([recorded, *(model.objective for model in rivals if model.converged)])
    return {
        name: (models[name].objective - best, seconds[name] / seconds["one descent"]) for name in SEARCHES
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--factors",
        type=int,
        nargs="+",
        default=[19, 21, 23, 24],
        help="by default, some that no rule was drawn on",
    )
    factors = parser.parse_args().factors
    warnings.simplefilter("ignore")
    recorded = public.best_known()
    sets = {name: recorded.get((name, "data"), {}) for name in public.names("data")}
    if not sets:
        print(public.ABSENT)
    results = defaultdict(list)
    for name, known in (sets or {"generated": {}}).items():
        X = public.cleaned(name) if sets else inputs.planted_data(300, 1000, 10)
        for k in (k for k in factors if len(X) > 2.5 * k):
            for search, (gap, cost) in measure(X, k, known.get(k, np.inf)).items():
                results[search].append((gap, cost))
                if gap > 1e-4 and search != "one descent":
                    print(f"{name}, k = {k}, {search}: {gap:.2g} above", flush=True)
    for search, rows in results.items():
        gaps, costs = np.transpose(rows)
        print(
            f"{search}:",
            f"{np.sum(gaps < 1e-4)} of {len(gaps)}, {np.sum(gaps > 1)} over 1, worst {gaps.max():.2g},",
            f"{geometric_mean(list(costs)):.2f} descents",
        )


if __name__ == "__main__":
    main()
