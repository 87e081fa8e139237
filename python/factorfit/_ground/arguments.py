"""Checks of single options, shared by the fit and the analyses."""

from __future__ import annotations

import math
from collections.abc import Collection
from numbers import Integral, Real

import numpy as np


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """The choice that `value` spells, whatever its case and separators: R's "tenBerge" is "ten_berge"."""
    if isinstance(value, str):
        if value in choices:
            return value
        for choice in choices:
            if _letters(choice) == _letters(value):
                return choice
    error = ValueError if isinstance(value, str) else TypeError
    raise error(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def whole_number(name: str, value: object, least: int, most: float = math.inf) -> int:
    if type(value) is not int:  # The abstract classes are slow to test, and most values need no test.
        if isinstance(value, bool) or not isinstance(value, Integral):
            raise TypeError(f"{name} must be an integer; got {value!r}.")
        value = int(value)
    if value < least:
        raise ValueError(f"{name} must be at least {least}; got {value}.")
    if value > most:
        raise ValueError(f"{name} must be at most {most}; got {value}.")
    return value


def number_between(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    number = _number(name, value)
    if not low < number < high:
        raise ValueError(f"{name} must lie strictly between {low:g} and {high:g}; got {value}.")
    return number


def non_negative(name: str, value: object, below: float = math.inf) -> float:
    number = _number(name, value)
    if not 0 <= number < below:
        raise ValueError(f"{name} must be at least 0 and below {below:g}; got {value}.")
    return number


def switch(name: str, value: object, default: bool = False) -> bool:
    if value is None:
        return default
    if value is not False and not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def _number(name: str, value: object) -> float:
    if type(value) is float:
        return value
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number; got {value!r}.")
    return float(value)


def _letters(text: str) -> str:
    return "".join(filter(str.isalpha, text.lower()))
