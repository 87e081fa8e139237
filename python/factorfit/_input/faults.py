"""The core's faults in the caller's terms: the cause, the place by its label, and the remedy."""

from __future__ import annotations

from typing import Any

import numpy as np

from .blocks import row_blocks
from .kinds import is_sparse
from .labels import Names, label

_PERHAPS_DATA = "If its rows are observations, call fit, not fit_cov."


class FoundGap(ValueError):
    """The data has a NaN. Where gaps are allowed, this is how a reader says that there are some."""

    def __str__(self) -> str:
        return str(self.refusal("Fill it in, or drop the row."))

    def refusal(self, remedy: str) -> ValueError:
        return ValueError(f"X has a missing value (NaN) {self.args[0]}. {remedy}")


class Indefinite(ValueError):
    """The covariance has a negative eigenvalue. Where it can be repaired, this asks for that."""

    def __str__(self) -> str:
        return (
            "The covariance is not positive semidefinite, and only a dense matrix can be repaired. "
            "If it is an operator, check its products, and that diagonal= is its diagonal."
        )


def explain(error: Exception, names: Names, what: str) -> ValueError:
    """The error to raise for a `_core.InputError` about the data "X" or the matrix "S"."""
    message, kind, row, column, value = error.args
    position = column if column >= 0 else max(row, 0)
    variable = label(position, names)
    pair = f"{label(row, names)} and {label(column, names)}" if what == "S" and min(row, column) >= 0 else ""
    if kind == "not_finite" and min(row, column) >= 0:
        return (not_finite_in_matrix if what == "S" else not_finite)(row, column, value, names)
    if kind == "out_of_range":
        return out_of_range(position, names)
    if kind == "negative_variance":
        message = f"S gives variable {variable} the negative variance {value:g}. Correct it. {_PERHAPS_DATA}"
    elif kind == "asymmetric" and pair:
        message = (
            f"S is not symmetric: its two entries for variables {pair} differ by {value:.3g} on the "
            f"correlation scale. Correct them, or pass (S + S.T) / 2. {_PERHAPS_DATA}"
        )
    elif kind == "correlation" and pair and np.isinf(value):
        message = (
            f"S gives variables {pair} a covariance, though one has a variance of 0. "
            f"Fill in the diagonal: for correlations, with ones. {_PERHAPS_DATA}"
        )
    elif kind == "correlation" and pair:
        message = (
            f"S gives variables {pair} a correlation of {value:.7g}, outside -1 to 1. "
            f"Check that entry and the two variances. {_PERHAPS_DATA}"
        )
    elif kind == "dependent_zeros":
        message = (
            f"zero_uniqueness has variable {variable}, which is constant or a linear combination of the "
            "others there, so the model would be singular. Take it out of zero_uniqueness."
        )
    elif kind == "indefinite":
        return Indefinite()
    return ValueError(message)


def not_finite(row: int, column: int, value: float, names: Names) -> ValueError:
    """The error for an infinity or a NaN in data."""
    place = f"in column {label(column, names)}, row {row}"
    if np.isnan(value):
        return FoundGap(place)
    return ValueError(f"X has an infinite value ({value}) {place}. Correct it, or mark it missing with NaN.")


def not_finite_in_matrix(row: int, column: int, value: float, names: Names) -> ValueError:
    return ValueError(
        f"S has {value} in row {label(row, names)}, column {label(column, names)}. Every entry must be "
        "finite: fill it in, or pass the raw data to fit, which handles gaps."
    )


def out_of_range(position: int, names: Names) -> ValueError:
    variable = label(position, names)
    return ValueError(f"The variance of variable {variable} is beyond the range of float64. Rescale it.")


def require_in_range(variances: Any, varies: Any, names: Names) -> None:
    """Refuse a variance that overflowed, or that underflowed and would pass for a constant."""
    beyond = ~np.isfinite(variances) | (varies & (variances < np.finfo(np.float64).tiny))
    if beyond.any():
        raise out_of_range(int(beyond.argmax()), names)


def find_entry(values: Any, test: Any) -> tuple[int, int, float] | None:
    """(row, column, value) of the first entry of a dense or sparse matrix for which `test` holds."""
    if is_sparse(values):
        if not test(values.data).any():
            return None
        entries = values.tocoo()
        first = test(entries.data).argmax()
        return int(entries.row[first]), int(entries.col[first]), float(entries.data[first])
    for rows in row_blocks(values.shape):
        found = test(values[rows])
        if found.any():
            row, column = divmod(int(found.argmax()), values.shape[1])
            return rows.start + row, column, float(values[rows.start + row, column])
    return None


def find_not_finite(values: Any) -> tuple[int, int, float] | None:
    return find_entry(values, lambda entries: ~np.isfinite(entries))


def require_no_infinity(values: Any, names: Names) -> None:
    if entry := find_entry(values, np.isinf):
        raise not_finite(*entry, names)
