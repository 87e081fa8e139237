"""A golden master: records each case's objective, products and time, or compares them with a record.

Write a record before a change to the engine, and compare after it.
"""

import argparse
import json
import re
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from comparison import gapped, inputs, public
from comparison.summary import geometric_mean

import factorfit

Case = tuple[str, str, Callable[..., factorfit.FactorModel]]
GENERATED_GAPS = [(f"generated+{pattern}", 10) for pattern in ("1", "10", "80", "late")]
PUBLIC_GAPS = [("olivetti+0.1", 20), ("nasdaq_weekly+late", 10), ("srbct+10", 5), ("bfi", 5), ("frey+30", 15)]
# Objectives that are nearer than this are those of one optimum.
SAME = 1e-4


def cases(wanted: Callable[[str], Any]) -> Iterator[Case]:
    """The group and the name of each case, and its fit."""
    if wanted("generated"):
        yield "complete", "generated", partial(factorfit.fit, inputs.planted_data(300, 1000, 10), 10)
    for (name, kind), known in sorted(public.best_known().items()):
        group, fit = ("published", factorfit.fit_cov) if kind == "cov" else ("complete", factorfit.fit)
        if wanted(f"{group} {name}"):
            data = public.cleaned(name, kind)
            yield from ((group, f"{name}, k = {k}", partial(fit, data, k)) for k in known)
    known_gaps = list(gapped.best_known())
    for name, k in known_gaps + (PUBLIC_GAPS if known_gaps else []) + GENERATED_GAPS:
        if wanted(f"gaps {name}"):
            yield "gaps", f"{name}, k = {k}", partial(factorfit.fit, gapped.load(name)[0], k)


def measure(fit: Callable[..., factorfit.FactorModel]) -> dict[str, float]:
    """On one thread. A quick fit is repeated, and its least time counts."""
    times: list[float] = []
    while sum(times) < 0.05:
        begin = time.process_time()
        model = fit(n_threads=1)
        times.append(time.process_time() - begin)
    return {"objective": model.objective, "products": model.n_products, "seconds": min(times)}


def compare(now: dict[str, Any], before: dict[str, Any]) -> None:
    for group, results in now.items():
        pairs = {name: (new, before[group][name]) for name, new in results.items()}
        changes = {name: new["objective"] - old["objective"] for name, (new, old) in pairs.items()}
        for name, change in changes.items():
            if abs(change) > SAME:
                print(f"{name}: the objective moved by {change:+.3g}")
        ratios = {
            figure: geometric_mean(
                [max(new[figure], 1e-9) / max(old[figure], 1e-9) for new, old in pairs.values()]
            )
            for figure in ("products", "seconds")
        }
        print(
            f"{group}: {np.sum(np.abs(list(changes.values())) <= SAME)} of {len(pairs)} optima are the same;",
            f"{ratios['products']:.3f} times the products, {ratios['seconds']:.3f} times the time",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "record", type=Path, help="written if it does not exist, and compared with if it does"
    )
    parser.add_argument("--only", default="", help="a regular expression for a case's group and data set")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    now: dict[str, Any] = defaultdict(dict)
    for group, name, fit in cases(re.compile(arguments.only).search):
        now[group][name] = measure(fit)
    if arguments.record.exists():
        compare(now, json.loads(arguments.record.read_text()))
    else:
        arguments.record.write_text(json.dumps(now, indent=1))
        print(f"Recorded {sum(map(len, now.values()))} cases.")


if __name__ == "__main__":
    main()
