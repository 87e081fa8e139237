"""Tables with gaps, a scorer for them, and lavaan's full-information fit."""

import csv
import shutil
import subprocess
import tempfile

import numpy as np

from . import public
from .inputs import planted_data

# lavaan is spared all that the fit does not need: rotation, standard errors, tests and the baseline model.
LAVAAN = """
if (!suppressMessages(require(lavaan))) quit()
arguments <- commandArgs(TRUE)
data <- read.csv(arguments[1], header = FALSE, na.strings = "nan")
factors <- paste0('efa("f")*f', seq_len(as.integer(arguments[2])), collapse = " + ")
model <- paste(factors, "=~", paste(names(data), collapse = " + "))
seconds <- Inf
for (repetition in 1:3) {
  timing <- system.time(fit <- cfa(model, data, missing = "ml", rotation = "none", se = "none",
                                   test = "none", h1 = FALSE, baseline = FALSE))
  seconds <- min(seconds, timing[["elapsed"]])
}
cat(seconds, format(as.numeric(logLik(fit)), digits = 15))
"""

# Scattered gaps with many factors, where a matrix for each row is most of an exact read.
MANY_FACTORS = [
    ("frey+30", 50),
    ("isolet+25", 35),
    ("olivetti+25", 50),
    ("sp500+30", 40),
    ("usps+25", 40),
]
# Here the likelihood has no maximum, and its tiny noise keeps the reads exact and in double.
UNBOUNDED = ("coil20+30", 35)


def best_known() -> dict[tuple[str, int], float]:
    table = public.FOLDER / "optima_gaps.csv"
    rows = csv.DictReader(table.read_text().splitlines() if table.is_file() else [])
    return {(row["name"], int(row["k"])): float(row["objective"]) for row in rows}


def load(name: str) -> tuple[np.ndarray, np.ndarray]:
    """A table with gaps, and the complete one. Real gaps are filled with means to make that.

    "usps+80" loses 80% at random, and in "sp500+late" a quarter of the variables start late.
    """
    source, _, pattern = name.partition("+")
    if not pattern:
        if source == "bfi":
            X = np.genfromtxt(public.FOLDER / "surveys" / "bfi.csv", delimiter=",", skip_header=1)
        else:
            X = np.load(public.FOLDER / "gaps" / f"{source}.npz")["X"].astype(float)
        return X, np.where(np.isnan(X), np.nanmean(X, axis=0), X)
    complete = planted_data(1000, 3000, 10) if source == "generated" else public.cleaned(source)
    X, rng = complete.copy(), np.random.default_rng(0)
    if pattern == "late":
        for column in range(0, X.shape[1], 4):
            X[: rng.integers(len(X) // 20, len(X) * 7 // 8), column] = np.nan
    else:
        X[rng.random(X.shape) < float(pattern) / 100] = np.nan
    return X, complete


def objective(X: np.ndarray, mean: np.ndarray, H: np.ndarray, d: np.ndarray) -> float:
    """The mean over rows of (log|Sigma| + x' inv(Sigma) x) / 2 on what each has, in observed units."""
    scale, k = np.nanstd(X, axis=0), H.shape[1]
    root = np.sqrt(np.maximum(d, 1e-13 * scale**2))
    whitened, total, rows = H / root[:, None], 0.0, X[np.isfinite(X).any(axis=1)]
    for row in (rows - mean) / root:
        seen = np.isfinite(row)
        # The last pivot is the residual of a ridge regression, which does not cancel as the noise vanishes.
        bordered = np.vstack([np.column_stack([whitened[seen], row[seen]]), np.eye(k, k + 1)])
        pivots = np.abs(np.linalg.qr(bordered, mode="r").diagonal())
        total += np.log(root[seen] / scale[seen]).sum() + np.log(pivots[:k]).sum() + pivots[k] ** 2 / 2
    return total / len(rows)


def lavaan(X: np.ndarray, k: int) -> tuple[float, float] | None:
    """Its least time inside R, and its log-likelihood. None if it is not installed."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(path := f"{folder}/x.csv", X, delimiter=",")
        words = subprocess.check_output(["Rscript", "-", path, str(k)], input=LAVAAN, text=True).split()
    return (float(words[0]), float(words[1])) if words else None
