"""Fit and rotate in Python, score in another program, and check that the numbers agree.

    python agree.py build/score_c

The program gets the model's file as its argument, and a row on each line of its input. For each row it prints
the scores and the log-density.
"""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import factorfit


def survey(rows: int) -> np.ndarray:
    """Three correlated traits of four items each, and a repeat of one item in other units."""
    rng = np.random.default_rng(0)
    traits = rng.multivariate_normal(np.zeros(3), 0.4 + 0.6 * np.eye(3), rows)
    items = 3 + np.repeat(traits, 4, axis=1) + rng.normal(size=(rows, 12))
    return np.column_stack([items, 100 - 20 * items[:, 5]])


def main(program: str) -> None:
    warnings.simplefilter("ignore", factorfit.DuplicateWarning)
    data = survey(510)
    model = factorfit.fit(data[:500], 3).rotate("oblimin")
    rows = data[500:]
    rows[0, 5] = rows[1, :3] = np.nan
    with tempfile.TemporaryDirectory() as folder:
        model.save(path := Path(folder, "model.npz"))
        text = "".join(" ".join(map(str, row)) + "\n" for row in rows.tolist())
        answer = subprocess.run([program, path], input=text, stdout=subprocess.PIPE, text=True, check=True)
    found = np.loadtxt(answer.stdout.splitlines())
    expected = np.column_stack([model.scores(rows), model.logpdf(rows)])
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)
    print(f"{found.size} numbers agree with Python's to {np.abs(found - expected).max():.0e}")


if __name__ == "__main__":
    main(sys.argv[1])
