"""Fast maximum-likelihood factor analysis.

>>> import factorfit
>>> model = factorfit.fit_cov(factorfit.datasets.harman74(), 4)
>>> round(model.divergence, 5)
0.85541
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._fit import fit, fit_cov
from ._model import FactorModel
from ._warnings import (
    ConstantWarning,
    ConvergenceWarning,
    FactorFitWarning,
    HeywoodWarning,
    IdentifiabilityWarning,
    IndefiniteWarning,
    SwappedInputWarning,
    UnboundedWarning,
)

if _TYPE_CHECKING:
    from . import datasets, reference, theory
    from ._analysis.selection import select_k
    from ._divergence import divergence
    from ._moments import Moments
    from ._paths import get_cmake_dir, get_include
    from ._storage import load

# `plot` and `sklearn` are left out so that a star import needs no extra.
__all__ = [
    "ConstantWarning",
    "ConvergenceWarning",
    "FactorFitWarning",
    "FactorModel",
    "HeywoodWarning",
    "IdentifiabilityWarning",
    "IndefiniteWarning",
    "Moments",
    "SwappedInputWarning",
    "UnboundedWarning",
    "datasets",
    "divergence",
    "fit",
    "fit_cov",
    "get_cmake_dir",
    "get_include",
    "load",
    "reference",
    "select_k",
    "theory",
]

_SUBMODULES = ("datasets", "plot", "reference", "sklearn", "theory")
_HOMES = {
    "Moments": "_moments",
    "divergence": "_divergence",
    "get_cmake_dir": "_paths",
    "get_include": "_paths",
    "load": "_storage",
    "select_k": "_analysis.selection",
}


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
