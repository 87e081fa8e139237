"""Time rotations beside R's, and beside the fit that they follow.

    python bench/rotation.py [bfi.csv]

Both sides use their defaults. R is timed inside R, so its start-up is not counted. A file of rows, with a
header, adds a fit of its complete ones.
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

VARIMAX = """
given <- commandArgs(TRUE)
A <- as.matrix(read.table(given[1]))
seconds <- replicate(as.integer(given[2]), {
    start <- Sys.time()
    varimax(A)
    as.numeric(Sys.time() - start, units = "secs")
})
cat(median(seconds), format(t(unclass(varimax(A)$loadings)), digits = 15))
"""

FACTANAL = """
given <- commandArgs(TRUE)
X <- as.matrix(read.table(given[1]))
k <- as.integer(given[2])
work <- function() if (nrow(X) == ncol(X)) factanal(covmat = (X + t(X)) / 2, factors = k) else factanal(X, k)
seconds <- replicate(as.integer(given[3]), {
    start <- Sys.time()
    work()
    as.numeric(Sys.time() - start, units = "secs")
})
cat(median(seconds), work()$criteria[["objective"]])
"""
SMALL_REPEATS = 101


def seconds(work, repeats):
    return np.median(timeit.repeat(work, number=1, repeat=repeats))


def in_r(program, values, *arguments):
    """The numbers that it prints."""
    with tempfile.TemporaryDirectory() as folder:
        source, given = Path(folder, "program.R"), Path(folder, "in.txt")
        source.write_text(program)
        np.savetxt(given, values)
        printed = subprocess.check_output(["Rscript", source, given, *map(str, arguments)], text=True)
    return np.array(printed.split(), dtype=float)


def criterion(loadings):
    squares = loadings**2
    return (squares / squares.sum(axis=1, keepdims=True)).var(axis=0).sum()


def populations(n, k):
    """True loadings, from those that varimax finds at once to those with no structure to find."""
    rng = np.random.default_rng(0)
    yield "simple", np.eye(k)[np.arange(n) % k] * rng.uniform(0.5, 1.5, (n, 1))
    yield "overlapping", rng.normal(size=(n, k)) * (rng.random((n, k)) < 0.3)
    yield "none", rng.normal(size=(n, k))


def compare(name, truth, repeats):
    n, k = truth.shape
    rng = np.random.default_rng(1)
    X = rng.normal(size=(500, k)) @ truth.T + rng.normal(size=(500, n))
    model = factorfit.fit(X / X.std(axis=0), k)
    ours = seconds(lambda: model.rotate("varimax"), repeats)
    printed = in_r(VARIMAX, model.loadings, repeats)
    theirs, rotated = printed[0], printed[1:].reshape(n, k)
    print(
        f"| {name} | {1000 * ours:.1f} | {1000 * theirs:.1f} | {theirs / ours:.2f} "
        f"| {criterion(model.rotate('varimax').loadings):.8f} | {criterion(rotated):.8f} |"
    )


def compare_small(name, values, k):
    fit = factorfit.fit_cov if len(values) == values.shape[1] else factorfit.fit
    model = fit(values, k, min_uniqueness=0.005)
    fitting = seconds(lambda: fit(values, k, min_uniqueness=0.005), SMALL_REPEATS)
    varimax = seconds(lambda: model.rotate("varimax"), SMALL_REPEATS)
    oblimin = seconds(lambda: model.rotate("oblimin"), SMALL_REPEATS)
    both = seconds(lambda: fit(values, k, min_uniqueness=0.005).rotate("varimax"), SMALL_REPEATS)
    theirs, objective = in_r(FACTANAL, values, k, SMALL_REPEATS)
    print(
        f"| {name}, k = {k} | {1000 * fitting:.2f} | {varimax / fitting:.2f} | {oblimin / fitting:.2f} "
        f"| {theirs / both:.1f} | {2 * model.divergence - objective:.0e} |"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?")
    parser.add_argument("--n", type=int, default=5000)
    parser.add_argument("--k", type=int, default=20)
    parser.add_argument("--repeats", type=int, default=7)
    given = parser.parse_args()
    if not shutil.which("Rscript"):
        parser.error("Rscript is not on the PATH. Install R.")
    warnings.simplefilter("ignore", factorfit.FactorFitWarning)
    print("| Input | Fit, ms | Varimax / fit | Oblimin / fit | factanal / both | Objective less R's |")
    print("|---|---|---|---|---|---|")
    for name, k in (("harman74", 4), ("harman74", 5), ("harman23", 2), ("ability", 2), ("rubin_thayer", 4)):
        compare_small(name, np.asarray(getattr(factorfit.datasets, name)()), k)
    if given.file:
        rows = np.genfromtxt(given.file, delimiter=",", skip_header=1)
        compare_small(Path(given.file).stem, rows[~np.isnan(rows).any(axis=1)], 5)
    print(f"\nVarimax at n = {given.n}, k = {given.k}; median of {given.repeats} runs.\n")
    print("| Structure | factorfit, ms | R, ms | R / factorfit | factorfit's criterion | R's criterion |")
    print("|---|---|---|---|---|---|")
    for name, truth in populations(given.n, given.k):
        compare(name, truth, given.repeats)


if __name__ == "__main__":
    main()
