"""`polychoric`: read the items, let the core correlate them, and say what it had to decide."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._ground import _core
from ..._ground.arguments import whole_number
from ..._ground.memory import require_memory
from ..._ground.warnings import ConstantWarning, FactorFitWarning, warn
from ..answers import Answers, compact_copy, typical_gaps
from ..arrays import densified
from ..faults import require_no_infinity
from ..frames import Frame, as_frame, collected_frame
from ..kinds import is_dask_frame, is_frame, is_published, is_records, is_stream
from ..labels import Names, describe, label
from ..rows import read_observations
from ..sample import tidy_count
from ..suspects import doubts_of
from ..variables import locate
from .items import Coding, category_key
from .result import Polychoric

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from ..._ground.types import Floats, Positions

_MOST_PAIRS_LISTED = 6


def polychoric(
    X: Any,
    *,
    weights: ArrayLike | None = None,
    ordinal: Any = None,
    continuous: Any = None,
    n_threads: int | None = None,
) -> Polychoric:
    """Correlations of the normal variables behind ordinal items, by two-step maximum likelihood.

    Binary items get tetrachoric correlations, and continuous columns polyserial and Pearson ones.
    Each pair uses the rows that have both.

    Parameters
    ----------
    X : array_like or data frame, shape (rows, n)
        Numbers in any coding, booleans or ordered categoricals. NaN, None and masked entries are gaps.
    weights : array_like, shape (rows,), optional
        How many times each row counts.
    ordinal, continuous : sequence of names or positions, or a mask, optional
        Columns to take as such. Otherwise a column is ordinal if it is an ordered categorical
        or has at most 12 distinct values.
    n_threads : int, optional
        As for `fit`.

    Returns
    -------
    Polychoric
        With `matrix`, `thresholds`, `names` and `n_obs`. `fit_cov` and `select_k` take it.

    Examples
    --------
    >>> import factorfit
    >>> items = factorfit.polychoric([[0, 0], [0, 1], [1, 0], [1, 1]], weights=[40, 20, 20, 40])
    >>> round(float(items.matrix[0, 1]), 6), items.n_obs
    (0.5, 120)
    """
    threads = 0 if n_threads is None else min(whole_number("n_threads", n_threads, 1), 2**31 - 1)
    if is_published(X) or is_stream(X):
        raise TypeError(f"polychoric needs the answers themselves, which a {type(X).__name__} does not hold.")
    if is_dask_frame(X):
        from ..dask_frame import computed_together

        X, weights = computed_together(X, weights)
    X = densified(collected_frame(X), "X")
    categories = _categories(as_frame(X) if is_frame(X) and not is_records(X) else None)
    values, names, row_weights = read_observations(X, weights, ranks=True)
    rows, n = values.shape
    require_memory(16.0 * rows * n + 10.0 * n * n, f"Correlating {n} items")
    values = np.asarray(values, dtype=np.float64)
    require_no_infinity(values, names)
    gaps = np.isnan(values)
    counts = ~gaps.all(axis=1) * (1.0 if row_weights is None else row_weights)
    if np.count_nonzero(counts) < 2:
        raise ValueError(
            f"X has the shape {values.shape}, and fewer than 2 rows with an answer and a weight. Pass one "
            "respondent a row."
        )
    if doubts := doubts_of(values, names, row_weights):
        doubts.warn()
    try:
        found = _core.polychoric(values, counts, _kinds(categories, names, n, ordinal, continuous), threads)
    except _core.InputError as error:
        raise ValueError(
            f"Variable {label(error.args[3], names)} has more than {_core.MOST_LEVELS} levels, too many for "
            "an ordinal item. List it under continuous=."
        ) from None
    is_item, unknown = np.array(found.ordinal), np.array(found.unknown, dtype=np.intp).reshape(-1, 2)
    codings = [
        Coding(levels.tolist(), categories.get(j))
        if is_item[j]
        else Coding(None, categories.get(j), *_mean_and_scale(values[:, j], counts))
        for j, levels in enumerate(found.levels)
    ]
    result = Polychoric(
        found.matrix,
        tuple(cuts if is_item[j] else None for j, cuts in enumerate(found.thresholds)),
        names,
        tidy_count(counts.sum()),
        np.array(found.corrected, dtype=np.intp).reshape(-1, 2),
        unknown,
        np.packbits(typical_gaps(gaps, counts), axis=1),
        codings,
        Answers(compact_copy(values), counts, is_item, unknown),
    )
    _report(result)
    return result


def _categories(frame: Frame | None) -> dict[int, list[float | str]]:
    """The levels of each ordered categorical column. Text without a declared order is refused."""
    if frame is None:
        return {}
    for position in frame.categorical(ordered=False):
        if any(isinstance(entry, str) for entry in frame.entries(position, sys.maxsize)):
            raise TypeError(
                f"Column {label(position, frame.names)} of X holds text in categories that have no order. "
                "Declare one: pandas.Categorical(..., categories, ordered=True), a polars Enum, or an "
                "ordered Arrow dictionary."
            )
    return {j: list(map(category_key, frame.levels(j))) for j in frame.categorical(ordered=True)}


def _mean_and_scale(column: Floats, counts: Floats) -> tuple[float, float]:
    """A column that does not vary has the scale 1."""
    seen = ~np.isnan(column) & (counts > 0)
    if not (unit := float(np.abs(column[seen]).max(initial=0))):
        return 0.0, 1.0
    values, weights = column[seen] / unit, counts[seen]
    mean = float(np.average(values, weights=weights))
    return mean * unit, float(np.average((values - mean) ** 2, weights=weights)) ** 0.5 * unit or 1.0


def _kinds(ordered: Iterable[int], names: Names, n: int, ordinal: Any, continuous: Any) -> list[bool | None]:
    """True for an ordinal column, False for a continuous one, and None where its values decide."""
    items = [] if ordinal is None else locate(ordinal, names, n, "ordinal")
    others = [] if continuous is None else locate(continuous, names, n, "continuous")
    if both := sorted(set(items) & set(others)):
        raise ValueError(f"ordinal and continuous both list {describe(both, names)}. Choose one for each.")
    chosen = dict.fromkeys([*items, *ordered], True) | dict.fromkeys(others, False)
    return [chosen.get(position) for position in range(n)]


def _report(result: Polychoric) -> None:
    names = result.names
    if len(constant := np.flatnonzero(result.matrix.diagonal() == 0)):
        warn(
            f"There is only one level, or no answer, in {describe(constant, names)}: given zeros in the "
            "matrix, also on the diagonal, so that a fit leaves them out.",
            ConstantWarning,
        )
    if len(result.unknown_pairs):
        warn(
            f"Nothing is known of the correlation of {_listed(result.unknown_pairs, names)}, as they are "
            "never seen together, or one does not vary where they are. The matrix has 0 there, and fit_cov "
            "of this result leaves them out.",
            FactorFitWarning,
        )
    if len(result.corrected_pairs):
        warn(
            f"The 2 x 2 table of {_listed(result.corrected_pairs, names)} has an empty cell, which alone "
            "would make the correlation 1 or -1. Up to half an observation was moved there, so the "
            "estimate is rough. Consider dropping items with very rare answers.",
            FactorFitWarning,
        )
    perfect = np.argwhere((result.matrix == 1) | (result.matrix == -1))
    if len(perfect := perfect[perfect[:, 0] < perfect[:, 1]]):
        warn(
            f"The correlation of {_listed(perfect, names)} is exactly 1 or -1, as no answers contradict "
            "that. It is kept, and makes the matrix singular or indefinite. Drop one item of each pair.",
            FactorFitWarning,
        )


def _listed(pairs: Positions, names: Names) -> str:
    shown = ", ".join(f"({label(i, names)}, {label(j, names)})" for i, j in pairs[:_MOST_PAIRS_LISTED])
    more = len(pairs) - _MOST_PAIRS_LISTED
    return f"{shown} and {more} more pairs" if more > 0 else shown
