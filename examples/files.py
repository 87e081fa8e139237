"""The command line and the file reader that the examples share."""

import argparse
import codecs
import csv
import io
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd


def command_line(description, simulate):
    """The table to analyse, from a file or else from `simulate()`, and the folder for the results."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("file", nargs="?", type=Path, help=".csv with a header, .npy or .npz; one row a case")
    parser.add_argument("--drop", action="append", default=[], metavar="COLUMN", help="leave a column out")
    parser.add_argument("--encoding", default="utf-8-sig", help="of a .csv file (default: UTF-8)")
    parser.add_argument("--out", type=Path, help="folder for the results (default: a new temporary one)")
    given = parser.parse_args()
    try:
        table = simulate() if given.file is None else read(given.file, given.encoding, given.drop)
    except UnicodeError as error:
        parser.error(f"{given.file}: {error}. Name its encoding, such as --encoding cp1252.")
    except (OSError, LookupError, ValueError, csv.Error) as error:
        parser.error(f"{given.file}: {error}")
    sys.stdout.reconfigure(errors="backslashreplace")  # Labels may be beyond the terminal's encoding.
    out = given.out or Path(tempfile.mkdtemp(prefix="factorfit-"))
    out.mkdir(parents=True, exist_ok=True)
    return table, out


def read(path, encoding, drop):
    if path.suffix == ".npy":
        table = pd.DataFrame(np.load(path)).rename(columns=str)
    elif path.suffix == ".npz":
        with np.load(path) as arrays:
            table = pd.DataFrame(arrays["X" if "X" in arrays else arrays.files[0]]).rename(columns=str)
    else:
        table = read_csv(path.read_bytes(), encoding)
    table = table.drop(columns=drop)
    for name in table.select_dtypes(exclude=["number", "bool"]):
        words = table[name].dropna()
        word = words[pd.to_numeric(words, errors="coerce").isna()].head(1).tolist() or "text"
        raise ValueError(f"column {name!r} holds {word}. Correct it, or leave it out with --drop.")
    return table


def read_csv(content, encoding):
    """A first column that has no name, or no numbers, labels the rows."""
    text = content.decode("utf-16" if content[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else encoding)
    lines = [line for line in text.splitlines() if line.strip() and not line.startswith("sep=")]
    separator = max(",;\t|", key="".join(lines[:1]).count)
    header = next(csv.reader(lines, delimiter=separator), [])
    if len(lines) < 2 or len(header) < 2 or not all(name.strip() for name in header[1:-1]):
        raise ValueError("the first line must name the columns, and rows of numbers must follow it.")
    if pd.to_numeric(pd.Series(header), errors="coerce").notna().all():
        raise ValueError("the first line holds only numbers. Add a line that names the columns.")
    decimal = "," if separator == ";" and any("," in line for line in lines[1:]) else "."
    table = pd.read_csv(io.StringIO("\n".join(lines)), sep=separator, decimal=decimal, skipinitialspace=True)
    table = table.rename(columns=str.strip)
    table = table.loc[:, ~table.columns.str.startswith("Unnamed:") | table.notna().any()]
    first = table.columns[0]
    if first.startswith("Unnamed:") or pd.to_numeric(table[first], errors="coerce").isna().all():
        return table.set_index(first)
    return table
