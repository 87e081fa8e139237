"""Variable labels as JSON, each with its type. docs/reference/file-format.md lists the forms."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Callable, Hashable
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np

from .._ground.extras import require

# The parsers behind these tags take much more than `encode` writes: "1e999999999" as a Fraction takes
# hours, "now" is a Timestamp, and a time zone can name a file.
_ZONE = r"(?!dateutil/)[\w+:-]{1,40}(/[\w+-]{1,40}){0,3}"
_SPELLINGS = {
    "Fraction": (r"-?\d+(/\d+)?",),
    "datetime": (None, _ZONE),
    "numpy": (r"[<>|][biufcmMSU]\d{1,9}(\[\w{1,12}\])?",),
    "Timestamp": (r"-?\d[\dT:.+-]{15,60}", _ZONE),
    "Period": (None, r"\d{0,15}[A-Za-z]{1,3}(-[A-Z]{3})?"),
}
# pandas 2.2 renamed these units, and 3.0 dropped the old names.
_PERIOD_UNITS = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}


def encode(label: Hashable) -> Any:
    """The JSON form of a label; TypeError unless `decode` gives back the very same."""
    if label is None or type(label) in (str, int, bool):
        return label
    if type(label) in (tuple, frozenset):
        return [type(label).__name__, *map(encode, label)]  # type: ignore[call-overload]
    tag = "numpy" if isinstance(label, np.generic) else type(label).__name__
    if tag in _FORMS:
        # The label's class may only share a name with one of ours.
        with suppress(AttributeError, ImportError, KeyError, TypeError, ValueError):
            form = [tag, *_FORMS[tag][0](label)]
            copy = decode(form)
            if type(copy) is type(label) and repr(copy) == repr(label):
                return form
    raise TypeError(
        f"The label {label!r}, a {type(label).__name__}, cannot be saved unchanged. "
        "Give the variables plain labels, such as strings, and refit; or pickle the model."
    )


def decode(form: Any) -> Hashable:
    if form is None or isinstance(form, str | int):
        return form
    tag, *parts = form
    if tag in ("tuple", "frozenset"):
        items = tuple(map(decode, parts))
        return items if tag == "tuple" else _frozenset(items)
    for spelling, part in zip(_SPELLINGS.get(tag, ()), parts, strict=False):
        if spelling and part is not None and not re.fullmatch(spelling, part):
            raise ValueError(f"a {tag} label has {part!r}")
    label = _FORMS[tag][1](*parts)
    hash(label), repr(label)  # Some values can be made, but neither matched nor shown.
    return label


def _frozenset(items: tuple[Hashable, ...]) -> frozenset[Hashable]:
    # Items that share a hash take quadratic time.
    if len(items) - len(set(map(hash, items))) > 100:
        raise ValueError("a frozenset label repeats its items")
    return frozenset(items)


def _pandas() -> Any:
    return require("pandas", "pandas")


def _zone_name(moment: Any) -> str | None:
    return getattr(moment.tzinfo, "key", None) or getattr(moment.tzinfo, "zone", None)


def _datetime(text: str, zone: str | None) -> dt.datetime:
    moment = dt.datetime.fromisoformat(text)
    return moment.astimezone(ZoneInfo(zone)) if zone else moment


def _timestamp(text: str, zone: str | None, unit: str) -> Any:
    moment = _pandas().Timestamp(text)
    moment = moment.tz_convert(zone) if zone else moment
    return moment.as_unit(unit) if hasattr(moment, "as_unit") else moment


def _period(ordinal: int, frequency: str) -> Any:
    """The file may be from a pandas that names the unit otherwise."""
    pandas, units = _pandas(), _PERIOD_UNITS
    if tuple(map(int, pandas.__version__.split(".")[:2])) < (2, 2):
        units = {new: old for old, new in units.items()}
    frequency = re.sub("[A-Za-z]+", lambda unit: units.get(unit[0], unit[0]), frequency, count=1)
    return pandas.Period(ordinal=ordinal, freq=frequency)


def _numpy_scalar(dtype: str, digits: str) -> Any:
    return np.frombuffer(bytes.fromhex(digits), dtype=np.dtype(dtype))[0]


def _text(label: object) -> list[Any]:
    return [str(label)]


# For each tag: the label's parts, and the label from its parts.
_FORMS: dict[str, tuple[Callable[[Any], list[Any]], Callable[..., Any]]] = {
    "float": (_text, float),
    "complex": (_text, complex),
    "Decimal": (_text, Decimal),
    "Fraction": (_text, Fraction),
    "UUID": (_text, UUID),
    "bytes": (lambda label: [label.hex()], bytes.fromhex),
    "date": (_text, dt.date.fromisoformat),
    "time": (_text, dt.time.fromisoformat),
    "datetime": (lambda label: [label.isoformat(), _zone_name(label)], _datetime),
    "timedelta": (lambda label: [label.days, label.seconds, label.microseconds], dt.timedelta),
    "numpy": (lambda label: [np.array(label).dtype.str, np.array(label).tobytes().hex()], _numpy_scalar),
    "Timestamp": (
        lambda label: [label.isoformat(), _zone_name(label), getattr(label, "unit", "ns")],
        _timestamp,
    ),
    "Timedelta": (
        lambda label: [encode(label.to_timedelta64())],
        lambda span: _pandas().Timedelta(decode(span)),
    ),
    "Period": (
        lambda label: [int(label.ordinal), label.freqstr],
        _period,
    ),
    "Interval": (
        lambda label: [encode(label.left), encode(label.right), label.closed],
        lambda left, right, closed: _pandas().Interval(decode(left), decode(right), closed),
    ),
    "NAType": (lambda _: [], lambda: _pandas().NA),
    "NaTType": (lambda _: [], lambda: _pandas().NaT),
}
