"""Time polychoric correlations and the bootstrap beside psych's, and compare the results.

    python bench/ordinal.py bfi.csv

The file has a header and one respondent a row, such as the 25 items of psych::bfi. R is timed inside R, with
psych's default of two processes. With --coverage, it simulates how often 95% intervals hold the truth.
"""

import argparse
import shutil
import subprocess
import tempfile
import timeit
import warnings
from pathlib import Path

import numpy as np

import factorfit

R_PROGRAM = """
given <- commandArgs(TRUE)
X <- read.csv(given[1])
seconds <- system.time(result <- suppressMessages({call}))[["elapsed"]]
write.table(result, given[2], row.names = FALSE, col.names = FALSE)
cat(seconds)
"""


def in_r(call, file):
    with tempfile.TemporaryDirectory() as folder:
        program, result = Path(folder, "time.R"), Path(folder, "out.txt")
        program.write_text(R_PROGRAM.format(call=call))
        seconds = subprocess.check_output(["Rscript", program, file, result], text=True)
        return float(seconds.split()[-1]), np.loadtxt(result)


def seconds(work, repeats=5):
    return np.median(timeit.repeat(work, number=1, repeat=repeats))


def show(task, ours, theirs, note):
    print(f"| {task} | {ours:.4f} | {theirs:.2f} | {theirs / ours:.0f} | {note} |", flush=True)


def correlations(X, file):
    theirs, matrix = in_r("psych::polychoric(X, correct = 0, smooth = FALSE)$rho", file)
    gap = np.abs(factorfit.polychoric(X).matrix - matrix).max()
    show("polychoric", seconds(lambda: factorfit.polychoric(X), 21), theirs, f"largest difference {gap:.1g}")
    rng = np.random.default_rng(0)
    normal = rng.normal(size=(10_000, 10)) @ rng.normal(size=(10, 1000)) / 4 + rng.normal(size=(10_000, 1000))
    large = np.where(rng.random(normal.shape) < 0.02, np.nan, np.clip(np.round(normal), -2, 2))
    print(f"| polychoric, 10,000 x 1000 | {seconds(lambda: factorfit.polychoric(large), 3):.2f} | | | |")


def errors(X, file, k):
    theirs, spread = in_r(f'unclass(psych::fa(X, {k}, fm = "ml", n.iter = 200)$cis$sds)', file)
    for missing in ("pairwise", "fiml"):
        model = factorfit.fit(X, k, missing=missing).rotate("oblimin")
        typical = np.median(factorfit.bootstrap(model, X).loadings_se)
        note = f"median error {typical:.4f}, and psych's {np.median(spread):.4f}"
        show(
            f"bootstrap, {missing}",
            seconds(lambda model=model: factorfit.bootstrap(model, X), 3),
            theirs,
            note,
        )


def coverage(runs):
    """Three correlated factors of four variables each, 500 rows, oblimin, 200 resamples."""
    pattern, phi = np.repeat(np.diag([0.8, 0.7, 0.6]), 4, axis=0), 0.3 + 0.7 * np.eye(3)
    uniquenesses, rng = 1 - (pattern**2).sum(axis=1), np.random.default_rng(0)
    print("| Data | Drawn from | Loadings | Uniquenesses | Factor correlations |\n|---|---|---|---|---|")
    for kind, source in (("normal", "rows"), ("normal", "model"), ("4 levels", "rows")):
        hits = []
        for seed in range(runs):
            X = rng.multivariate_normal(np.zeros(12), pattern @ phi @ pattern.T + np.diag(uniquenesses), 500)
            X = X if kind == "normal" else np.searchsorted([-0.8, 0.2, 1], X)
            model = factorfit.fit(X, 3) if kind == "normal" else factorfit.fit_cov(factorfit.polychoric(X), 3)
            model = model.rotate("oblimin", n_starts=1)
            order = np.abs(pattern.T @ model.loadings).argmax(axis=0)
            ends = factorfit.bootstrap(model, X if source == "rows" else None, seed=seed).interval()
            truth = pattern[:, order], uniquenesses, phi
            inside = [(low <= true) & (true <= high) for (low, high), true in zip(ends, truth, strict=True)]
            hits.append([inside[0].mean(), inside[1].mean(), inside[2][np.triu_indices(3, 1)].mean()])
        print(f"| {kind} | {source} |", *(f"{share:.1%} |" for share in np.mean(hits, axis=0)), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?")
    parser.add_argument("--k", type=int, default=5)
    parser.add_argument("--only", choices=["polychoric", "bootstrap"])
    parser.add_argument("--coverage", type=int, metavar="RUNS")
    given = parser.parse_args()
    warnings.simplefilter("ignore", factorfit.FactorFitWarning)
    if given.coverage:
        return coverage(given.coverage)
    if not (given.file and shutil.which("Rscript")):
        parser.error("Name a file, and have Rscript on the PATH with psych and GPArotation.")
    X = np.genfromtxt(given.file, delimiter=",", skip_header=1)
    print("| Task | factorfit, s | psych, s | psych / factorfit | Results |\n|---|---|---|---|---|")
    if given.only != "bootstrap":
        correlations(X, given.file)
    if given.only != "polychoric":
        errors(X, given.file, given.k)


if __name__ == "__main__":
    main()
