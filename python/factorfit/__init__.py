"""Fast maximum-likelihood factor analysis.

>>> import factorfit
>>> model = factorfit.fit_cov(factorfit.datasets.harman74(), 4)
>>> round(model.divergence, 5)
0.85541
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._fit import fit, fit_cov
from ._front import aliases as _aliases
from ._ground.threads import join_threadpoolctl as _join_threadpoolctl
from ._ground.warnings import (
    ConstantWarning,
    ConvergenceWarning,
    DuplicateWarning,
    FactorFitWarning,
    HeywoodWarning,
    IdentifiabilityWarning,
    IndefiniteWarning,
    SwappedInputWarning,
    UnboundedWarning,
)
from ._model import FactorModel

if _TYPE_CHECKING:
    from . import datasets, reference, theory
    from ._fit.moments import Moments
    from ._front.resampling.bootstrap import bootstrap
    from ._front.resampling.information import standard_errors
    from ._front.selection.select import select_k
    from ._ground.paths import get_cmake_dir, get_include
    from ._input.ordinal.estimate import polychoric
    from ._model.divergence import divergence
    from ._model.load import load

# `plot` and `sklearn` are left out so that a star import needs no extra.
__all__ = [
    "ConstantWarning",
    "ConvergenceWarning",
    "DuplicateWarning",
    "FactorFitWarning",
    "FactorModel",
    "HeywoodWarning",
    "IdentifiabilityWarning",
    "IndefiniteWarning",
    "Moments",
    "SwappedInputWarning",
    "UnboundedWarning",
    "bootstrap",
    "datasets",
    "divergence",
    "fit",
    "fit_cov",
    "get_cmake_dir",
    "get_include",
    "load",
    "polychoric",
    "reference",
    "select_k",
    "standard_errors",
    "theory",
]

_SUBMODULES = ("datasets", "plot", "reference", "sklearn", "theory")
_HOMES = {
    "Moments": "_fit.moments",
    "bootstrap": "_front.resampling.bootstrap",
    "divergence": "_model.divergence",
    "get_cmake_dir": "_ground.paths",
    "get_include": "_ground.paths",
    "load": "_model.load",
    "polychoric": "_input.ordinal.estimate",
    "select_k": "_front.selection.select",
    "standard_errors": "_front.resampling.information",
}

_aliases.install()
_join_threadpoolctl()


def __getattr__(name: str) -> object:
    if name in _SUBMODULES:
        return _import_module(f".{name}", __name__)
    if name in _HOMES:
        globals()[name] = getattr(_import_module(f".{_HOMES[name]}", __name__), name)
        return globals()[name]
    if name == "__version__":
        from contextlib import suppress
        from importlib.metadata import PackageNotFoundError, version

        with suppress(PackageNotFoundError):  # A source tree that is not installed has none.
            return version(__name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *globals()})
