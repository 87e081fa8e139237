"""Analyse a questionnaire with gaps: choose k, fit, rotate, report, and score every respondent."""

import numpy as np
import pandas as pd
from files import command_line

import factorfit


def simulate():
    """800 people answer 18 items on three related traits, from 1 to 6, and skip one item in twelve."""
    rng = np.random.default_rng(0)
    traits = rng.multivariate_normal(np.zeros(3), 0.3 + 0.7 * np.eye(3), size=800)
    keys = rng.uniform(0.7, 1.2, 18) * np.tile([1, 1, 1, 1, -1, -1], 3)
    answers = np.round(3.5 + np.repeat(traits, 6, axis=1) * keys + rng.normal(size=(800, 18))).clip(1, 6)
    items = [f"{trait}{number}" for trait in ("calm", "social", "tidy") for number in range(1, 7)]
    return pd.DataFrame(answers, columns=items).mask(rng.random(answers.shape) < 1 / 12)


answers, out = command_line(__doc__, simulate)
print(f"{len(answers)} respondents, of whom {len(answers.dropna())} answered every item.\n")

# The fit uses every answer that was given: no row is dropped, and nothing is filled in beforehand.
selection = factorfit.select_k(answers, criterion="parallel")
model = selection.model.rotate("oblimin")
print(selection, model.summary(), sep="\n\n")

model.to_frame().to_csv(out / "loadings.csv")
model.scores(answers).to_csv(out / "scores.csv")
model.impute(answers).to_csv(out / "filled.csv")
selection.plot().figure.savefig(out / "parallel.png")
factorfit.plot.loadings(model).figure.savefig(out / "loadings.png")
print(f"\nResults are in {out}")
