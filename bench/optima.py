"""How often the search reaches the best optimum known, and at what cost, on each half of the data sets."""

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
        "--factors", type=int, nargs="+", default=[6, 9, 14, 18, 35], help="beside those recorded"
    )
    factors = parser.parse_args().factors
    warnings.simplefilter("ignore")
    sets = {name: known for (name, kind), known in sorted(public.best_known().items()) if kind == "data"}
    if not sets:
        print(public.ABSENT)
    results = defaultdict(list)
    for place, (name, known) in enumerate((sets or {"generated": {}}).items()):
        X = public.cleaned(name) if sets else inputs.planted_data(300, 1000, 10)
        for k in sorted({*known, *(k for k in factors if len(X) > 3 * k)}):
            for search, (gap, cost) in measure(X, k, known.get(k, np.inf)).items():
                results[place % 2, k in known, search].append((gap, cost))
                if gap > 1e-4 and search != "one descent":
                    print(f"{name}, k = {k}, {search}: {gap:.2g} above", flush=True)
    for (half, is_recorded, search), rows in sorted(results.items()):
        gaps, costs = np.transpose(rows)
        print(
            f"{'even' if half else 'odd'} sets, {'recorded' if is_recorded else 'other'} k, {search}:",
            f"{np.sum(gaps < 1e-4)} of {len(gaps)}, worst {gaps.max():.2g},",
            f"{geometric_mean(list(costs)):.2f} descents",
        )


if __name__ == "__main__":
    main()
