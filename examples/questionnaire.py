"""Analyse ordinal items with gaps: choose k, rotate, report with errors, confirm, and score everyone."""

import numpy as np
import pandas as pd
from files import command_line, write

import factorfit


def simulate():
    """800 people answer 18 items on three related traits, from 1 to 6, and skip one item in twelve."""
    rng = np.random.default_rng(0)
    traits = rng.multivariate_normal(np.zeros(3), 0.3 + 0.7 * np.eye(3), size=800)
    keys = rng.uniform(0.7, 1.2, 18) * np.tile([1, 1, 1, 1, -1, -1], 3)
    answers = np.round(3.5 + np.repeat(traits, 6, axis=1) * keys + rng.normal(size=(800, 18))).clip(1, 6)
    items = [f"{trait}{number}" for trait in ("calm", "social", "tidy") for number in range(1, 7)]
    return pd.DataFrame(answers, columns=items).mask(rng.random(answers.shape) < 1 / 12)


def confirm(answers, k):
    """Half of the respondents put each item in a scale. Only the other half can test that."""
    is_held_out = np.random.default_rng(0).permutation(len(answers)) % 2 == 1
    explored = factorfit.fit_cov(factorfit.polychoric(answers[~is_held_out]), k).rotate("oblimin")
    scales = explored.to_frame().iloc[:, :k].abs().idxmax(axis=1).str.replace("F", "scale")
    return factorfit.fit_cov(factorfit.polychoric(answers[is_held_out]), 0, pattern=scales)


answers, out = command_line(__doc__, simulate)
print(f"{len(answers)} respondents, of whom {len(answers.dropna())} answered every item.\n")

# Each correlation uses every row that has its two items: none is dropped, and nothing is filled in.
items = factorfit.polychoric(answers)
selection = factorfit.select_k(items)
model = selection.model.rotate("oblimin")
errors = factorfit.bootstrap(model, answers)
print(items, selection, errors.summary(sort=True, cut=0.2), sep="\n\n")

write(errors.to_frame(), out / "loadings.csv")
write(errors.to_frame("phi"), out / "factor_correlations.csv")
write(model.to_frame("covariance"), out / "fitted_correlations.csv")
selection.plot().figure.savefig(out / "choice_of_k.png")
errors.plot().figure.savefig(out / "intervals.png")
factorfit.plot.loadings(model).figure.savefig(out / "loadings.png")

# The same fit can also be read as one general trait, and groups of items that share more than it.
if selection.k >= 3:
    write(model.rotate("bifactor").to_frame(), out / "bifactor.csv")

if selection.k:
    confirmed = confirm(answers, selection.k)
    omega = confirmed.reliability()
    omega = pd.Series(omega.factors | {"all items": omega.total}, name="omega")
    print("\nThe scales, confirmed on held-out respondents", confirmed.summary(sort=True), sep="\n\n")
    print("\nOmega", omega.to_string(float_format="{:.2f}".format), sep="\n")
    write(confirmed.to_frame(), out / "confirmed.csv")
    write(omega, out / "omega.csv")

# The model reads each answer as an interval between two of its thresholds.
scores, uncertainty = model.scores(answers), model.scores_se(answers)
write(pd.concat([scores, uncertainty.add_suffix("_se")], axis=1), out / "scores.csv")
write(model.impute(answers), out / "filled.csv")

# A second opinion on k. With many respondents it keeps minor factors too.
held_out = factorfit.select_k(answers, min(selection.k + 3, answers.shape[1] - 1), criterion="held_out")
held_out.plot().figure.savefig(out / "held_out.png")
print(f"\n{held_out}\n\nResults are in {out}")
