"""Tell a column that labels the rows from a variable."""

import re

import numpy as np
import pandas as pd

from .numerals import is_number

LEAST_ROWS = 8
UNNAMED = re.compile(r"(Unnamed: 0(\.\d+)?|__index_level_\d+__|\.\.\.1)?")
DATE = re.compile(r"(?i)(.*[\W_])?(dates?|datum|datetime|timestamp|fecha)")
UNSIGNED = re.compile(r"\d{1,20}(\.\d*)?")
CALENDAR = {"year": (1800, 2200), "quarter": (1, 4), "month": (1, 12), "day": (1, 31)}
DAY_FORMS = ("%Y%m%d", "%d%m%Y", "%m%d%Y", "%Y%m%d%H%M", "%Y%m%d%H%M%S")
# Other numbers fit these by chance, so they count only in a column that is in order.
SHORT_FORMS = ("%Y%m", "%y%m%d")
TIME = re.compile(r"(?i)time|day|week|month|quarter|year|period")
IDENTIFIER = re.compile(
    r"(?i:(.*[\W_])?id|(nr|no|index|row|rownames|subject|participant|respondent|case|sample|person|patient)"
    r"([\W_]?(id|no|nr|number))?)|.*[a-z](Id|ID)"
)


def is_label(name, cells, is_first):
    """By its name, or by numbers that only count or date the rows."""
    if DATE.fullmatch(name):
        return True
    all_differ = len(set(cells)) == len(cells)
    if all_differ and IDENTIFIER.fullmatch(name) and not any(map(_is_fraction, cells)):
        return True
    if not all(UNSIGNED.fullmatch(cell) for cell in cells):
        return False
    values = cells.astype(float)
    least, most = CALENDAR.get(name.casefold(), (1, 0))
    if (least <= values.min() and values.max() <= most) or _are_dates(cells, DAY_FORMS):
        return True
    steps = np.diff(values) * np.sign(values[-1] - values[0])
    if not steps.any() or (steps < 0).any():
        return False
    if (all_differ and TIME.fullmatch(name)) or _are_dates(cells, SHORT_FORMS):
        return True
    if len(values) < LEAST_ROWS:
        return False
    are_serials = values.min() > 20_000 and values.max() < 60_000 and np.median(steps) <= 31
    are_sorted_codes = is_first and steps.all() and len(values) >= 2 * LEAST_ROWS and not (values % 1).any()
    return are_serials or are_sorted_codes or steps.max() <= 10 * steps.min()


def identifies(name, cells):
    """Whether a column that is no variable is worth keeping beside each row's results."""
    if IDENTIFIER.fullmatch(name) or DATE.fullmatch(name):
        return True
    return len(set(cells)) > 0.9 * len(cells) and not any(map(_is_fraction, cells))


def _is_fraction(cell):
    return re.search(r"[.,]\d*[1-9]", cell) is not None and is_number(cell)


def _are_dates(cells, forms):
    """A spreadsheet drops a leading zero."""
    for form in forms:
        digits = len(pd.Timestamp(0).strftime(form))
        if all(digits - 1 <= len(cell) <= digits for cell in cells):
            dates = pd.to_datetime([cell.zfill(digits) for cell in cells], format=form, errors="coerce")
            if ((dates.year >= 1800) & (dates.year < 2200)).all():
                return True
    return False
