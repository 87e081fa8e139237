"""A statistic that is lazy, and that may be undefined for a reason."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Generic, TypeVar

from ..._input.sample import SampleUnavailable

T = TypeVar("T")


class Undefined(Exception):
    """Its text says why."""


class Figure(Generic[T]):
    """A read-only attribute that is worked out once, and is None where it is undefined.

    Its owner keeps the results, in the dicts `_values` and `_reasons`.
    """

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self.compute = compute
        self.name = compute.__name__
        self.__doc__ = compute.__doc__

    def __get__(self, owner: Any, kind: object = None) -> T | None:
        if owner is None:
            return self  # type: ignore[return-value]
        try:
            return self.required(owner)
        except Undefined:
            return None

    def required(self, owner: Any) -> T:
        if self.name in owner._reasons:
            raise Undefined(owner._reasons[self.name])
        if self.name not in owner._values:
            try:
                owner._values[self.name] = self.compute(owner)
            except (Undefined, SampleUnavailable, MemoryError) as error:
                owner._reasons[self.name] = str(error)
                raise Undefined(str(error)) from None
        return owner._values[self.name]
