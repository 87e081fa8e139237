"""Faults of the input in the caller's terms: the cause, the place by its label, and the remedy."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .arrays import row_blocks
from .kinds import is_sparse
from .labels import Names, describe, label

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .._ground.types import Floats

_PERHAPS_DATA = "If its rows are observations, call fit, not fit_cov."


class Gap(NamedTuple):
    """The first NaN in some rows. It is a finding: whether it is a fault depends on the caller."""

    place: str

    def refusal(self, remedy: str = "Fill it in, or drop the row.") -> ValueError:
        return ValueError(f"X has a missing value (NaN) {self.place}. {remedy}")


class Indefinite(ValueError):
    """The covariance has a negative eigenvalue."""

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
        if what == "S":
            return not_finite_in_matrix(row, column, value, names)
        return gap_at(row, column, value, names).refusal()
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


def gap_at(row: int, column: int, value: float, names: Names) -> Gap:
    """For an entry of the data that is not finite. An infinity is no gap, and is refused."""
    place = f"in column {label(column, names)}, row {row}"
    if np.isinf(value):
        raise ValueError(
            f"X has an infinite value ({value}) {place}. Correct it, or mark it missing with NaN."
        ) from None
    return Gap(place)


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
        gap_at(*entry, names)


def check_k(k: int, n: int) -> None:
    if k >= n:
        raise ValueError(f"k must be less than the number of variables, {n}; got {k}. Ask for fewer factors.")


def check_shape(shape: tuple[int, ...], weights: Floats | None, k: int) -> None:
    if not shape[1]:
        raise ValueError("X has no columns. Pass one column for each variable.")
    require_rows(shape[0], "")
    if weights is not None:
        require_rows(int(np.count_nonzero(weights)), " with a positive weight")
    check_k(k, shape[1])


def require_no_empty_column(is_empty: NDArray[np.bool_], names: Names) -> None:
    """Where no row is complete, such a column is the cause, and no treatment of gaps would help."""
    if is_empty.any():
        raise ValueError(f"X has no value at all for {describe(np.flatnonzero(is_empty), names)}. Drop that.")


def require_values(values: NDArray[Any], names: Names, weights: Floats | None) -> None:
    """Refuse a column that has no value in any row that counts."""
    empty = np.ones(values.shape[1], dtype=np.bool_)
    for rows in row_blocks(values.shape):
        empty &= np.isnan(values[rows] if weights is None else values[rows][weights[rows] > 0]).all(axis=0)
    require_no_empty_column(empty, names)


def require_rows(count: int, kind: str, remedy: str = "Pass one row for each observation.") -> None:
    if count < 2:
        rows = "only 1 row" if count else "no rows"
        raise ValueError(f"X has {rows}{kind}, and a covariance takes at least 2. {remedy}")
