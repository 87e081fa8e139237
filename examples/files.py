"""The command line that the examples share, and how they write their tables."""

import argparse
import dataclasses
import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
from reader import Reading, cells, read_table, sources


def command_line(description, simulate, **extras):
    """The table to analyse, from a file or else from `simulate()`, and the folder for the results.

    Each of `extras` is the default and the meaning of a further flag: a count, or with the default None a
    file. If there are any, the flags come third.
    """
    parser = _parser(description, extras)
    given = parser.parse_args()
    for name, (default, _) in extras.items():
        if default is not None and getattr(given, name) < 1:
            parser.error(f"--{name} must be at least 1.")
    sys.stdout.reconfigure(errors="backslashreplace")  # Labels may be beyond the terminal's encoding.
    if given.file is None:
        table = simulate()
    else:
        _explain_faults(parser, given.file)
        flags = {field.name: getattr(given, field.name, []) for field in dataclasses.fields(Reading)}
        reading = Reading(**flags)
        try:
            table = read_table(given.file, reading)
        finally:
            for notice in reading.notices:
                print(f"Notice: {notice}", file=sys.stderr)
    out = given.out or Path(tempfile.mkdtemp(prefix="factorfit-"))
    out.mkdir(parents=True, exist_ok=True)
    return (table, out, given) if extras else (table, out)


def _parser(description, extras):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "file", nargs="?", type=Path, help=".csv, .xlsx, .parquet, .npy or .npz; one row a case"
    )
    parser.add_argument("--out", type=Path, help="folder for the results (default: a new temporary one)")
    for name, (default, meaning) in extras.items():
        if default is None:
            parser.add_argument(f"--{name}", type=Path, metavar="FILE", help=meaning)
        else:
            parser.add_argument(
                f"--{name}", type=int, default=default, help=f"{meaning} (default: {default})"
            )
    flag = parser.add_argument_group("reading the file").add_argument
    repeated = {"action": "append", "default": []}
    flag("--drop", **repeated, metavar="COLUMN", help="leave a column out; identifiers then label the rows")
    flag("--keep", **repeated, metavar="COLUMN", help="fit a column that was taken for labels or a total")
    flag("--missing", **repeated, metavar="CODE", help="what marks a gap, as in --missing=-99")
    flag("--header", type=int, metavar="LINE", help="the line that names the columns; 0 if none does")
    flag("--decimal", choices=".,", metavar="MARK", help="the decimal mark, a point or a comma")
    flag("--percent", action="store_true", help="read 3.3%% as 0.033")
    flag("--encoding", default="utf-8-sig", help="of a text file (default: UTF-8)")
    return parser


def _explain_faults(parser, path):
    """From here on, a fault of the data ends the program with its message, and without a traceback."""

    def explain(kind, error, traceback):
        remedy = ". Name its encoding, such as --encoding cp1252." if issubclass(kind, UnicodeError) else ""
        if issubclass(kind, (OSError, LookupError, ValueError, MemoryError)):
            parser.exit(2, f"{parser.prog}: error: {path}: {error}{remedy}\n")
        sys.__excepthook__(kind, error, traceback)

    sys.excepthook = explain


def oldest_first(table):
    """The table turned round, if its labels are dates that run backwards."""
    labels = table.index.get_level_values(0).astype(str)
    readings = [pd.to_numeric(labels, errors="coerce")]
    for day_first in (False, True):
        with suppress(ValueError, OverflowError), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # pandas warns whenever it has to guess a format.
            readings.append(pd.to_datetime(labels, dayfirst=day_first, errors="coerce", utc=True))
    if any(times.is_monotonic_decreasing and not times.is_monotonic_increasing for times in readings):
        print("Notice: The rows run from newest to oldest, and are turned round.", file=sys.stderr)
        return table.iloc[::-1]
    return table


def read_labels(path, name, encoding="utf-8-sig"):
    """A label for each variable: from a CSV file of names and labels, or from an .npz file's array `name`."""
    if path.suffix == ".npz":
        return pd.Series(np.load(path)[name]).rename(str)
    content = sources.content_of(path, encoding)
    rows = cells.split(content)[0] if isinstance(content, str) else []
    # Titles and notes have one cell, and the first row with more is the header.
    rows = [filled for row in rows if len(filled := list(filter(None, row.cells))) > 1]
    pairs = [row for row in rows if row != rows[0]]
    if not pairs or any(len(pair) != 2 for pair in pairs):
        raise ValueError(f"{path} must have a header and two columns: each name, and its {name}.")
    names, labels = zip(*pairs, strict=True)
    return pd.Series(labels, names)


def write(table, path):
    """As CSV in which no label is a formula to a spreadsheet."""
    table = pd.DataFrame(table).rename(index=_as_text, columns=_as_text)
    table.rename_axis(index=list(map(_as_text, table.index.names))).to_csv(path)


def _as_text(label):
    is_formula = isinstance(label, str) and label.lstrip().startswith(tuple("=+-@＝＋－＠"))
    return f"'{label}" if is_formula else label
