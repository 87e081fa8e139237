"""Tell a column that labels the rows from a variable."""

import re

import numpy as np
import pandas as pd

from .numerals import is_number

LEAST_ROWS = 8
UNNAMED = re.compile(r"(Unnamed: 0(\.\d+)?|__index_level_\d+__|\.\.\.1)?")
DATE = re.compile(r"(?i)(.*[\W_])?(dates?|datum|datetime|timestamp|fecha)")
TIME = re.compile(r"(?i)time|day|week|month|quarter|year|period")
IDENTIFIER = re.compile(
    r"(?i:(.*[\W_])?id|(index|row|rownames|subject|participant|respondent|case|sample|person|patient)"
    r"([\W_]?(id|no|nr|number))?)|.*[a-z](Id|ID)"
)


def is_label(name, cells):
    """By its name, or by numbers that only count or date the rows."""
    if DATE.fullmatch(name):
        return True
    if len(set(cells)) < len(cells):
        return False
    if IDENTIFIER.fullmatch(name) and not any(map(_is_fraction, cells)):
        return True
    if not re.fullmatch(r"\d+(\.\d*)?", cells[0]):
        return False
    values = pd.to_numeric(cells, errors="coerce").astype(float)
    steps = np.diff(values) * np.sign(values[-1] - values[0])
    if len(values) < 2 or not (steps > 0).all():
        return _are_dates(values, "%Y%m%d")
    if TIME.fullmatch(name) or _are_dates(values, "%Y%m%d") or _are_dates(values, "%Y%m"):
        return True
    are_serials = values.min() > 20_000 and values.max() < 60_000 and np.median(steps) <= 31
    return len(values) >= LEAST_ROWS and (are_serials or steps.max() <= 10 * steps.min())


def identifies(name, cells):
    """Whether a column that is no variable is worth keeping beside each row's results."""
    if IDENTIFIER.fullmatch(name) or DATE.fullmatch(name):
        return True
    return len(set(cells)) > 0.9 * len(cells) and not any(map(_is_fraction, cells))


def _is_fraction(cell):
    return re.search(r"[.,]\d*[1-9]", cell) is not None and is_number(cell)


def _are_dates(values, form):
    digits = len(pd.Timestamp(0).strftime(form))
    if not (
        (values % 1 == 0) & (values // 10 ** (digits - 4) >= 1800) & (values < 22 * 10 ** (digits - 2))
    ).all():
        return False
    return pd.to_datetime(values.astype(int).astype(str), format=form, errors="coerce").notna().all()
