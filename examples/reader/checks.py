"""What the numbers themselves show: empty rows and columns, totals, codes for gaps, a matrix."""

import numpy as np
import pandas as pd

from .layout import SUMMARY
from .numerals import is_number
from .wording import columns_named, listed

USUAL_CODES = (-9999, -999, -99.99, -99, -9, 99, 999, 9999)


def checked(table, reading, labels=None):
    """`labels` go with a table from text, whose index holds its lines."""
    noun = "row" if labels is None else "line"
    for row, column in np.argwhere(np.isinf(table.to_numpy()))[:1]:
        raise ValueError(f"column {table.columns[column]!r} is infinite in row {row}. Make it a gap (NaN).")
    _require_cases(table, labels)
    seen = table.notna()
    if len(empty := table.columns[~seen.any()]):
        reading.notices.append(f"Left out {columns_named(empty)}, without values.")
    if len(unused := table.index[~seen.any(axis=1)]):
        reading.notices.append(f"Left out {listed(noun, unused)}, without values.")
    table = table.drop(index=unused, columns=empty)
    if min(table.shape) < 2:
        raise ValueError(
            f"it has {len(table)} rows of {table.shape[1]} variables, which is too few. Each line must hold "
            "one case, with commas, semicolons or tabs between its numbers."
        )
    if labels is not None:
        table = _without_totals(table, reading)
        table.index = _index(labels.loc[table.index])
    _notice_codes(table, reading)
    return table


def _index(labels):
    if labels.shape[1] > 1 and labels.columns[0] == "" and labels[""].str.isdecimal().all():
        labels = labels.iloc[:, 1:]
    if labels.shape[1] == 0:
        return pd.RangeIndex(len(labels))
    index = labels.set_index(list(labels.columns)).index
    return index.set_names([name or None for name in index.names])


def _require_cases(table, labels):
    values = table.to_numpy()
    rows, n = values.shape
    if n < 3 or abs(rows - n) > 1:
        return
    words = set() if labels is None else {cell for cell in labels.to_numpy().flat if not is_number(cell)}
    is_matrix = len(words & set(table.columns)) >= n - 1
    if rows == n:
        is_matrix |= np.allclose(values, values.T, rtol=1e-3, atol=0, equal_nan=True)
        is_matrix |= any(not np.nan_to_num(np.triu(side, 1)).any() for side in (values, values.T))
    if is_matrix:
        raise ValueError(
            "it holds a correlation or covariance matrix, and this example needs the cases, one a row. "
            "factorfit.fit_cov fits a matrix."
        )


def _without_totals(table, reading):
    """A row of sums or means is known by its numbers, whatever its label."""
    values = table.to_numpy()
    last = table.columns[-1]
    if SUMMARY.fullmatch(last) and last not in reading.keep and _sums_up(values[:, -1], values[:, :-1].T):
        reading.notices.append(f"Left out column {last!r}, which sums up the others.")
        table, values = table.iloc[:, :-1], values[:, :-1]
    for end, others in ((-1, values[:-1]), (0, values[1:])):
        if _sums_up(values[end], others):
            reading.notices.append(f"Left out line {table.index[end]}, which sums up the others.")
            return table.drop(index=table.index[end])
    return table


def _sums_up(row, others):
    others = pd.DataFrame(others[:, ~np.isnan(row)])
    row, spread = row[~np.isnan(row)], others.std().to_numpy()
    if np.count_nonzero(spread > 0) < 3 or not row.any():
        return False

    def is_near(figures, share):
        return not (np.abs(row - figures.to_numpy()) > share * spread + 1e-9 * np.abs(row)).any()

    # A sum of rounded cells drifts, and one that stands out from the rows cannot be near by chance.
    stands_out = (np.abs(row - others.mean().to_numpy()) > 3 * spread).any()
    return is_near(others.sum(), 0.2 if stands_out else 0.01) or is_near(others.mean(), 0.01)


def _notice_codes(table, reading):
    values = table.to_numpy()
    for code in USUAL_CODES:
        part = table.loc[:, (values == code).any(axis=0)]
        rest = part.mask(part == code)
        low, high = rest.min(), rest.max()
        far = (rest.count() >= 20) & (high > low) & (np.maximum(low - code, code - high) > 1.5 * (high - low))
        # Among counts with long tails, some column has such a value by chance.
        if 10 * far.sum() > table.shape[1] or (far.any() and code < 0):
            reading.notices.append(
                f"{code} lies far from the other values of {columns_named(part.columns[far])}. If it marks "
                f"a gap, pass --missing={code}."
            )
