"""Fits over a rising number of factors."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._ground.warnings import collected
from ..._input.variables import locate

if TYPE_CHECKING:
    from ..._model import FactorModel

# One candidate's line in the table of a selection.
Row = dict[str, Any]

_UNPINNED = {"zero_uniqueness": None, "init": None, "callback": None, "progress": False}


class Path:
    """Fits of one input, each started from the last. Their warnings are kept, not shown."""

    def __init__(self, fitter: Callable[..., FactorModel], X: Any, options: dict[str, Any]) -> None:
        self.fitter, self.X, self.options = fitter, X, dict(options)
        self._models: dict[int, FactorModel] = {}
        self.warnings: dict[int, list[Warning]] = {}

    @cached_property
    def least(self) -> int:
        """A variable that is held at zero noise takes a factor."""
        pinned = self.options.get("zero_uniqueness")
        if pinned is None:
            return 0
        # Only a fit tells the variables of every kind of input, and one without factors is quick.
        with collected():
            model = self.fitter(self.X, 0, **{**self.options, **_UNPINNED})
        return len(locate(pinned, model.names, len(model.noise_variance), "zero_uniqueness"))

    @property
    def fitted(self) -> set[int]:
        return set(self._models)

    def fit(self, k: int) -> FactorModel:
        if k not in self._models:
            with collected() as self.warnings[k]:
                self._models[k] = self.fitter(self.X, k, **self.options)
            if k:
                self.options["init"] = self._models[k]
        return self._models[k]


def walk(loss: Callable[[int], float], candidates: list[int], patience: int) -> list[int]:
    """The candidates that are tried before `patience` in a row fail to beat the best."""
    losses = []
    for k in candidates:
        losses.append(loss(k))
        if len(losses) - np.argmin(losses) > patience:
            break
    return candidates[: len(losses)]
