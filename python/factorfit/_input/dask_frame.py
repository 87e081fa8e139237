"""Dask data frames. A shuffle orders its rows anew in each run, so rows and weights travel in one task."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import dask
import dask.array as da
import numpy as np
import pandas as pd

from .arrays import read_vector
from .frames import computed, read_numbers, row_index
from .frames.pandas import Indexed
from .kinds import is_dask_series
from .labels import Names
from .suspects import row_numbers, warn_of
from .weights import in_row_order, require_fixed_order, require_same_run

if TYPE_CHECKING:
    from .._ground.types import Floats


def computed_together(X: Any, weights: Any) -> tuple[Any, Any]:
    """The frame as pandas, and weights that fit its rows."""
    parts, paired, weights = _partitions(X, weights)
    parts = dask.compute(*parts)
    if paired:
        weights = np.concatenate([_weights_of(*part) for part in parts])
    return pd.concat([frame for frame, _ in parts]), weights


def frame_as_array(X: Any, weights: Any) -> tuple[Any, Names, Any, bool]:
    """An array, its names, weights by position, and whether the weights are its last column instead."""
    parts, paired, weights = _partitions(X, weights)
    names = Indexed(X._meta).names
    surveys = dask.compute(*(dask.delayed(_survey)(part, paired) for part in parts))
    first_row = 0
    for number, survey in enumerate(surveys):
        if isinstance(survey, Exception):
            raise type(survey)(f"In partition {number}, which starts at row {first_row}: {survey}")
        first_row += survey[0]
    _, counters, unordered = max(surveys, key=lambda survey: survey[0])
    warn_of(counters, unordered, names)
    width = len(X.columns) + paired
    chunks = [
        da.from_delayed(dask.delayed(_numbers)(part, paired), (rows, width), meta=np.empty((0, 0)))
        for part, (rows, *_) in zip(parts, surveys, strict=True)
    ]
    return da.concatenate(chunks), names, weights, paired


def mapped(X: Any, function: Callable[[Any], Any], names: Names) -> Any:
    """A lazy frame or Series. A run without rows gives its layout, and finds a missing label at once."""
    apply = partial(_apply, function, names)
    return X.map_partitions(apply, meta=apply(X._meta), enforce_metadata=False)


def _apply(function: Callable[[Any], Any], names: Names, part: Any) -> Any:
    return function(_with_numbers(part, names))


def _partitions(X: Any, weights: Any) -> tuple[list[Any], bool, Any]:
    """Lazy (rows, weights) pairs; whether they have the weights; and otherwise the weights by position."""
    if is_dask_series(weights) and weights.npartitions == X.npartitions:
        pairs = X.map_partitions(_pair, weights, meta=X._meta, enforce_metadata=False)
        require_same_run(X, pairs)
        return pairs.to_delayed(), True, None
    parts = X.to_delayed()
    given, weights = weights, computed(weights)
    labels = row_index(weights)
    if labels is not None:
        first, *others = dask.compute(*(part.index for part in parts))
        index = first.append(others)
        if index.name is None and index.equals(pd.RangeIndex(len(index))):
            require_fixed_order(X, given)  # After a shuffle, such labels are positions and no more.
        if index.is_unique:
            shared = dask.delayed(
                pd.Series(read_vector(in_row_order(weights, pd.Series(0, index)), "weights"), index)
            )
            return [dask.delayed(_pair)(part, shared) for part in parts], True, None
        if not index.equals(labels):
            raise ValueError(
                "weights cannot be matched to X by index, which repeats labels: partitions often each count "
                "from 0. Make the weights a column of the frame, and pass that column."
            )
    if weights is not None:
        require_fixed_order(X, given)
    return (
        [dask.delayed(_pair)(part, None) for part in parts],
        False,
        np.asarray(weights) if labels is not None else weights,
    )


def _pair(frame: Any, weights: Any) -> tuple[Any, Any]:
    return _with_numbers(frame, None), weights


def _with_numbers(frame: Any, names: Names) -> Any:
    """Dask turns a column of objects, such as Decimals, into text. Those among `names` are turned back."""
    texts = [j for j, kind in enumerate(frame.dtypes) if isinstance(kind, pd.StringDtype)]
    frame = frame.copy(deep=False) if texts else frame
    for j in texts:
        if names is None or frame.columns[j] in names:
            with suppress(TypeError, ValueError):
                frame.isetitem(j, frame.iloc[:, j].to_numpy(object, na_value=np.nan).astype(float))
    return frame


def _weights_of(frame: Any, weights: Any) -> Floats:
    return read_vector(in_row_order(weights, frame), "weights")


def _numbers(part: tuple[Any, Any], paired: bool) -> Floats:
    values = read_numbers(part[0]).values
    return np.column_stack([values, _weights_of(*part)]) if paired else values.astype(np.float64, copy=False)


def _survey(part: tuple[Any, Any], paired: bool) -> tuple[int, list[int], list[int]] | Exception:
    """The rows of a partition and its suspect columns, or its fault."""
    try:
        values, names = read_numbers(part[0])
        if paired:
            _weights_of(*part)
    except (TypeError, ValueError) as fault:
        return fault
    return len(values), row_numbers(values, names), Indexed(part[0]).categorical(ordered=False)
