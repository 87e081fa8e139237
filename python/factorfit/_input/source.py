"""A checked input, ready for the solver, and the ways a model can get back to it later."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from .._ground import _core
from .._ground.types import Floats
from .faults import explain
from .labels import Names
from .sample import CHANGED, SMALL, Sample, SampleUnavailable
from .weights import note_weights


class Request(Protocol):
    """What a reader needs to know of the fit that it reads for."""

    @property
    def k(self) -> int: ...
    @property
    def n_threads(self) -> int: ...
    @property
    def center(self) -> bool: ...


class Source(NamedTuple):
    covariance: _core.Covariance
    scale: Floats
    names: Names
    n_obs: float | None
    sample: Sample
    mean: Floats | None = None
    missing: str | None = None
    # Whether the entries were rounded to float32.
    single: bool = False


def tidy_count(n_obs: float) -> float:
    """An int where it is whole, so that it prints and indexes as one."""
    return int(n_obs) if n_obs < 2**53 and n_obs == int(n_obs) else float(n_obs)


def private_sample(covariance: _core.Covariance) -> Sample:
    """For a covariance whose arrays nobody else holds."""
    return Sample(lambda: covariance)


def borrowed_sample(covariance: _core.Covariance, reread: Callable[[], _core.Covariance]) -> Sample:
    """For a covariance that reads the caller's arrays: each later use first checks that they are the same."""

    def reopen() -> _core.Covariance:
        try:
            again = reread()
        except ValueError:
            raise SampleUnavailable(CHANGED) from None
        if again.fingerprint != covariance.fingerprint or not np.array_equal(again.scale, covariance.scale):
            raise SampleUnavailable(CHANGED)
        return again

    return Sample(reopen)


def note_rank(source: Source, rows: int, center: bool) -> Source:
    """Too few rows make the covariance singular, which takes no n x n matrix to know."""
    facts, rank = source.sample.facts, rows - center
    facts["n_rows"] = rows
    if rank < len(source.scale) and rank < np.count_nonzero(source.scale):
        facts["log_det"] = -np.inf
    return source


def rows_source(
    read: Callable[[], _core.Covariance], rows: int, names: Names, weights: Floats | None, request: Request
) -> Source:
    n_threads = request.n_threads
    try:
        covariance = read()
    except _core.InputError as error:
        raise explain(error, names, "X") from None
    scale, mean = covariance.scale, covariance.mean
    if len(scale) > SMALL:
        sample = borrowed_sample(covariance, read)
    elif rows > len(scale):
        # The model keeps this matrix, so the solver may as well start from it and spare the rows a pass.
        covariance = _core.dense_covariance(
            covariance.correlation(n_threads) * np.outer(scale, scale), n_threads
        )
        sample = private_sample(covariance)
    else:
        sample = Sample(partial(_core.dense_covariance, covariance.correlation(n_threads)))
    n_obs = rows if weights is None else tidy_count(weights.sum())
    note_weights(sample.facts, weights)
    source = Source(covariance, scale, names, n_obs, sample, mean)
    return note_rank(source, rows if weights is None else int(np.count_nonzero(weights)), request.center)
