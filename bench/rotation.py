"""Time varimax beside R's on the same loadings, and give each side's criterion (higher is better).

    python bench/rotation.py

Both use Kaiser normalisation and their defaults. R is timed inside R, so its start-up is not counted.
"""

import argparse
import shutil
import subprocess
import tempfile
import timeit
from pathlib import Path

import numpy as np

import factorfit

R_PROGRAM = """
given <- commandArgs(TRUE)
A <- as.matrix(read.table(given[1]))
seconds <- replicate(as.integer(given[3]), {
    start <- Sys.time()
    varimax(A)
    as.numeric(Sys.time() - start, units = "secs")
})
write.table(unclass(varimax(A)$loadings), given[2], row.names = FALSE, col.names = FALSE)
cat(median(seconds))
"""


def criterion(loadings):
    squares = loadings**2
    return (squares / squares.sum(axis=1, keepdims=True)).var(axis=0).sum()


def populations(n, k):
    """True loadings, from those that varimax finds at once to those with no structure to find."""
    rng = np.random.default_rng(0)
    yield "simple", np.eye(k)[np.arange(n) % k] * rng.uniform(0.5, 1.5, (n, 1))
    yield "overlapping", rng.normal(size=(n, k)) * (rng.random((n, k)) < 0.3)
    yield "none", rng.normal(size=(n, k))


def time_r(loadings, repeats):
    with tempfile.TemporaryDirectory() as folder:
        program, given, rotated = (Path(folder, name) for name in ("varimax.R", "in.txt", "out.txt"))
        program.write_text(R_PROGRAM)
        np.savetxt(given, loadings)
        seconds = subprocess.check_output(["Rscript", program, given, rotated, str(repeats)], text=True)
        return float(seconds), np.loadtxt(rotated)


def compare(name, truth, repeats):
    n, k = truth.shape
    rng = np.random.default_rng(1)
    X = rng.normal(size=(500, k)) @ truth.T + rng.normal(size=(500, n))
    model = factorfit.fit(X / X.std(axis=0), k)
    ours = np.median(timeit.repeat(lambda: model.rotate("varimax"), number=1, repeat=repeats))
    theirs, rotated = time_r(model.loadings, repeats)
    print(
        f"| {name} | {1000 * ours:.1f} | {1000 * theirs:.1f} | {theirs / ours:.2f} "
        f"| {criterion(model.rotate('varimax').loadings):.8f} | {criterion(rotated):.8f} |"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n", type=int, default=5000)
    parser.add_argument("--k", type=int, default=20)
    parser.add_argument("--repeats", type=int, default=7)
    given = parser.parse_args()
    if not shutil.which("Rscript"):
        parser.error("Rscript is not on the PATH. Install R.")
    print(f"Varimax at n = {given.n}, k = {given.k}; median of {given.repeats} runs.\n")
    print("| Structure | factorfit, ms | R, ms | R / factorfit | factorfit's criterion | R's criterion |")
    print("|---|---|---|---|---|---|")
    for name, truth in populations(given.n, given.k):
        compare(name, truth, given.repeats)


if __name__ == "__main__":
    main()
