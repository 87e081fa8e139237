"""Leading eigenvalues of a sample's correlation matrix, and of matrices of pure noise."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._ground.memory import require_memory
from .simulation import wishart_root

if TYPE_CHECKING:
    from .._ground.types import Floats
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
        return largest_eigenvalues(sample.correlation(), count)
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
        values, before = largest_eigenvalues(projected, count), values
        if np.allclose(values, before, rtol=_TOLERANCE, atol=1e-12 * values[0]):
            break
    return values


def filled_eigenvalues(
    data: Floats,
    count: int,
    weights: Floats | None = None,
    center: bool = True,
    filling: tuple[Floats, Floats] | None = None,
) -> Floats:
    """The same for data with each gap at its column's mean. The values alone set each column's scale.

    `filling` is the data with other values in its gaps, and the mean that goes with those.
    """
    shares = np.ones(len(data)) if weights is None else weights / weights.max()
    seen, roots = ~np.isnan(data), np.sqrt(shares)[:, np.newaxis]
    values = np.where(seen, data, 0.0)
    if center:
        values -= seen * (shares @ values / _or_one(shares @ seen))
    unit = _or_one(np.abs(values).max(axis=0))
    values *= roots / unit
    lengths = _or_one(np.linalg.norm(values, axis=0))
    if filling is not None:
        values = (filling[0] - filling[1]) * (roots / unit)
    return _of_root(values / lengths, count)


def noise_eigenvalues(n_obs: int, n: int, count: int, rng: np.random.Generator) -> Floats:
    """One draw of the leading eigenvalues for `n` independent normal variables."""
    rank = min(n_obs - 1, n)
    if rank * rank * n > _LARGEST_SIMULATION:
        return _wishart_edge(n_obs - 1, n, count, rng)
    root = wishart_root(n_obs - 1, n, rng)
    return _of_root(root / np.linalg.norm(root, axis=0), count)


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
    return largest_eigenvalues(root @ root.T, count) / df


def _or_one(sizes: Floats) -> Floats:
    return np.where(sizes > 0, sizes, 1.0)


def _of_root(root: Floats, count: int) -> Floats:
    return largest_eigenvalues(root @ root.T if len(root) < root.shape[1] else root.T @ root, count)


def largest_eigenvalues(matrix: Floats, count: int) -> Floats:
    """From the lower triangle; zeros make up the number."""
    values = np.maximum(np.linalg.eigvalsh(matrix)[::-1][:count], 0.0)
    return np.pad(values, (0, count - len(values)))
