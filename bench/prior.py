"""The figures of the prior: held-out rows, planted factors, young stocks, the public tables, and time."""

import sys
import time
import warnings
from functools import partial

import numpy as np
from comparison import held_out, imputation, public
from comparison.scoring import objective

import factorfit

fit = partial(factorfit.fit, n_threads=1)
# Rows, variables, factors, whether each factor has its own variables, and the share of gaps.
PLANTED = [
    (40, 1000, 0, False, 0),
    (2000, 12, 0, False, 0),
    (40, 1000, 3, False, 0),
    (200, 9, 2, False, 0),
    (2000, 24, 3, True, 0),
    (500, 3000, 10, True, 0),
    (100, 600, 20, False, 0),
    (150, 800, 60, False, 0),
    (2000, 200, 60, False, 0),
    (1000, 600, 60, True, 0),
    (200, 300, 0, False, 0.5),
    (150, 400, 25, False, 0.3),
]


def planted(rows: int, n: int, k: int, is_sparse: bool, gaps: float, seed: int = 0) -> np.ndarray:
    rng = np.random.default_rng(seed)
    loadings = 0.6 * rng.normal(size=(n, k))
    if is_sparse:
        loadings = np.sign(loadings) * (np.arange(n)[:, None] % (2 * k) == np.arange(k))
    X = rng.normal(size=(rows, k)) @ loadings.T + rng.normal(size=(rows, n)) * rng.uniform(0.5, 1.2, n)
    return np.where(rng.random(X.shape) < gaps, np.nan, X) if gaps else X


def factors() -> None:
    for case in PLANTED:
        exact = sum(fit(planted(*case, seed)).loadings.shape[1] == case[2] for seed in range(20))
        print(f"{case}: exact in {exact} of 20", flush=True)


def densities() -> None:
    wins = []
    for name in public.names("data"):
        train, test = held_out.split(imputation.cut(public.as_published(name)))
        models = fit(train, 10, prior=True), fit(train, 10), fit(train, 10, shrinkage="auto")
        estimates = [(model.loadings, model.noise_variance) for model in models]
        ours, *others = (objective(test, "data", *e) for e in [*estimates, held_out.scikit_learn(train, 10)])
        wins.append([ours < other for other in others])
    print(f"Likelier than plain, shrunk and scikit-learn: {np.sum(wins, axis=0)} of {len(wins)}")


def young() -> None:
    returns = public.as_published("sp500")
    for start in (0, 250, 500, 750, 1005):
        window = returns[start : start + 252].copy()
        window[:-15, ::15] = np.nan
        weights = np.abs(fit(window).solve(np.ones(window.shape[1])))
        print(f"From day {start}, young stocks have {weights[::15].sum() / weights.sum():.1%}")


def tables() -> None:
    for path in sorted([*public.FOLDER.glob("large/*.npz"), *public.FOLDER.glob("gaps/*.npz")]):
        X, start = np.load(path)["X"], time.process_time()
        model = fit(X)
        least = model.uniquenesses[model.communalities > 0].min(initial=1)
        print(
            f"{path.stem} {X.shape}: k = {model.loadings.shape[1]}, {model.stop_reason} "
            f"in {model.n_iter} steps and {time.process_time() - start:.2f} s, least uniqueness {least:.1g}",
            flush=True,
        )


def times() -> None:
    for name in public.names("data"):
        X = public.as_published(name)
        plain, given = (held_out.timed(partial(fit, X, 10, prior=prior))[1] for prior in (False, True))
        print(f"{name}: with k = 10, {given / plain:.1f} plain fits", flush=True)


def growth() -> None:
    for rows, n in ((300, 1000), (3000, 1000), (300, 10_000)):
        for gaps in (0, 0.2):
            marks: list[float] = []
            X = planted(rows, n, 10, False, gaps)
            fit(X, 10, prior=True, callback=lambda *_, marks=marks: marks.append(time.process_time()))
            print(f"{rows} x {n}, {gaps:.0%} gaps: {1000 * np.diff(marks).min():.2f} ms a step")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (factors, densities, young, tables, times, growth)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
