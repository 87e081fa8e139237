"""Leading eigenvalues of a sample's correlation matrix, and of matrices of pure noise."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._ground import _core
from .._ground.memory import require_memory
from .simulation import cut_into_levels, wishart_root

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .._ground.types import Floats, Positions
    from .._input.ordinal.result import Polychoric
    from .._input.sample import Sample

_LARGEST_DENSE = 1000
_MAX_BLOCKS = 30
_TOLERANCE = 1e-7
# Multiplications in one simulated correlation matrix, beyond which its spectrum is drawn directly.
_LARGEST_SIMULATION = 3e8


def leading_eigenvalues(sample: Sample, n: int, count: int) -> Floats:
    """The `count` largest, falling. For large n they come from a block Krylov space."""
    width = count + 8
    if n <= max(_LARGEST_DENSE, 8 * width):
        return _largest(sample.correlation(), count)
    block = sample.multiply(np.random.default_rng(0).standard_normal((n, width)))
    basis, projected, values = np.empty((n, 0)), np.empty((0, 0)), np.zeros(count)
    for _ in range(min(_MAX_BLOCKS, n // width)):
        require_memory(16.0 * n * (basis.shape[1] + 4 * width), f"Finding {count} eigenvalues")
        for _ in range(2):
            block = np.linalg.qr(block - basis @ (basis.T @ block))[0]
        basis = np.hstack([basis, block])
        block = sample.multiply(block)
        projected = np.pad(projected, (0, width))
        projected[-width:] = block.T @ basis
        values, before = _largest(projected, count), values
        if np.allclose(values, before, rtol=_TOLERANCE, atol=1e-12 * values[0]):
            break
    return values


def filled_eigenvalues(data: Floats, count: int) -> Floats:
    """The same for data whose columns all vary, with each gap at its column's mean."""
    centred = np.nan_to_num(data - np.nanmean(data, axis=0), copy=False)
    centred /= np.abs(centred).max(axis=0)
    return _of_root(centred, count)


def noise_eigenvalues(
    n_obs: int, n: int, count: int, rng: np.random.Generator, gaps: NDArray[np.bool_] | None = None
) -> Floats:
    """One draw of the leading eigenvalues for `n` independent normal variables, with the given gaps."""
    rank = min(n_obs - 1, n)
    if gaps is not None and gaps.size * rank <= _LARGEST_SIMULATION:
        return filled_eigenvalues(np.where(gaps, np.nan, rng.standard_normal(gaps.shape)), count)
    if rank * rank * n > _LARGEST_SIMULATION:
        return _wishart_edge(n_obs - 1, n, count, rng)
    return _of_root(wishart_root(n_obs - 1, n, rng), count)


def ordinal_eigenvalues(
    items: Polychoric,
    keep: Positions,
    n_obs: float,
    count: int,
    n_draws: int,
    rng: np.random.Generator,
    n_threads: int,
) -> tuple[Floats, list[Floats]]:
    """Those of the matrix before any repair, and of independent items with the same thresholds and gaps."""
    gaps = np.unpackbits(items._gaps, axis=1)[:, keep].astype(bool)
    thresholds = [items.thresholds[j] for j in keep]
    # The record of gaps may differ in size from the sample, and chance correlations fall as 1 / sqrt(rows).
    weakening, draws = np.sqrt(len(gaps) / n_obs), []
    for _ in range(n_draws):
        noise = cut_into_levels(rng.standard_normal(gaps.shape[::-1]).T, thresholds)
        noise[gaps] = np.nan
        matrix = _core.polychoric(noise, None, items.ordinal[keep].tolist(), n_threads).matrix
        draws.append(1 + (_largest(matrix, count) - 1) * weakening)
    return _largest(items.matrix[np.ix_(keep, keep)], count), draws


def _wishart_edge(df: int, n: int, count: int, rng: np.random.Generator) -> Floats:
    """Leading eigenvalues of a sample covariance, which at this size are those of its correlation.

    A Gaussian matrix has the singular values of a bidiagonal one with independent chi entries, and the
    largest are settled by its first few hundred rows.
    """
    short, long = sorted((df, n))
    size = min(short, int((6 + (5 * count) ** (2 / 3)) * short ** (1 / 3)))
    steps = np.arange(size)
    root = np.diag(np.sqrt(rng.chisquare(long - steps)))
    root += np.diag(np.sqrt(rng.chisquare(short - steps[1:])), -1)
    return _largest(root @ root.T, count) / df


def _of_root(root: Floats, count: int) -> Floats:
    root = root / np.linalg.norm(root, axis=0)
    return _largest(root @ root.T if len(root) < root.shape[1] else root.T @ root, count)


def _largest(matrix: Floats, count: int) -> Floats:
    """From the lower triangle; zeros make up the number."""
    values = np.maximum(np.linalg.eigvalsh(matrix)[::-1][:count], 0.0)
    return np.pad(values, (0, count - len(values)))
