"""How long a fit with gaps takes where the likelihood has no useful maximum, in fits of the filled table."""

import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from comparison import public

import factorfit


def ratings() -> np.ndarray:
    """Stars from 1 to 5 in 6% of the cells. Most films have few, as do most people."""
    rng, people, films = np.random.default_rng(0), 943, 1664
    tastes = rng.normal(size=(people, 8)) @ rng.normal(0, 0.2, (8, films)) + rng.normal(0, 0.4, (people, 1))
    X = np.clip(np.round(tastes + rng.normal(3.4, 0.5, films) + rng.normal(0, 0.9, tastes.shape)), 1, 5)
    chances = np.exp(rng.normal(-3.6, 1.4, films)).clip(max=0.6) * np.exp(
        rng.normal(-0.35, 0.85, (people, 1))
    )
    X[rng.random(X.shape) > chances] = np.nan
    return X[:, np.isfinite(X).any(axis=0)]


def cases() -> Iterator[tuple[str, np.ndarray, dict[str, Any]]]:
    yield "generated ratings", ratings(), {"k": 10}
    for name in ("hgdp_alleles", "scmt"):
        if (path := public.FOLDER / "gaps" / f"{name}.npz").is_file():
            yield name, np.load(path)["X"].astype(float), {"k": 10}
    if public.path_of("basehock", "data").is_file():
        X = public.as_published("basehock")[:300]
        X[np.random.default_rng(0).random(X.shape) < 0.05] = np.nan
        yield "300 rows of basehock, 5% gaps", X, {"k": 5}
        for shrinkage in (0.01, 0.1):
            yield (
                f"the same, shrinkage {shrinkage}",
                X,
                {"k": 5, "shrinkage": shrinkage, "duplicates": "keep"},
            )


def timed(X: np.ndarray, options: dict[str, Any]) -> tuple[factorfit.FactorModel, float]:
    begin = time.process_time()
    return factorfit.fit(X, n_threads=1, **options), time.process_time() - begin


def main() -> None:
    warnings.simplefilter("ignore")
    for name, X, options in cases():
        _, filled = timed(np.where(np.isnan(X), np.nanmean(X, axis=0), X), options)
        model, seconds = timed(X, options)
        print(
            f"{name}: {seconds:.2f} s, or {seconds / filled:.0f} fits of {filled:.2f} s;",
            f"{model.stop_reason} at {model.objective:.2f} after {model.n_products} reads",
            flush=True,
        )


if __name__ == "__main__":
    main()
