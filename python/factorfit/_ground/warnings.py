"""The warning classes, and the one way to raise them."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType


class FactorFitWarning(UserWarning):
    """The base of every warning that factorfit gives."""


class ConvergenceWarning(FactorFitWarning):
    """The fit ended before the first-order conditions held."""


class HeywoodWarning(FactorFitWarning):
    """Some variables have a noise variance of zero, or on the floor."""


class UnboundedWarning(FactorFitWarning):
    """Linearly dependent variables leave the likelihood without a maximum."""


class ConstantWarning(FactorFitWarning):
    """Some variables do not vary, and were left out of the fit."""


class DuplicateWarning(FactorFitWarning):
    """Some variables are perfectly correlated, and each group of them was fitted once."""


class IndefiniteWarning(FactorFitWarning):
    """The matrix had a negative eigenvalue, and a repaired copy was fitted."""


class IdentifiabilityWarning(FactorFitWarning):
    """The model has more parameters than the covariance has entries."""


class SwappedInputWarning(FactorFitWarning):
    """`fit` was given what looks like input for `fit_cov`."""


_collectors: ContextVar[tuple[tuple[tuple[type[Warning], ...], list[Warning]], ...]] = ContextVar(
    "factorfit_warning_collectors", default=()
)


@contextmanager
def collected(*categories: type[Warning]) -> Iterator[list[Warning]]:
    """Keep our own warnings of these classes (by default, all) in a list, and do not show them.

    Unlike `warnings.catch_warnings`, it holds for the calling thread alone, so each worker enters its own.
    """
    kept: list[Warning] = []
    token = _collectors.set(((categories or (Warning,), kept), *_collectors.get()))
    try:
        yield kept
    finally:
        _collectors.reset(token)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first line outside this package, however deep the call is."""
    for categories, kept in _collectors.get():
        if issubclass(category, categories):
            kept.append(category(message))
            return
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "factorfit":
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
