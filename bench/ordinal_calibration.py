"""How often the test of fit rejects a true model of ordinal items at the 5% level.

python bench/ordinal_calibration.py [samples]
"""

import sys
import warnings

import numpy as np

import factorfit

FIVE = [-1, 0, 0.4, 1.3]
# Rows, items for each of three factors, thresholds, the share of gaps, and the spread of the log-weights.
CASES = {
    "Two even levels": (500, 6, [0], 0, 0),
    "Two levels, 16% in one": (500, 6, [1], 0, 0),
    "Three levels": (500, 6, [-0.5, 0.8], 0, 0),
    "Four levels": (500, 6, [-1, 0, 0.9], 0, 0),
    "Five levels": (500, 6, FIVE, 0, 0),
    "Five levels, 30% gaps": (500, 6, FIVE, 0.3, 0),
    "Five levels, lognormal weights": (500, 6, FIVE, 0, 0.8),
    "Two levels, 16% in one, 300 rows of 30 items": (300, 10, [1], 0, 0),
}


def main(samples: int) -> None:
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    print("| Answers | Rejected | Mean RMSEA |\n|---|---|---|")
    for name, (rows, size, cuts, gaps, spread) in CASES.items():
        loadings = 0.7 * np.repeat(np.eye(3), size, axis=0)
        truth, found = factorfit.FactorModel.from_parameters(loadings, np.full(3 * size, 0.51)), []
        for _ in range(samples):
            answers = np.searchsorted(cuts, truth.sample(rows, seed=rng)).astype(float)
            answers[rng.random(answers.shape) < gaps] = np.nan
            items = factorfit.polychoric(answers, weights=rng.lognormal(0, spread, rows))
            statistics = factorfit.fit_cov(items, 3).statistics
            found.append((statistics.p_value < 0.05, statistics.rmsea))
        rejected, rmsea = np.mean(found, axis=0)
        print(f"| {name} | {rejected:.1%} | {rmsea:.3f} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 500)
