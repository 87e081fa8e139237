"""Private modules that pickles of earlier releases name, as stand-ins for their present homes."""

import sys
from types import ModuleType

_HOMES = {
    "_analysis.matrix": "_analysis.parameters",
    "_analysis.selection": "_front.selection.select",
    "_analysis.selection_result": "_front.selection.result",
    "_divergence": "_model.divergence",
    "_lowrank": "_analysis.parameters",
    "_moments": "_fit.moments",
    "_sample": "_input.sample",
    "_storage": "_model.load",
    "_structured": "_model:FactorModel",
    "_warnings": "_ground.warnings",
}


class _Alias(ModuleType):
    def __getattr__(self, name: str) -> object:
        if name.startswith("_"):  # Tools that look through every module must not set off an import.
            raise AttributeError(name)
        from pkgutil import resolve_name

        return getattr(resolve_name(f"factorfit.{_HOMES[self.__name__.partition('.')[2]]}"), name)


def install() -> None:
    for old in _HOMES:
        sys.modules[f"factorfit.{old}"] = _Alias(f"factorfit.{old}")
