"""Text as rows of cells."""

import csv
import io
import re
from itertools import islice
from statistics import median
from typing import NamedTuple

from .numerals import is_gap, is_quantity

ROWS_TO_JUDGE_BY = 60


class Row(NamedTuple):
    line: int
    cells: list[str]


def split(text):
    """The rows that are not blank lines, and the separator: the one that sets most numbers apart."""
    text = re.sub(r"\r\n?", "\n", text)
    text = re.sub(r'(?m)^("?sep=."?|```.*)$', "", text)
    merits = {separator: _merit(text, separator) for separator in ",;\t|"}
    separator = max(merits, key=merits.get) if any(merits.values()) else " "
    if separator == " ":
        text = re.sub(r"(?m)^(# )? *| +$", "", text.replace("\t", " "))
    return list(_rows(text, separator, strict=True)), separator


def _merit(text, separator):
    try:
        rows = list(islice(_rows(text, separator, strict=False), ROWS_TO_JUDGE_BY))
    except ValueError:
        return 0
    rows = [row.cells for row in rows[len(rows) // 2 :]]
    if not rows or median(map(len, rows)) < 2:
        return 0
    cells = [cell for row in rows for cell in row[:ROWS_TO_JUDGE_BY]]
    return 1 + sum(is_gap(cell) or is_quantity(cell) for cell in cells) / len(cells)


def _rows(text, separator, strict):
    if strict:  # Spaces after a closing quote are no fault.
        text = re.sub(rf'" +(?=[{separator}\n]|\Z)', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for cells in reader:
            cells = [cell.strip(" \t\n\xa0\u200b\ufeff") for cell in cells]
            if len(cells) > 1 or any(cells):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line} has a quote that is not closed in its cell ({error}).") from None
