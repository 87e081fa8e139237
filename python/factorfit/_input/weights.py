"""Frequency weights: checked, and matched to their rows."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from .._ground.types import Floats, Positions
from .._ground.warnings import FactorFitWarning, warn
from .arrays import densified, read_vector
from .frames import computed, row_index
from .kinds import is_dask, is_dask_frame, is_dask_series
from .sample import Facts, Sample

_LARGEST = 1e100
# The steps that gather a shuffle's pieces in the order of their arrival. There is one for each shuffle.
# Dask has no public way to ask, so a test holds these names to each of its methods.
_GATHERING = re.compile(r"(zpartd|shuffle-barrier|p2p-barrier)-")
_REMEDY = "Make the weights a column of the frame and pass that column, or persist the frame first."

NORMALISED = (
    "The weights look normalised, but they count rows. Scale them to the effective number of rows: "
    "w * w.sum() / (w @ w)."
)
SURVEY_WEIGHTS = (
    "A typical weight is {:.4g}, and weights count as people: the tests, criteria and standard errors take "
    "each row to have been seen that often. Scale survey weights to the effective number of rows: "
    "w * w.sum() / (w @ w)."
)
# Counts of like rows are this large only in a table, which has a row for a good share of its cells.
# Fewer rows than a sample would have may be a table of anything.
_LARGE_WEIGHT, _CELLS_PER_ROW, _LEAST_SAMPLE = 10, 10, 50
_ROWS_FOR_LEVELS = 256


def look_normalised(total: float) -> bool:
    """A covariance takes two rows, so a smaller total is no count."""
    return total < 2


def with_weights(sample: Sample, weights: Floats | None) -> Sample:
    """Record weights that count for under half their effective number, which a plain decay never does."""
    if weights is not None and (typical := float(weights @ (weights / weights.sum()))) < 0.5:
        return sample.knowing(typical_weight=typical)
    return sample


def survey_weight(weights: Floats, values: Any) -> float | None:
    """The median weight, if it is large and the rows are not the cells of a table that the weights count."""
    if weights.max(initial=0) < _LARGE_WEIGHT or len(counted := weights[weights > 0]) < _LEAST_SAMPLE:
        return None
    if (typical := float(np.median(counted))) < _LARGE_WEIGHT:
        return None
    if values.shape[1] <= np.log2(_CELLS_PER_ROW * len(counted)):  # Or even binary ones have too many cells.
        some = densified(values[:: len(weights) // _ROWS_FOR_LEVELS + 1], "A part of X")
        cells = np.prod([float(len(np.unique(column))) for column in some.T])
        if len(counted) <= cells <= _CELLS_PER_ROW * len(counted):
            return None
    return typical


def weights_caveat(facts: Facts) -> str | None:
    if (typical := facts.typical_weight) is None:
        return None
    if typical > 1:
        return SURVEY_WEIGHTS.format(typical)
    return f"A typical weight is {typical:.2g}, which weakens the tests and criteria. {NORMALISED}"


def read_weights(weights: Any, shape: tuple[int, ...], X: Any = None, first_row: int = 0) -> Floats | None:
    """A checked private copy, with one weight for each row of data of this shape."""
    if weights is None:
        return None
    checked = read_vector(in_row_order(weights, X), "weights").copy()
    require_weight_count(len(checked), shape[0])
    faulty = ~(np.isfinite(checked) & (checked >= 0))
    if faulty.any():
        row = int(faulty.argmax())
        raise ValueError(
            f"weights has {checked[row]} for row {first_row + row}. Each must be finite and at least 0."
        )
    if checked.max(initial=0) > _LARGEST:
        raise ValueError(
            f"weights has {checked.max():g}, which would overflow the sums. Scale them all down."
        )
    return checked


def require_weight_count(count: int, rows: int) -> None:
    if count != rows:
        raise ValueError(f"weights has {count} entries, but X has {rows} rows. Give one for each row.")


def in_row_order(weights: Any, X: Any) -> Any:
    """Weights that have labels follow the labels of the rows."""
    if is_dask_frame(X) and (is_dask_series(weights) or row_index(weights) is not None):
        raise TypeError("Labelled weights cannot be matched to a Dask frame here. Compute both first.")
    weights = computed(weights)
    places = row_places(row_index(weights), row_index(X), "weights")
    return weights if places is None else read_vector(weights, "weights")[places]


def row_places(own: Any, rows: Any, what: str) -> Positions | None:
    """Where each label of the index `rows` stands in `own`. None if there is nothing to reorder."""
    if own is None or rows is None or own.equals(rows):
        return None
    if not own.is_unique:
        cause = f"its label {own[own.duplicated()].tolist()[0]!r} is repeated"
    elif ((places := own.get_indexer(rows)) < 0).any():
        cause = f"it has none for the row labelled {rows[places < 0].tolist()[0]!r}"
    else:
        return places
    raise ValueError(
        f"{what} and X have different indexes, and {cause}. Align them, or pass {what}.to_numpy()."
    )


def require_same_run(X: Any, with_weights: Any) -> None:
    """Refuse weights that were shuffled apart from their rows."""
    if len(_shuffles(with_weights)) > len(_shuffles(X)):
        _refuse()


def require_fixed_order(X: Any, weights: Any) -> None:
    """For weights that are matched by position."""
    of_rows = _shuffles(X)
    if is_dask(weights) or is_dask_series(weights):
        if of_rows != _shuffles(weights):
            _refuse()
    elif of_rows and hasattr(weights, "loc"):
        _refuse()
    elif of_rows:
        warn(
            "weights are matched by position, but X comes from a shuffle, after which rows that are not "
            f"sorted can change places from run to run. {_REMEDY}",
            FactorFitWarning,
        )


def _refuse() -> None:
    raise ValueError(
        "weights would land on other rows of X: a shuffle (in a merge, for instance) orders its rows anew "
        f"in each run, and these two do not come from one. {_REMEDY}"
    )


def _shuffles(collection: Any) -> set[str]:
    graph = (collection.optimize() if hasattr(collection, "optimize") else collection).__dask_graph__()
    names = {key: str(key[0] if isinstance(key, tuple) else key) for key in graph}
    return {name for key, name in names.items() if _GATHERING.match(name) and not _rechunks(graph[key])}


def _rechunks(task: Any) -> bool:
    """An array that is rechunked peer to peer passes the same barrier, but each entry keeps its place."""
    return "Rechunk" in type(getattr(task, "spec", None)).__name__
