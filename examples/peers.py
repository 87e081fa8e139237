"""Other estimates of a covariance, for the risk model to be judged against. They need scikit-learn."""

import numpy as np
from sklearn.covariance import ledoit_wolf
from sklearn.decomposition import PCA, FactorAnalysis


def peers(past, k, halflife):
    """Covariances by methods that take neither gaps nor weights: a gap gets the period's mean return."""
    weights = 0.5 ** (np.arange(len(past))[::-1] / halflife)
    rows = past.T.fillna(past.mean(axis=1)).T.to_numpy() * np.sqrt(weights / weights.mean())[:, None]
    _, roots, axes = np.linalg.svd(rows / np.sqrt(len(rows)), full_matrices=False)
    return {
        "scikit-learn": FactorAnalysis(k).fit(rows).get_covariance(),
        "probabilistic PCA": PCA(k, random_state=0).fit(rows).get_covariance(),
        "PCA with a diagonal": pca_with_diagonal(roots**2, axes, k),
        "Ledoit-Wolf": ledoit_wolf(rows, assume_centered=True)[0],
        "nonlinear shrinkage": nonlinear_shrinkage(roots**2, axes, len(rows)),
    }


def pca_with_diagonal(values, axes, k):
    """The first k principal components, and what they leave of each variance."""
    return (axes[:k].T * values[:k]) @ axes[:k] + np.diag(values[k:] @ axes[k:] ** 2)


def nonlinear_shrinkage(values, axes, periods):
    """Ledoit and Wolf's quadratic-inverse shrinkage of the eigenvalues (Bernoulli, 2022)."""
    kept = values > 1e-12 * values[0]
    inverses, axes, assets = 1 / values[kept], axes[kept], axes.shape[1]
    ratio = assets / periods
    width = (min(ratio, 1 / ratio) ** 2 / assets) ** 0.35
    # Its real part is Stein's shrinker, smoothed.
    transform = (inverses / (inverses * (1 - 1j * width) - inverses[:, None])).mean(axis=1)
    if len(inverses) == assets:
        shrunk, rest = 1 / (inverses * np.abs(1 - ratio + ratio * transform) ** 2), 0
    else:
        shrunk = 1 / (inverses * np.abs(transform) ** 2)
        rest = 1 / ((assets / len(inverses) - 1) * inverses.mean())
    matrix = (axes.T * (shrunk - rest)) @ axes + rest * np.eye(assets)
    return matrix * values.sum() / np.trace(matrix)
