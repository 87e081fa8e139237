"""The least time that a fit could take: one read of the data, and a dozen products at the machine's peak."""

import timeit
from functools import cache

import numpy as np

PRODUCTS = 12


@cache
def peak_rate(threads: int) -> float:
    """Multiply-adds a second in float32, on matrices large enough for the BLAS to do its best."""
    from threadpoolctl import threadpool_limits

    square = np.ones((1536, 1536), np.float32)
    with threadpool_limits(threads):
        return len(square) ** 3 / min(timeit.repeat(lambda: square @ square, number=1, repeat=5))


def floor_seconds(values: np.ndarray, k: int, threads: int) -> float:
    """A product has k columns, and two halves."""
    from threadpoolctl import threadpool_limits

    ones = np.ones(values.shape[1])
    with threadpool_limits(threads):
        reading = min(timeit.repeat(lambda: values @ ones, number=1, repeat=3))
    return reading + PRODUCTS * 2 * values.size * k / peak_rate(threads)
