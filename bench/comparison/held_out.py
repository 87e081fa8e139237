"""How well each estimate of the covariance predicts rows that it has not seen."""

import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

import factorfit

from .report import table
from .scoring import objective

HEADING = "## Held-out likelihood\n"
FACTORS, SHOWN = (5, 10, 20), 10
# A loss closer than this to another, for each variable, is a tie.
TIE = 1e-6

INTRODUCTION = """\
`python bench/compare.py --parts held-out` writes this section. Each estimate is fitted to a random two
thirds of the rows, standardised, without the columns that are constant or copies there. One numpy scorer
gives the density of the other rows. "shrunk" is `shrinkage="auto"`, which sees only the first rows, and ρ
is its choice. The peers are scikit-learn's `FactorAnalysis` with its defaults, probabilistic PCA with the
same k, and Ledoit and Wolf's estimate, which has no k. The cost is the time of "shrunk" in plain fits, on
one thread: {median:.1f} at the median, and at most {most:.1f}.
"""

Estimate = tuple[np.ndarray, np.ndarray]


@dataclass
class Prediction:
    name: str
    shape: tuple[int, int]
    k: int
    shrinkage: float
    cost: float  # in plain fits
    losses: dict[str, float]


def split(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two thirds of the rows and the rest, standardised by the first, on the columns distinct there."""
    order = np.random.default_rng(0).permutation(len(X))
    train, test = X[order[len(X) // 3 :]], X[order[: len(X) // 3]]
    survey = factorfit.fit(train, 0)
    keep = np.ptp(train, axis=0) > 0
    keep[[copy for group in survey.duplicates for copy in group[1:]]] = False
    mean, scale = survey.mean[keep], np.sqrt(survey.noise_variance[keep])
    return tuple(np.ascontiguousarray((rows[:, keep] - mean) / scale) for rows in (train, test))


def scikit_learn(train: np.ndarray, k: int) -> Estimate:
    from sklearn.decomposition import FactorAnalysis

    fitted = FactorAnalysis(k).fit(train)
    return fitted.components_.T, fitted.noise_variance_


def probabilistic_pca(values: np.ndarray, vectors: np.ndarray, k: int) -> Estimate:
    n = len(vectors)
    noise = values[k:].sum() / (n - k)
    return vectors[:, :k] * np.sqrt(values[:k] - noise), np.full(n, noise)


def ledoit_wolf(train: np.ndarray, values: np.ndarray, vectors: np.ndarray) -> Estimate:
    from sklearn.covariance import ledoit_wolf_shrinkage

    share = ledoit_wolf_shrinkage(train)
    return vectors * np.sqrt((1 - share) * values), np.full(len(vectors), share)


def timed(fit: Callable[[], factorfit.FactorModel]) -> tuple[factorfit.FactorModel, float]:
    """The least processor time of up to three runs."""
    times: list[float] = []
    while len(times) < 3 and sum(times) < 0.5:
        start = time.process_time()
        model = fit()
        times.append(time.process_time() - start)
    return model, min(times)


def predictions(name: str, X: np.ndarray) -> Iterator[Prediction]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        train, test = split(X)
        _, roots, vectors = np.linalg.svd(train, full_matrices=False)
        spectrum = roots**2 / len(train), vectors.T
        loss = partial(objective, test, "data")
        unstructured = loss(*ledoit_wolf(train, *spectrum))
        for k in (k for k in FACTORS if k < len(train) - 1):
            plain, plain_time = timed(partial(factorfit.fit, train, k, n_threads=1))
            shrunk, shrunk_time = timed(partial(factorfit.fit, train, k, n_threads=1, shrinkage="auto"))
            losses = {
                "plain": loss(plain.loadings, plain.noise_variance),
                "shrunk": loss(shrunk.loadings, shrunk.noise_variance),
                "scikit-learn": loss(*scikit_learn(train, k)),
                "probabilistic PCA": loss(*probabilistic_pca(*spectrum, k)),
                "Ledoit–Wolf": unstructured,
            }
            yield Prediction(name, train.shape, k, shrunk.shrinkage, shrunk_time / plain_time, losses)


def section(rows: list[Prediction]) -> str:
    def is_no_worse(row: Prediction, peers: list[str]) -> bool:
        return row.losses["shrunk"] <= min(row.losses[peer] for peer in peers) + TIE * row.shape[1]

    peers = [name for name in rows[0].losses if name != "shrunk"]
    rivals = {peer: [peer] for peer in peers} | {"Both plain and scikit-learn": ["plain", "scikit-learn"]}
    wins = [
        [title, f"{sum(is_no_worse(row, own) for row in rows)} of {len(rows)}"]
        for title, own in rivals.items()
    ]
    others = [name for name in rows[0].losses if name != "plain"]
    cases = [
        [
            row.name,
            "{} × {}".format(*row.shape),
            f"{row.shrinkage:g}",
            f"{row.cost:.1f}",
            *(f"{row.losses[name] - row.losses['plain']:+.4g}" for name in others),
        ]
        for row in rows
        if row.k == SHOWN
    ]
    costs = [row.cost for row in rows]
    return "\n".join([
        HEADING,
        INTRODUCTION.format(median=np.median(costs), most=max(costs)),
        table(['`shrinkage="auto"` is no worse than', "Cases"], wins),
        "Each figure is the change in the mean negative log-density of a held-out row, from that of the\n"
        f"plain fit, at k = {SHOWN}. Lower is better. The counts above are over k = 5, 10 and 20.\n",
        table(["Data", "Rows × variables", "ρ", "Cost", *others], cases),
    ])  # fmt: skip
