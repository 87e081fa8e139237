"""Find the table among a file's rows: below titles and its header, above notes and totals."""

import re
from statistics import median_high

import pandas as pd

from .numerals import is_gap, is_number, is_quantity, number
from .wording import listed

MOST_HEADER_ROWS = 4
TOTAL = re.compile(r"(?i)(grand |sub-?)?totals?:?")
SUMMARY = re.compile(
    r"(?i)((grand|sub|column)[ -]?)?(totals?|totale|totaal|sum|summe|somme|gesamt|mean|average|avg|median|"
    r"sd|std|stdev|std\.? dev\.?|min|max|count)( *[:(].*)?"
)


def body(rows, separator, reading):
    """The cells as a frame of text. Its index holds their lines, and a column without a name has ""."""
    bare = [row.line for row in rows if not any(row.cells)]
    rows = [row for row in rows if any(row.cells)]
    if not rows:
        raise ValueError("it is empty.")
    names, data = _parted(rows, reading)
    kept = [row for row in data if row.cells != names and not _is_aside(row.cells)]
    while kept and any(map(SUMMARY.fullmatch, kept[-1].cells)):
        kept.pop()
    if not kept:
        raise ValueError("no rows of numbers follow the line that names the columns.")
    kept_lines = {row.line for row in kept}
    if bare:
        reading.notices.append(f"Left out {listed('line', bare)}, with only separators.")
    if others := [row for row in data if row.line not in kept_lines]:
        what = listed("line", [f"{row.line} ({next(filter(None, row.cells))!r})" for row in others])
        reading.notices.append(f"Left out as a total, a note or a repeated header: {what}.")
    return _aligned(names, kept, separator, reading)


def _is_aside(cells):
    filled = [cell for cell in cells if cell]
    if TOTAL.fullmatch(filled[0]) or filled[0].startswith("# "):
        return True
    return len(filled) == 1 and bool(cells[0]) and not is_gap(cells[0]) and not is_quantity(cells[0])


def _parted(rows, reading):
    """The names, and the rows below them."""
    width = median_high(len(row.cells) for row in rows)
    if reading.header == 0:
        return [str(position) for position in range(1, width + 1)], rows
    if reading.header is not None:
        start = next((i for i, row in enumerate(rows) if row.line == reading.header), None)
        if start is None:
            raise ValueError(f"line {reading.header}, which --header names, is empty or not there.")
        header = rows[start]
    else:
        used = median_high(sum(map(bool, row.cells)) for row in rows)
        start = next(i for i, row in enumerate(rows) if _may_be_header(row.cells, used))
        header = rows[start]
        _require_names(rows[start:], reading)
    below = rows[start + 1 :]
    # Units, questions and groups stand in further rows without a number.
    wordy = next((i for i, row in enumerate(below[:MOST_HEADER_ROWS]) if not _is_wordy(row.cells)), 0)
    if reading.header is None:
        header = max([header, *below[:wordy]], key=lambda row: len(set(row.cells) - {""}))
    if skipped := [row.line for row in rows[: start + 1 + wordy] if row is not header]:
        reading.notices.append(f"Line {header.line} names the columns. Left out {listed('line', skipped)}.")
    return [header.cells[0].removeprefix("# "), *header.cells[1:]], below[wordy:]


def _may_be_header(cells, used):
    """A title has few cells. A row of several numbers is none, however many gaps it has."""
    return 2 * sum(map(bool, cells)) > used or sum(map(is_number, cells[:100])) > 2


def _is_wordy(cells):
    return not any(map(is_quantity, cells)) and not all(map(is_gap, cells[1:]))


def _require_names(rows, reading):
    """Numbers are names only if they count up, as years and wavelengths do, and the data does not."""
    line, cells = rows[0]
    filled = [cell for cell in cells if not is_gap(cell)]
    if 2 * sum(is_number(cell.rstrip("%")) for cell in filled) <= len(filled):
        return
    values, *later = ([number(cell, ".") for cell in row.cells[1:] if cell] for row in rows[:4])
    is_titled = not cells[0] and all(row.cells[0] for row in rows[1:]) and len(set(filled)) == len(filled)
    is_default = len(cells) > 2 and filled == [str(position) for position in range(len(filled))]
    if not (is_titled or is_default or (len(values) >= 8 and _rises(values) and not any(map(_rises, later)))):
        raise ValueError(
            f"line {line} holds numbers, where the names of the columns should be. Pass --header 0 if the "
            f"file has no names, or --header {line} if these are they."
        )
    reading.notices.append(
        f"The numbers on line {line} are taken as names. If they are data, pass --header 0."
    )


def _rises(values):
    return None not in values and all(a < b for a, b in zip(values, values[1:], strict=False))


def _aligned(names, rows, separator, reading):
    lengths = {len(row.cells) for row in rows}
    firsts = {row.cells[0] for row in rows}
    # R and pandas' `to_string` give the row labels no cell in the header.
    has_one_more = lengths == {len(names) + 1} and any(row.cells[-1] for row in rows)
    if has_one_more and len(firsts) == len(rows) and all(c.isdecimal() or not is_number(c) for c in firsts):
        names = ["", *names]
    width = len(names)
    for line, cells in rows:
        if any(cells[width:]) or (separator == " " and len(cells) < width):
            raise ValueError(
                f"line {line} has {len(cells)} cells, but the header has {width}. Give each column one "
                f"cell, and put a cell that holds a {separator!r} in quotes."
            )
    named = max(position for position, name in enumerate(names, 1) if name)
    if short := [line for line, cells in rows if len(cells) < named]:
        reading.notices.append(f"Too few cells on {listed('line', short)}: the last columns get gaps there.")
    padded = [(cells + [""] * (width - len(cells)))[:width] for _, cells in rows]
    return pd.DataFrame(padded, [row.line for row in rows], names, dtype=object)
