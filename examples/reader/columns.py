"""Columns of text as variables, as labels of the rows, or as neither."""

import difflib

import numpy as np
import pandas as pd

from .labels import UNNAMED, identifies, is_label
from .numerals import is_gap, is_number, is_quantity, number
from .wording import columns_named


def read(cells, separator, reading):
    """The variables as numbers and the labels as text, both indexed by line."""
    cells = cells.loc[:, (cells.columns != "") | (cells != "").any().to_numpy()]
    has_index = UNNAMED.fullmatch(cells.columns[0]) is not None
    cells = cells.set_axis(_distinct(cells.columns, reading), axis=1)
    require_known(cells.columns, reading)
    roles = {"variable": [], "label": [], "text": [], "dropped": []}
    for position, (name, column) in enumerate(zip(cells.columns, cells.to_numpy().T, strict=True)):
        role = _role(name, column, position == 0, has_index, reading)
        roles["label" if role in ("text", "dropped") and identifies(name, column) else role].append(name)
    if len(roles["text"]) >= max(len(roles["variable"]), 2):
        column = cells[roles["text"][0]]
        raise ValueError(
            f"most columns hold text, such as {column[column != ''].iloc[0]!r} in {column.name!r}. Code the "
            "answers as numbers, or leave those columns out with --drop."
        )
    if roles["text"]:
        reading.notices.append(f"Left out {columns_named(roles['text'])}, with text and no numbers.")
    if found := [name for name in roles["label"] if name not in ("", *reading.drop)]:
        doubt = " If one is a variable, pass --keep." if any(map(is_number, cells[found].iloc[0])) else ""
        reading.notices.append(f"The rows are labelled by {columns_named(found)}.{doubt}")
    return _numbers(cells[roles["variable"]], separator, reading), cells[roles["label"]]


def require_known(names, reading):
    for flag, given in (("--drop", reading.drop), ("--keep", reading.keep)):
        for name in set(given) - set(names):
            near = difflib.get_close_matches(name, names, cutoff=0.4) or names
            raise ValueError(f"{flag} names {name!r}, which is not there. It has {columns_named(near)}.")


def _distinct(names, reading):
    result, seen, taken, changed = [], set(), set(names), []
    for position, name in enumerate(names):
        if name in seen or (position and not name):
            stem, count = name or f"column{position + 1}", 1
            name = stem
            while name in taken:
                name, count = f"{stem}.{count}", count + 1
            changed.append(name)
        result.append(name)
        seen.add(name)
        taken.add(name)
    if changed:
        reading.notices.append(f"Names that were blank or repeated are now {columns_named(changed)}.")
    return result


def _role(name, column, is_first, has_index, reading):
    if name in reading.drop:
        return "dropped"
    if name in reading.keep:
        return "variable"
    if (is_first and has_index) or is_label(name, column, is_first):
        return "label"
    filled = [cell for cell in set(column) if not is_gap(cell) and cell not in reading.missing]
    if not filled or (not is_first and is_number(filled[0])):
        return "variable"
    is_text = 2 * sum(map(is_quantity, filled)) < len(filled)
    if is_first and is_text and len(filled) == len(column):
        return "label"
    if not is_text or any(map(is_number, filled)):
        return "variable"
    return "label" if is_first else "text"


def _numbers(cells, separator, reading):
    """Each spelling is read once."""
    codes, spellings = pd.factorize(cells.to_numpy().ravel())
    codes = codes.reshape(cells.shape)

    def place(spelling):
        row, column = np.argwhere(codes == spelling)[0]
        return f"column {cells.columns[column]!r} holds {spellings[spelling]!r} on line {cells.index[row]}"

    values = _values(spellings, reading.decimal or ".", reading)
    if reading.decimal is None and (separator == ";" or any("," in cell for cell in spellings)):
        with_comma = _values(spellings, ",", reading)
        faults, faults_with_comma = values.count(None), with_comma.count(None)
        if faults_with_comma < faults:
            values = with_comma
        elif faults_with_comma == faults == 0 and values != with_comma:
            first = int(np.argmax(np.abs(np.subtract(values, with_comma)) > 0))
            raise ValueError(
                f"{place(first)}, which may be {values[first]:g} or {with_comma[first]:g}. "
                "Name the decimal mark: --decimal . or --decimal ,"
            )
    if None in values:
        cell = spellings[values.index(None)]
        remedy = (
            f"Correct it, pass --missing={cell!r} if it marks a gap, or leave the column out with --drop."
        )
        if cell.endswith("%") and not reading.percent:
            remedy = "Pass --percent to read such values as hundredths."
        raise ValueError(f"{place(values.index(None))}. {remedy}")
    values = np.array(values, dtype=float)
    for spelling in np.flatnonzero(np.isinf(values)):
        raise ValueError(f"{place(spelling)}, which is infinite. Correct it, or empty the cell.")
    return pd.DataFrame(values[codes], cells.index, cells.columns)


def _values(spellings, mark, reading):
    """None stands for a cell that is no number in this notation."""
    codes = {number(code, ".") for code in reading.missing} - {None}

    def value(cell):
        if is_gap(cell) or cell in reading.missing:
            return np.nan
        if reading.percent and cell.endswith("%"):
            found = number(cell[:-1].rstrip(), mark)
            return found and found / 100
        found = number(cell, mark)
        return np.nan if found in codes else found

    return [value(cell) for cell in spellings]
