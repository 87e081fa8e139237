"""Full-information ML on bfi with five factors, beside lavaan. Needs R with lavaan, and ../shared/data.

python bench/missing_data.py
"""

import subprocess
import time
import warnings
from pathlib import Path

import numpy as np

import factorfit

SURVEYS = Path(__file__).resolve().parents[2] / "shared" / "data" / "surveys"
FACTORS, REPEATS = 5, 5

# lavaan is spared all that the fit does not need: rotation, standard errors, tests and the baseline model.
LAVAAN = """
suppressMessages(library(lavaan))
arguments <- commandArgs(TRUE)
data <- read.csv(arguments[1])
factors <- paste0('efa("f")*f', seq_len(as.integer(arguments[2])), collapse = " + ")
model <- paste(factors, "=~", paste(names(data), collapse = " + "))
seconds <- Inf
for (repetition in seq_len(as.integer(arguments[3]))) {
  timing <- system.time(fit <- cfa(model, data, missing = "ml", rotation = "none", se = "none",
                                   test = "none", h1 = FALSE, baseline = FALSE))
  seconds <- min(seconds, timing[["elapsed"]])
}
cat(seconds, format(as.numeric(logLik(fit)), digits = 15), as.character(packageVersion("lavaan")))
"""


def time_factorfit(X, k):
    seconds = np.inf
    for _ in range(REPEATS):
        start = time.perf_counter()
        model = factorfit.fit(X, k)
        seconds = min(seconds, time.perf_counter() - start)
    return seconds, model


def report(name, X, k):
    seconds, model = time_factorfit(X, k)
    print(
        f"{name}, k = {k}: factorfit {1000 * seconds:.1f} ms, {model.stop_reason} in {model.n_iter} steps, "
        f"log-likelihood {model.statistics.log_likelihood:.5f}"
    )
    return seconds


def read(name):
    return np.genfromtxt(SURVEYS / f"{name}.csv", delimiter=",", skip_header=1)


def planted_with_gaps(rows, n, k, share):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, k)) @ rng.normal(size=(k, n)) + rng.normal(size=(rows, n))
    return np.where(rng.random(X.shape) < share, np.nan, X)


def main():
    warnings.simplefilter("ignore", factorfit.HeywoodWarning)
    ours = report("bfi", read("bfi"), FACTORS)
    command = ["Rscript", "-", str(SURVEYS / "bfi.csv"), str(FACTORS), str(REPEATS)]
    seconds, likelihood, version = subprocess.check_output(command, input=LAVAAN, text=True).split()
    print(
        f"bfi, k = {FACTORS}: lavaan {version} {1000 * float(seconds):.0f} ms, "
        f"log-likelihood {float(likelihood):.5f}, {float(seconds) / ours:.0f} times as long"
    )
    report("msq", read("msq"), FACTORS)
    report("1000 x 3000, 10% gaps", planted_with_gaps(1000, 3000, 10, 0.1), 10)


if __name__ == "__main__":
    main()
