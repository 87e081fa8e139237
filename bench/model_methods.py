"""Times each method of a model. Run it under two installs to compare them: python bench/model_methods.py

"First" is the first call on a model, which may factorise it. Each figure is the best of several, in ms.
"""

import dataclasses
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import factorfit

Call = Callable[[factorfit.FactorModel], Any]


def fitted(n: int, k: int) -> factorfit.FactorModel:
    rng = np.random.default_rng(0)
    data = rng.standard_normal((2000, k)) @ rng.standard_normal((k, n)) / np.sqrt(k)
    return factorfit.fit(data + rng.standard_normal(data.shape), k, n_starts=1)


def report(name: str, model: factorfit.FactorModel, call: Call) -> None:
    first, later, deadline = [], [], time.perf_counter() + 0.25
    while not first or time.perf_counter() < deadline:
        fresh = dataclasses.replace(model)
        for times in (first, later):
            start = time.perf_counter()
            call(fresh)
            times.append(time.perf_counter() - start)
            if times[-1] > 1:
                later.append(times[-1])
                break
    print(f"{name:42} first {1e3 * min(first):9.3f}   later {1e3 * min(later):9.3f}", flush=True)


def calls(rows: Any) -> Iterator[tuple[str, Call]]:
    if not np.isnan(rows).any():
        yield "matvec", lambda model: model.matvec(rows.T)
        yield "solve", lambda model: model.solve(rows.T)
    yield "logpdf", lambda model: model.logpdf(rows)
    yield "impute", lambda model: model.impute(rows)
    for method in ("regression", "bartlett", "ten_berge"):
        yield f"scores, {method}", lambda model, method=method: model.scores(rows, method)


def main() -> None:
    model = fitted(5000, 50)
    rows = model.sample(1000, seed=0)
    print("n = 5000, k = 50")
    report("logdet", model, lambda model: model.logdet())
    for kind, values in [
        ("1 vector", rows[0]),
        ("1000, C order", rows),
        ("1000, F order", np.asfortranarray(rows)),
        ("1000, float32", rows.astype(np.float32)),
    ]:
        for name, call in calls(values):
            report(f"{name}; {kind}", model, call)

    model = fitted(500, 10)
    rows = model.sample(10_000, seed=0)
    print("n = 500, k = 10, 10,000 rows")
    for share in (0.1, 0.5):
        holed = np.where(np.random.default_rng(1).random(rows.shape) < share, np.nan, rows)
        for name, call in calls(holed):
            report(f"{name}; {share:.0%} gaps", model, call)


if __name__ == "__main__":
    main()
