"""A checked input as the solver takes it, and what a model keeps of it for the figures after the fit."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from .._ground.memory import require_memory

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .._ground._core import Covariance
    from .._ground.types import Floats, Positions
    from .labels import Names

# Up to this many variables a model keeps a private copy of the matrix; beyond, only a reference.
SMALL = 200

_GONE = (
    "This needs the input, which a pickled or saved model does not carry. "
    "Ask for it before saving, or refit with init=model."
)
CHANGED = "This needs the input, which has changed since the fit. Restore it, or refit with init=model."


class Request(Protocol):
    """What a reader needs to know of the fit that it reads for."""

    @property
    def k(self) -> int: ...
    @property
    def n_threads(self) -> int: ...
    @property
    def center(self) -> bool: ...


class Source(NamedTuple):
    covariance: Covariance
    scale: Floats
    names: Names
    n_obs: float | None
    sample: Sample
    mean: Floats | None = None
    missing: str | None = None
    # Whether the entries were rounded to float32.
    single: bool = False


class SampleUnavailable(ValueError):
    """The input has changed or is gone, or cannot give what was asked."""


class Sample:
    """`reopen` returns the input's covariance as it was fitted, or raises SampleUnavailable.

    `unseen` returns an (n, n) mask of the pairs that no row has together. It is None if there are none.
    """

    __slots__ = ("_left_out", "_reopen", "facts", "n_threads", "unseen")

    def __init__(
        self,
        reopen: Callable[[], Covariance] | None,
        facts: dict[str, float] | None = None,
        unseen: Callable[[], NDArray[np.bool_]] | None = None,
    ):
        self._reopen, self.unseen = reopen, unseen
        self._left_out: Positions | None = None
        self.n_threads = 0  # The fit's limit. It belongs to this process, and is not saved.
        self.facts = {} if facts is None else facts

    @staticmethod
    def detached(facts: dict[str, float]) -> Sample:
        """A sample that has no input, only figures worked out earlier."""
        return Sample(None, dict(facts))

    @staticmethod
    def absent(reason: str) -> Sample:
        """A sample that never had an input."""

        def refuse() -> Covariance:
            raise SampleUnavailable(reason)

        return Sample(refuse)

    def without(self, copies: Positions, n_distinct: int) -> Sample:
        """The sample in which these variables are as if constant. It takes over the facts."""
        facts = self.facts
        if facts.get("n_rows", 0) + facts.get("uncentred", 0) > n_distinct:
            facts.pop("log_det", None)  # The rows were too few only for all the variables.
        sample = Sample(self._reopen, facts, self.unseen)
        sample._left_out = copies
        return sample

    def __reduce__(self) -> tuple[Any, ...]:
        return Sample, (None, self.facts)

    def correlation(self) -> Floats:
        """The (n, n) correlation matrix, with zero rows and columns for constant variables."""
        return self._correlation()

    def multiply(self, block: Floats) -> Floats:
        """The correlation matrix times an (n, b) block."""
        if self._left_out is None:
            return self._covariance().multiply(np.asarray(block, dtype=np.float64), self.n_threads)
        block = np.array(block, dtype=np.float64)
        block[self._left_out] = 0
        product = self._covariance().multiply(block, self.n_threads)
        product[self._left_out] = 0
        return product

    def log_det(self) -> float:
        """The log-determinant of the correlations of the variables that vary; -inf if singular."""
        if "log_det" not in self.facts:
            correlation = self._correlation(copies=3)
            np.fill_diagonal(correlation, 1.0)  # A constant variable then adds nothing.
            self.facts["log_det"] = _log_det(correlation)
        return self.facts["log_det"]

    def saturated_log_likelihood(self) -> float:
        """The best log-likelihood of any mean and covariance, for a full-information fit."""
        if "saturated_log_likelihood" not in self.facts:
            self._covariance()  # Estimating it records the figure.
        return self.facts["saturated_log_likelihood"]

    def _covariance(self) -> Covariance:
        if self._reopen is None:
            raise SampleUnavailable(_GONE)
        return self._reopen()

    def _correlation(self, copies: int = 1) -> Floats:
        covariance = self._covariance()
        n = covariance.size
        require_memory(8.0 * copies * n * n, f"The {n} x {n} correlation matrix")
        correlation = covariance.correlation(self.n_threads)
        if self._left_out is not None:
            correlation[self._left_out] = correlation[:, self._left_out] = 0
        return correlation


def tidy_count(n_obs: float) -> float:
    """An int where it is whole, so that it prints and indexes as one."""
    return int(n_obs) if n_obs < 2**53 and n_obs == int(n_obs) else float(n_obs)


def private_sample(covariance: Covariance) -> Sample:
    """For a covariance whose arrays nobody else holds."""
    return Sample(lambda: covariance)


def borrowed_sample(covariance: Covariance, reread: Callable[[], Covariance]) -> Sample:
    """For a covariance that reads the caller's arrays: each later use first checks that they are the same."""

    def reopen() -> Covariance:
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


def _log_det(correlation: Floats) -> float:
    try:
        pivots = np.linalg.cholesky(correlation).diagonal() ** 2
    except np.linalg.LinAlgError:
        return -np.inf
    # A pivot is the share of a variable that earlier ones leave unexplained; this small, it is rounding.
    if pivots.min() < 100 * len(pivots) * np.finfo(np.float64).eps:
        return -np.inf
    return float(np.log(pivots).sum())
