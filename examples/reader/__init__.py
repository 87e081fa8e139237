"""A table of numbers from a file as people save it.

What is left out or assumed gets a notice. What is ambiguous raises a ValueError that gives the place.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from . import cells, checks, columns, layout, sources


@dataclass
class Reading:
    """What the user has said of the file, and what they should be told of it."""

    encoding: str = "utf-8-sig"
    header: int | None = None
    decimal: str | None = None
    percent: bool = False
    missing: list[str] = field(default_factory=list)
    drop: list[str] = field(default_factory=list)
    keep: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)


def read_table(path, reading):
    content = sources.content_of(path, reading.encoding)
    if isinstance(content, np.ndarray):
        table = pd.DataFrame(content, dtype=float).rename(columns=str)
        columns.require_known(table.columns, reading)
        codes = pd.to_numeric(reading.missing, errors="coerce")
        table = table.drop(columns=reading.drop).mask(lambda values: values.isin(codes))
        return checks.checked(table, reading)
    rows, separator = cells.split(content)
    table, labels = columns.read(layout.body(rows, separator, reading), separator, reading)
    return checks.checked(table, reading, labels)
