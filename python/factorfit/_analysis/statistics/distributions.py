"""Chi-square distributions with whole degrees of freedom, accurate into the billions.

Every probability here is a sum of the terms ``x**a * exp(-x) / gamma(a + 1)`` over consecutive `a`,
of which only some multiple of ``sqrt(a)`` matter.
"""

from __future__ import annotations

import math

import numpy as np

from ..._ground.types import Floats

# Beyond this noncentrality the mixture has thousands of terms, and Edgeworth's series is within 1e-8.
_LARGEST_MIXTURE = 1e5


def chi_square_tail(value: float, df: int) -> float:
    """The chance of exceeding `value`."""
    if value <= 0:
        return 1.0
    a, x = df / 2, value / 2
    if x < a:
        return 1 - float(_terms(a, _reach(a), x).sum())
    count = min(df // 2, _reach(a))
    return float(_terms(a - count, count, x).sum()) + (math.erfc(math.sqrt(x)) if df % 2 else 0.0)


def noncentral_cdf(value: float, df: int, noncentrality: float) -> float:
    """The chance of not exceeding `value`: a Poisson mixture of central distributions."""
    if value <= 0 or noncentrality <= 0:
        return 1 - chi_square_tail(value, df)
    if noncentrality > _LARGEST_MIXTURE:
        return _edgeworth(value, df, noncentrality)
    centre = noncentrality / 2
    first = max(0, int(centre) - _reach(centre))
    count = int(centre) + _reach(centre) - first
    beyond = 1 - chi_square_tail(value, df + 2 * (first + count))
    central = beyond + np.cumsum(_terms(df / 2 + first, count, value / 2)[::-1])[::-1]
    return float(_terms(first, count, centre) @ central)


def noncentrality_at(value: float, df: int, probability: float) -> float:
    """The noncentrality that puts `probability` below `value`; 0 if even the central case puts less."""
    if noncentral_cdf(value, df, 0) <= probability:
        return 0.0
    spread = 2 * _reach(value + df)
    low, high = max(0.0, value - df - spread), max(0.0, value - df) + spread
    while high - low > 1e-10 * max(high, 1.0):
        middle = (low + high) / 2
        if noncentral_cdf(value, df, middle) > probability:
            low = middle
        else:
            high = middle
    return (low + high) / 2


def _edgeworth(value: float, df: int, noncentrality: float) -> float:
    """The normal distribution, corrected for the skewness and the kurtosis."""
    variance = 2 * (df + 2 * noncentrality)
    skewness = 8 * (df + 3 * noncentrality) / variance / math.sqrt(variance)
    kurtosis = 48 * (df + 4 * noncentrality) / variance / variance
    z = max(-40.0, min((value - df - noncentrality) / math.sqrt(variance), 40.0))
    correction = (
        skewness / 6 * (z**2 - 1)
        + kurtosis / 24 * (z**3 - 3 * z)
        + skewness**2 / 72 * (z**5 - 10 * z**3 + 15 * z)
    )
    return math.erfc(-z / math.sqrt(2)) / 2 - math.exp(-(z**2) / 2) / math.sqrt(2 * math.pi) * correction


def _reach(a: float) -> int:
    """How far from `a` the terms fall below rounding."""
    return int(9 * math.sqrt(a)) + 40


def _terms(first: float, count: int, x: float) -> Floats:
    """The terms for a = first, first + 1, ..., built from their ratios."""
    log_ratios = np.log(x / (first + np.arange(1, count)))
    return np.exp(_log_term(first, x) + np.concatenate([[0.0], np.cumsum(log_ratios)]))[:count]


def _log_term(a: float, x: float) -> float:
    if a < 100 or x < a / 2:
        return a * math.log(x) - x - math.lgamma(a + 1)
    # Stirling's series, in which the three huge parts above have cancelled on paper.
    correction = 1 / (12 * a) - 1 / (360 * a**3) + 1 / (1260 * a**5)
    return a * math.log1p((x - a) / a) - (x - a) - math.log(2 * math.pi * a) / 2 - correction
