"""A matrix as people type or save it: with labels in a column, in another order, or as one triangle."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .arrays import row_blocks, spells_number, workspace
from .faults import find_not_finite, not_finite_in_matrix
from .frames import Frame, Table, as_frame, computed, frame_numbers, read_numbers, row_index
from .kinds import is_published
from .labels import Names, describe, keys_of, match

if TYPE_CHECKING:
    from numpy.typing import NDArray

_ADD_THE_DIAGONAL = "Add it, with one entry for each variable: for correlations, ones."


def read_matrix(S: Any, what: str = "S") -> Table:
    """A square array of numbers with its rows in the order of its columns."""
    rows = None
    if type(S) is np.ndarray and S.ndim == 2 and S.dtype.kind == "f":
        table = Table(S, None)
    elif is_published(S):
        table = Table(S.matrix, S.names)
    elif frame := as_frame(S := computed(S), what):
        table, rows = _from_frame(frame, row_index(S), what)
    else:
        table = read_numbers(_padded(S) if isinstance(S, list | tuple) else S, what)
    if table.values.shape[1] > len(table.values) > 0:
        table = _without_empty_end(table)
    if rows is not None and table.names is not None:
        _require_labelled_diagonal(rows, table.names, what)
    require_square(table.values.shape, what)
    return table if rows is None else _aligned(table, rows, what)


def require_square(shape: tuple[int, ...], what: str = "S") -> None:
    if len(shape) != 2 or shape[0] != shape[1]:
        if what != "S":
            raise ValueError(f"{what} must be a square matrix, but its shape is {shape}.")
        remedy = "For rows of observations, call fit, not fit_cov."
        if len(shape) == 2 and abs(shape[0] - shape[1]) <= 3:
            remedy = f"Keep one row and one column for each variable, and no means or counts. {remedy}"
        raise ValueError(f"S must be square, but its shape is {shape}. {remedy}")
    if not shape[0] and what == "S":
        raise ValueError("S has no rows. Pass the covariance of at least one variable.")


def _from_frame(frame: Frame, index: Any, what: str) -> tuple[Table, Names]:
    """The numbers and the row labels. Without an index, a column may hold these."""
    names = frame.names or ()
    rows = None if index is None else tuple(index.tolist())
    if len(names) > 2 and (rows is None or rows == tuple(range(len(rows)))):
        for position in (0, len(names) - 1):
            others = np.delete(np.arange(len(names)), position)
            if labels := _labels_in(frame, position, frame.names_at(others) or ()):
                return frame_numbers(frame, others, what), labels
    return frame_numbers(frame, None, what), rows


def _labels_in(frame: Frame, position: int, columns: tuple[Any, ...]) -> Names:
    """A column's entries, if they are words or spell the other columns' names."""
    entries = frame.entries(position, most=len(columns) + 1)
    if not entries:
        return None
    by_text = {str(name): name for name in columns}
    is_text = all(isinstance(entry, str) for entry in entries) and not any(map(spells_number, entries))
    spelt = {str(entry) for entry in entries}
    if is_text or (len(spelt) == len(entries) <= len(columns) and spelt <= set(by_text)):
        return tuple(by_text.get(str(entry), entry) for entry in entries)
    return None


def _without_empty_end(table: Table) -> Table:
    """A separator at the end of each line of a file gives an empty column."""
    values, names = table
    n = len(values)
    return Table(values[:, :n], names and names[:n]) if np.isnan(values[:, n:]).all() else table


def _require_labelled_diagonal(rows: tuple[Any, ...], columns: tuple[Any, ...], what: str) -> None:
    down, across = keys_of(rows), keys_of(columns)
    if len(down) < 2 or set(down) == set(across) or down == tuple(range(len(down))):
        return
    for first, second, labels in ((across, down, columns), (down, across, rows)):
        if len(first) > 2 and first[1:] == second[: len(first) - 1] and len(second) <= len(first):
            raise ValueError(
                f"{what} looks like a triangle whose diagonal is missing: {describe([0], labels)} has a row "
                f"or a column, but not both. {_ADD_THE_DIAGONAL}"
            )


def _padded(rows: Any) -> Any:
    """A triangle typed as rows of growing or shrinking length, with NaN in the rest; or else the list."""
    if not all(isinstance(row, list | tuple) or np.ndim(row) == 1 for row in rows):
        return rows
    n, lengths = len(rows), [len(row) for row in rows]
    if n and lengths in (list(range(1, n + 1)), list(range(n))):
        return [[*row, *[np.nan] * (n - len(row))] for row in rows]
    if n and lengths[::-1] in (list(range(1, n + 1)), list(range(n))):
        return [[*[np.nan] * (n - len(row)), *row] for row in rows]
    return rows


def _aligned(table: Table, rows: tuple[Any, ...], what: str) -> Table:
    values, columns = table
    numbered = tuple(range(len(rows)))
    if columns is None:
        return Table(values, rows)
    down, across = keys_of(rows), keys_of(columns)
    if set(down) != set(across):
        if numbered in (down, across):
            return Table(values, rows if across == numbered else columns)
        # A CSV file gives numbers as row labels, and the same numbers as text for the columns.
        rows, columns = tuple(map(str, rows)), tuple(map(str, columns))
        if set(rows).isdisjoint(columns):
            return table
    order = match(rows, columns, f"The index of {what}")
    return table if order is None else Table(values[order], table.names)


def require_diagonal(matrix: NDArray[Any], is_triangle: bool) -> None:
    """For a matrix that has been refused: say so if the cause is that it lacks its diagonal."""
    diagonal = matrix.diagonal()
    if len(matrix) > 1 and not np.nan_to_num(diagonal).any():
        raise ValueError(f"The diagonal of S is missing: it is blank or zero. {_ADD_THE_DIAGONAL}") from None
    if is_triangle and np.abs(diagonal).max() < 1 and np.nanmax(np.abs(matrix)) <= 1:
        raise ValueError(
            "S looks like a triangle of correlations whose diagonal is missing: the entries in its place, "
            f"such as {diagonal[0]:.7g}, cannot be the variances. {_ADD_THE_DIAGONAL}"
        ) from None


def completed(matrix: NDArray[Any], names: Names) -> NDArray[Any] | None:
    """The whole matrix, if this is one triangle with the other all NaN or all zero."""
    for is_blank in (np.isnan, np.logical_not):
        sides = [side for side in (matrix, matrix.T) if _all_above_diagonal(side, is_blank)]
        if len(sides) == 1:
            break
    else:
        return None
    lower, whole = sides[0], workspace(matrix, matrix.shape, matrix.dtype)
    for rows in row_blocks(matrix.shape):
        whole[rows] = np.where(_above_diagonal(rows, len(matrix)), lower.T[rows], lower[rows])
    if entry := find_not_finite(whole):
        row, column = sorted(entry[:2], reverse=lower is matrix)  # In the triangle that the caller wrote.
        raise not_finite_in_matrix(row, column, entry[2], names) from None
    return whole


def _all_above_diagonal(matrix: NDArray[Any], test: Any) -> bool:
    return all(
        test(matrix[rows][_above_diagonal(rows, len(matrix))]).all() for rows in row_blocks(matrix.shape)
    )


def _above_diagonal(rows: slice, n: int) -> NDArray[np.bool_]:
    return np.arange(n) > np.arange(rows.start, rows.stop)[:, np.newaxis]
