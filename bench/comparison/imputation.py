"""How well each method fills cells that it has not seen."""

import contextlib
import io
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np

import factorfit

from .report import table

HEADING = "## Imputation\n"
SHARES = (0.1, 0.3, 0.5)
# mofapy2 takes seconds where the others take a tenth, so it gets only the tables that it is made for.
OMICS = ("brca_omics", "colon", "leukemia", "lymphoma", "nci60", "srbct")
MOFA_FACTORS = 10

INTRODUCTION = """\
`python bench/compare.py --parts imputation` writes this section. Each table is cut at random to at most 300
rows and 1500 variables, and 10%, 30% or 50% of its cells are hidden. The figure is R² on those cells: 0 is as
good as column means, and 1 is perfect. Each variable counts alike, except in "raw units".

factorfit is `fit(X).impute(X)`, with nothing chosen. softImpute (Mazumder, Hastie and Tibshirani, 2010) is
our own numpy version, with no limit on its rank, and its penalty chosen on a further tenth of the cells.
mofapy2 has {factors} factors and runs on the omics tables. All have one thread.
"""


@dataclass
class Filling:
    name: str
    shape: tuple[int, int]
    share: float
    k: int
    # For each method: R² of the standardised variables, R² in raw units, and seconds.
    scores: dict[str, tuple[float, float, float]]


def cut(X: np.ndarray, rows: int = 300, variables: int = 1500) -> np.ndarray:
    rng = np.random.default_rng(0)
    X = X[np.sort(rng.permutation(len(X))[:rows])]
    X = X[:, np.ptp(X, axis=0) > 0]
    return np.ascontiguousarray(X[:, np.sort(rng.permutation(X.shape[1])[:variables])])


def _thresholded(z: np.ndarray, seen: np.ndarray, penalty: float, fit: np.ndarray) -> np.ndarray:
    """Fills the gaps and shrinks the singular values in turn, with momentum."""
    last = fit
    for step in range(40):
        filled = np.where(seen, z, fit + np.float32(step / (step + 3)) * (fit - last))
        squares, vectors = np.linalg.eigh((filled @ filled.T).astype(float))
        kept = squares > penalty**2
        vectors, shares = vectors[:, kept].astype("f"), (1 - penalty / np.sqrt(squares[kept])).astype("f")
        last, fit = fit, (vectors * shares) @ (vectors.T @ filled)
        if ((fit - last) ** 2).sum() < 2e-5 * (fit**2).sum():
            break
    return fit


def soft_impute(z: np.ndarray) -> np.ndarray:
    seen, z = ~np.isnan(z), np.nan_to_num(z).astype("f")
    held = seen & (np.random.default_rng(2).random(z.shape) < 0.1)
    used = seen & ~held
    penalty, fit = np.linalg.norm(z * used, 2), np.zeros_like(z)
    best = (z[held] ** 2).mean(), penalty, fit
    for _ in range(16):
        penalty *= 0.62
        fit = _thresholded(z, used, penalty, fit)
        if (error := ((fit - z)[held] ** 2).mean()) > best[0]:
            break
        best = error, penalty, fit
    return _thresholded(z, seen, *best[1:])


def mofa(z: np.ndarray) -> np.ndarray:
    from mofapy2.run.entry_point import entry_point

    with contextlib.redirect_stdout(io.StringIO()):
        run = entry_point()
        run.set_data_matrix([[z.copy()]], likelihoods=["gaussian"])
        run.set_model_options(factors=MOFA_FACTORS)
        run.set_train_options(seed=0, quiet=True)
        run.build()
        run.run()
    return run.model.nodes["Z"].getExpectation() @ run.model.nodes["W"].getExpectation()[0].T


def filling(name: str, X: np.ndarray, share: float) -> Filling:
    X = cut(X)
    gapped = np.where(np.random.default_rng(1).random(X.shape) < share, np.nan, X)
    varies = np.nanmax(gapped, axis=0) > np.nanmin(gapped, axis=0)
    X, gapped = X[:, varies], np.ascontiguousarray(gapped[:, varies])
    hidden, mean, scale = np.isnan(gapped), np.nanmean(gapped, axis=0), np.nanstd(gapped, axis=0)
    models = []

    def ours(z: np.ndarray) -> np.ndarray:
        models.append(factorfit.fit(z, n_threads=1))
        return models[-1].impute(z)

    def score(method: Callable[[np.ndarray], np.ndarray]) -> tuple[float, float, float]:
        start = time.process_time()
        filled = mean + scale * method((gapped - mean) / scale)
        seconds = time.process_time() - start
        errors, plain = ((((guess - X) * hidden) ** 2).sum(axis=0) for guess in (filled, mean))
        weights = 1 / X.var(axis=0)
        return 1 - errors @ weights / (plain @ weights), 1 - errors.sum() / plain.sum(), seconds

    methods = {"factorfit": ours, "softImpute": soft_impute}
    if name in OMICS and find_spec("mofapy2"):
        methods["mofapy2"] = mofa
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        scores = {title: score(method) for title, method in methods.items()}
    return Filling(name, X.shape, share, models[0].loadings.shape[1], scores)


def section(rows: list[Filling]) -> str:
    methods = list(dict.fromkeys(method for row in rows for method in row.scores))
    summary = []
    for peer in methods[1:]:
        ours, theirs = (
            np.array([r.scores[m] for r in rows if peer in r.scores]) for m in ("factorfit", peer)
        )
        means = [f"{ours[:, j].mean():.3f} and {theirs[:, j].mean():.3f}" for j in range(2)]
        speed = np.exp(np.log(theirs[:, 2] / ours[:, 2]).mean())
        summary.append([peer, *means, f"{(ours[:, 0] > theirs[:, 0]).sum()} of {len(ours)}", f"{speed:.0f}×"])
    cases = [
        [row.name, "{} × {}".format(*row.shape), f"{row.share:.0%}", str(row.k)]
        + [f"{round(row.scores[method][0], 3) + 0:.3f}" if method in row.scores else "" for method in methods]
        for row in rows
    ]
    return "\n".join([
        HEADING,
        INTRODUCTION.format(factors=MOFA_FACTORS),
        table(["factorfit and", "Mean R²", "In raw units", "Better on", "Faster by"], summary),
        table(["Data", "Rows × variables", "Hidden", "k found", *methods], cases),
    ])  # fmt: skip
