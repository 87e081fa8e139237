"""Find the factors in a table with far more variables than rows, such as gene expression."""

import numpy as np
import pandas as pd
from files import command_line, write

import factorfit


def simulate():
    """80 samples of 5000 genes. Four programmes drive 500 genes each, and the rest are noise."""
    rng = np.random.default_rng(0)
    loadings = np.zeros((5000, 4))
    loadings[rng.permutation(5000)[:2000], np.arange(2000) % 4] = rng.uniform(0.6, 1.5, 2000)
    values = rng.normal(size=(80, 4)) @ loadings.T + rng.normal(size=(80, 5000))
    return pd.DataFrame(values * rng.lognormal(size=5000)).add_prefix("gene")


data, out = command_line(__doc__, simulate)

# Maximum likelihood would overfit so few rows. The prior keeps the factors that stand clear of the noise.
model = factorfit.select_k(data, prior=True).model.rotate("varimax")
# No chi-square test exists for so few rows, but held-out ones give a second opinion on k.
selection = factorfit.select_k(data, criterion="held_out")
print(model.summary(max_rows=12), selection, sep="\n\n")

write(model.to_frame(), out / "loadings.csv")
write(model.scores(data), out / "scores.csv")
selection.plot().figure.savefig(out / "held_out.png")
if model.loadings.any():
    factorfit.plot.loadings(model).figure.savefig(out / "loadings.png")
else:
    print("\nNo factor stands clear of the noise.")
print(f"\nResults are in {out}")
