"""`pattern=` and `exposures=`: what the caller knows of some factors, matched to the variables."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .columns import Column, indicators, read_columns
from .frames import Named
from .kinds import is_sparse
from .labels import Names, describe, keys_of, label, match
from .variables import positions_of, row_labels

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .._ground.types import Floats

    # A name, or None, and an entry for each variable.
    Factor = tuple[Hashable, NDArray[Any]]

_IN_NO_FACTOR = "To leave a variable out of every factor, pass a table whose row for it is all zeros."


class NamedFactors(NamedTuple):
    """The first factors of a model: those with known exposures, then those of the pattern."""

    labels: tuple[Hashable, ...]
    exposures: Floats
    pattern: NDArray[np.bool_]
    correlated: bool
    # What a fit found: the whole covariance's free parameters, and the positions of some factors.
    n_parameters: int = 0
    unidentified: tuple[int, ...] = ()
    singular_phi: bool = False

    @property
    def size(self) -> int:
        return len(self.labels)

    def keywords(self) -> dict[str, Any]:
        """Those with which `fit` gives this structure again."""
        known = self.exposures.shape[1]
        return {
            "exposures": Named(self.exposures, self.labels[:known]) if known else None,
            "pattern": Named(self.pattern, self.labels[known:]) if self.pattern.size else None,
            "correlated": self.correlated,
        }

    def free_loadings(self, k: int) -> NDArray[np.bool_]:
        """Which loadings are estimated, in a model that has k free factors too."""
        free = np.ones((len(self.pattern), k), dtype=bool)
        return np.hstack([np.zeros(self.exposures.shape, dtype=bool), self.pattern, free])

    def free_phi(self, k: int) -> NDArray[np.bool_]:
        """The same for the factors' covariances."""
        free = np.zeros((self.size + k,) * 2, dtype=bool)
        free[: self.size, : self.size] = self.correlated
        np.fill_diagonal(free, np.arange(len(free)) < self.exposures.shape[1])
        return free


def read_named(exposures: Any, pattern: Any, correlated: bool, scale: Floats, names: Names) -> NamedFactors:
    """`scale` is 0 for a constant variable. An argument that is None gives no factors."""
    n = len(scale)
    known = [] if exposures is None else _read_exposures(exposures, names, n)
    marked = [] if pattern is None else _read_pattern(pattern, names, n)
    labels: list[Hashable] = []
    for what, given, factors in (("exposures", exposures, known), ("pattern", pattern, marked)):
        if given is not None and not factors:
            raise ValueError(f"{what} has no factors. Give at least one, or leave {what} out.")
        for number, (name, column) in enumerate(factors, 1):
            labels.append(f"{what[0].upper()}{number}" if name is None else name)
            if not column[scale > 0].any():
                kind = "that varies" if column.any() else "at all"
                raise ValueError(f"Factor {labels[-1]!r} of {what} has no variable {kind}. Drop that factor.")
    repeated, count = Counter(labels).most_common(1)[0]
    if count > 1:
        raise ValueError(f"Two factors are called {repeated!r}. Rename one.")
    return NamedFactors(tuple(labels), _table(known, n, np.float64), _table(marked, n, np.bool_), correlated)


def _table(factors: list[Factor], n: int, dtype: type) -> NDArray[Any]:
    return np.array([column for _, column in factors], dtype=dtype).reshape(-1, n).T.copy()


def _read_exposures(exposures: Any, names: Names, n: int) -> list[Factor]:
    if _is_mapping(exposures) and _lists_names(exposures, names):
        return _members(exposures, "exposures", names, n)
    columns, is_vector = _by_variable(exposures, "exposures", names, n)
    factors: list[Factor] = []
    for position, column in enumerate(columns):
        if not column.is_numeric or (is_vector and _are_integers(column)):
            factors += _groups(column, "exposures", names, is_alone=len(columns) == 1)
            continue
        values = column.numbers("exposures")
        if len(faulty := np.flatnonzero(~np.isfinite(values))):
            raise ValueError(
                f"exposures has {values[faulty[0]]} for {describe(faulty, names)} in factor "
                f"{position if column.name is None else column.name!r}. Fill it in; 0 is no exposure."
            )
        factors.append((column.name, values))
    return factors


def _read_pattern(pattern: Any, names: Names, n: int) -> list[Factor]:
    if _is_mapping(pattern) and not _labels_variables(pattern, names):
        return _members(pattern, "pattern", names, n)
    if isinstance(pattern, str) or (
        isinstance(pattern, list) and len(pattern) != n and any(map(_is_list, pattern))
    ):
        raise TypeError('pattern must name its lists of variables, as in {"speed": ["x7", "x8", "x9"]}.')
    columns, is_vector = _by_variable(pattern, "pattern", names, n)
    factors: list[Factor] = []
    for position, column in enumerate(columns):
        if not column.is_numeric or (is_vector and column.entries.dtype.kind != "b"):
            factors += _groups(column, "pattern", names, is_alone=len(columns) == 1)
            continue
        flags = column.numbers("pattern")
        if len(faulty := np.flatnonzero((flags != 0) & (flags != 1))):
            raise ValueError(
                f"pattern has {flags[faulty[0]]:g} for variable {label(faulty[0], names)} in factor "
                f"{position if column.name is None else column.name!r}. Make each entry True or False, or "
                "pass known loadings as exposures."
            )
        factors.append((column.name, flags == 1))
    return factors


def _members(factors: Mapping[Hashable, Any], what: str, names: Names, n: int) -> list[Factor]:
    table = np.zeros((len(factors), n), dtype=bool)
    for flags, (name, variables) in zip(table, factors.items(), strict=True):
        flags[positions_of(variables, names, n, f"Factor {name!r} of {what}")] = True
    if table.any(axis=1).all() and table.size and len(absent := np.flatnonzero(~table.any(axis=0))):
        raise ValueError(
            f"{what} lacks {describe(absent, names)}. Give each a factor, or drop it from the input. "
            f"{_IN_NO_FACTOR}"
        )
    return list(zip(factors, table, strict=True))


def _groups(column: Column, what: str, names: Names, *, is_alone: bool) -> list[Factor]:
    """A factor for each label. Beside other columns, it has the column's name too."""
    levels = column.levels(sort_text=False)
    codes = column.codes(levels)
    if len(gaps := np.flatnonzero(codes < 0)):
        raise ValueError(f"{what} has no label for {describe(gaps, names)}. Give each one. {_IN_NO_FACTOR}")
    labels = levels if is_alone or column.name is None else [f"{column.name}={level}" for level in levels]
    return list(zip(labels, indicators(codes, len(levels)).T, strict=True))


def _by_variable(table: Any, what: str, names: Names, n: int) -> tuple[list[Column], bool]:
    """As `read_columns`, in the order of the variables. A labelled table may describe others too."""
    if _is_mapping(table) and _labels_variables(table, names):
        (column,), _ = read_columns(list(table.values()), what)
        return [column.at(match(tuple(table), names or tuple(range(n)), what))], True
    columns, is_vector = read_columns(table, what)
    shared = None
    if not is_vector and (key := _key_column(columns, names)) is not None:
        shared = columns.pop(key).labels()
    matched, source, order = [], None, None
    for column in columns:
        if column.source is not source:
            source, labels = column.source, shared or row_labels(column.source, names)
            order = match(labels, names, what)
        matched.append(column.at(order))
        if (count := len(matched[-1].entries)) != n:
            remedy = " Transpose it." if len(columns) == n else ""
            raise ValueError(
                f"{what} has {count} {'entries' if is_vector else 'rows'}, but the input has {n} variables. "
                f"It needs one for each.{remedy}"
            )
    return matched, is_vector


def _key_column(columns: list[Column], names: Names) -> int | None:
    """A frame without an index holds the variables' names as a column."""
    wanted = set(keys_of(names or ()))
    for position, column in enumerate(columns if wanted else []):
        if not column.is_numeric and 2 * len(wanted.intersection(column.labels())) > len(wanted):
            return position
    return None


def _is_mapping(value: Any) -> bool:
    return isinstance(value, Mapping) and not is_sparse(value)


def _is_list(value: Any) -> bool:
    return np.iterable(value) and not isinstance(value, str)


def _lists_names(mapping: Mapping[Hashable, Any], names: Names) -> bool:
    """Whether it gives each factor's variables by name, and not a column of numbers or labels."""
    words = {name for name in names or () if isinstance(name, str)}
    return all(
        _is_list(value)
        and not _is_mapping(value)
        and any(isinstance(entry, str) and entry in words for entry in value)
        for value in mapping.values()
    )


def _labels_variables(mapping: Mapping[Hashable, Any], names: Names) -> bool:
    """Whether it goes from each variable to its label, and not from each factor to its variables."""
    are_single = not any(map(_is_list, mapping.values()))
    return are_single and not set(keys_of(names or (0,))).isdisjoint(keys_of(tuple(mapping)))


def _are_integers(column: Column) -> bool:
    return all(type(label) is int for label in column.labels())
