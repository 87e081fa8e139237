"""Time fits with named factors beside lavaan, mfmodel and a plain fit, with each side's objective.

    python bench/named.py lavaan 25 60 135    # numbers of items
    python bench/named.py free sp500.npz side/sp500.npz
    python bench/named.py tree

Each time is the best of several whole calls. R is timed inside R. mfmodel runs if it can be imported.
"""

import argparse
import contextlib
import io
import resource
import subprocess
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import factorfit

ITEMS_IN_SCALE, RESPONDENTS = 5, 1000
# lavaan's errors need a matrix over pairs of items, which takes 6 GB here.
MOST_ITEMS_FOR_ERRORS = 135
R_PROGRAM = """
suppressMessages(library(lavaan))
given <- commandArgs(TRUE)
rows <- read.table(given[1])
scales <- split(names(rows), (seq_along(rows) - 1) %/% as.integer(given[2]))
model <- paste0("f", names(scales), " =~ ", sapply(scales, paste, collapse = " + "), collapse = "\\n")
timed <- function(se) {
    best <- Inf
    for (run in 1:3) {
        best <- min(best, system.time(fit <<- cfa(model, rows, std.lv = TRUE, se = se))[["elapsed"]])
        if (best > 1) break
    }
    best
}
estimates <- timed("none")
cat(estimates, if (given[3] == "True") timed("standard") - estimates else "nan", fitMeasures(fit, "chisq"))
"""


def timed(work, budget=1.0):
    """The result, and the best time within a budget of seconds."""
    times = []
    while sum(times) < budget and len(times) < 20:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return result, min(times)


def objective(rows, sigma):
    scale = rows.std(axis=0)
    sigma, units = sigma / np.outer(scale, scale), (rows - rows.mean(axis=0)) / scale
    return (np.linalg.slogdet(sigma)[1] + np.vdot(units.T, np.linalg.solve(sigma, units.T)) / len(rows)) / 2


def questionnaire(n):
    rng, labels = np.random.default_rng(n), np.arange(n) // ITEMS_IN_SCALE
    traits = rng.normal(size=(RESPONDENTS, labels[-1] + 1)) + 0.6 * rng.normal(size=(RESPONDENTS, 1))
    return traits[:, labels] * rng.uniform(0.5, 1, n) + rng.normal(size=(RESPONDENTS, n)), labels


def in_lavaan(rows):
    """Seconds for the estimates, further seconds for the errors, and the chi-square."""
    with tempfile.TemporaryDirectory() as folder:
        program, data = Path(folder, "fit.R"), Path(folder, "rows.txt")
        program.write_text(R_PROGRAM)
        np.savetxt(data, rows)
        flags = str(ITEMS_IN_SCALE), str(rows.shape[1] <= MOST_ITEMS_FOR_ERRORS)
        return map(float, subprocess.check_output(["Rscript", program, data, *flags], text=True).split())


def beside_lavaan(sizes):
    for n in map(int, sizes):
        rows, labels = questionnaire(n)
        model, fitting = timed(partial(factorfit.fit, rows, 0, pattern=labels), 0.3)
        _, errors = timed(partial(factorfit.standard_errors, model), 0.3)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
        print(f"{n} items: fit {fitting:.4f} s, errors {errors:.4f} s, process at most {peak:.0f} MB")
        print(f"  chi-square {model.statistics.chi_square:.3f}", flush=True)
        their_fit, their_errors, chi_square = in_lavaan(rows)
        print(
            f"  lavaan: fit {their_fit:.3f} s ({their_fit / fitting:.0f}x), errors {their_errors:.3f} s "
            f"({their_errors / errors:.0f}x), chi-square {chi_square:.3f}"
        )


def in_mfmodel(rows, labels, k):
    """It wants standardised variables in the order of their groups. Its start here is from their SVD."""
    import mfmodel

    order, n = np.argsort(labels, kind="stable"), len(labels)
    units = ((rows - rows.mean(axis=0)) / rows.std(axis=0))[:, order]
    edges = np.append(np.unique(labels[order], return_index=True)[1], n)
    levels = {"pi": np.arange(n), "pi_inv": np.arange(n), "lk": [np.array([0, n]), edges]}
    with contextlib.redirect_stdout(io.StringIO()):
        (model, _), seconds = timed(partial(mfmodel.fit, units, np.array([k, 1, 1]), levels, "Y"), 15)
    same_group = labels[order][:, None] == labels[order]
    sigma = model.F[:, :k] @ model.F[:, :k].T + same_group * np.outer(model.F[:, k], model.F[:, k])
    return seconds, objective(units, sigma + np.diag(model.D))


def beside_free_factors(files, k=5):
    rows, sectors = np.load(files[0])["X"].astype(float), np.load(files[1])["sector"]
    _, plain = timed(partial(factorfit.fit, rows, k + len(set(sectors))))
    print(f"{k + len(set(sectors))} free factors: {plain:.4f} s")
    for name, options in {
        "exposures": {"exposures": sectors},
        "pattern": {"pattern": sectors},
        "uncorrelated pattern": {"pattern": sectors, "correlated": False},
    }.items():
        model, seconds = timed(partial(factorfit.fit, rows, k, **options))
        value = objective(rows, model.covariance())
        print(
            f"{name} and {k} free: {seconds:.4f} s ({seconds / plain:.1f}x), {value:.6f}, {model.stop_reason}"
        )
    with contextlib.suppress(ImportError):
        theirs, value = in_mfmodel(rows, sectors, k)
        print(f"mfmodel, uncorrelated pattern: {theirs:.3f} s ({theirs / seconds:.0f}x), {value:.6f}")


def tree(_, n=5000, count=300):
    """Each variable has one factor on each level, so all the trees have as many free loadings."""
    rng = np.random.default_rng(0)
    for levels in ((1, 4, 20), (1, 7, 42), (1, 9, 90), (1, 10, 190)):
        pattern = np.hstack([np.eye(groups, dtype=bool)[np.arange(n) * groups // n] for groups in levels])
        loadings = pattern * rng.uniform(0.3, 0.8, pattern.shape)
        rows = rng.normal(size=(count, sum(levels))) @ loadings.T + rng.normal(size=(count, n))
        model, seconds = timed(partial(factorfit.fit, rows, 0, pattern=pattern, correlated=False))
        print(
            f"{sum(levels)} factors: {seconds:.2f} s, {model.n_iter} steps, {model.n_products} products, "
            f"{1e3 * seconds / model.n_products:.1f} ms a product, {model.stop_reason}"
        )


if __name__ == "__main__":
    parts = {"lavaan": beside_lavaan, "free": beside_free_factors, "tree": tree}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("inputs", nargs="*")
    given = parser.parse_args()
    warnings.simplefilter("ignore", factorfit.HeywoodWarning)
    parts[given.part](given.inputs)
