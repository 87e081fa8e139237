"""A checked input as the solver takes it, and what a model keeps of it for the figures after the fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn, Protocol

import numpy as np

from .._ground.memory import require_memory

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .._ground._core import Covariance
    from .._ground.types import Floats, Positions
    from .answers import Answers
    from .labels import Names

# Up to this many variables a model keeps a private copy of the matrix; beyond, only a reference.
SMALL = 200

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
    # What the core fits: a Covariance, or GappedRows.
    covariance: Any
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


class Facts(NamedTuple):
    """What is known of the input. It outlives the input: a saved model keeps it. None is not known."""

    # The rows that have a weight.
    n_rows: float | None = None
    uncentred: bool = False
    # Whether far values swamp several variables, so that they would pass for copies.
    swamped: bool = False
    # Only of weights that hardly count rows: too small, or too large.
    typical_weight: float | None = None
    # The least eigenvalue of an indefinite matrix of correlations, before its repair.
    repaired_eigenvalue: float | None = None
    # Pairs of variables that no row has together.
    unobserved_pairs: float = 0
    # Of a full-information fit: at the model, and for independent variables.
    log_likelihood: float | None = None
    baseline_log_likelihood: float | None = None

    # These cost more than a fit, so `Sample.figure` works them out when they are first wanted.
    saturated_log_likelihood: float | None = None
    log_det: float | None = None
    least_eigenvalue: float | None = None
    srmr: float | None = None
    kmo: float | None = None
    # Of ordinal items: the tests of the model and of no correlation, and their effective number of rows.
    scaled_chi_square: float | None = None
    scaled_sphericity: float | None = None
    respondents: float | None = None

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> Facts:
        """A later release may have stored more."""
        known: dict[str, Any] = {name: float(stored[name]) for name in cls._fields if name in stored}
        return cls(**known)._replace(uncentred="uncentred" in known, swamped="swamped" in known)

    def stored(self) -> dict[str, float]:
        """As files and pickles have them."""
        defaults = self._field_defaults
        return {name: float(value) for name, value in self._asdict().items() if value != defaults[name]}


@dataclass(frozen=True, eq=False)
class Sample:
    """What a model keeps of its input."""

    # The input's covariance as it was fitted. It raises SampleUnavailable if that has changed.
    reopen: Callable[[], Covariance] | None
    given: Facts = field(default_factory=Facts)
    # An (n, n) mask of the pairs that no row has together, if there are any.
    unseen: Callable[[], NDArray[np.bool_]] | None = None
    # For a full-information fit: the best log-likelihood of any mean and covariance.
    saturate: Callable[[], float] | None = None
    # For a fit of polychoric correlations: what they were made from.
    answers: Answers | None = None
    # The variables that are as if constant.
    left_out: Positions | None = None
    # The fit's limit. It belongs to this process, and is not saved.
    n_threads: int = 0
    _figures: dict[str, Any] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        if isinstance(self.given, dict):  # From a pickle.
            object.__setattr__(self, "given", Facts.from_stored(self.given))

    def __reduce__(self) -> tuple[Any, ...]:
        return Sample, (None, self.facts.stored())

    @staticmethod
    def absent(reason: str) -> Sample:
        """A sample that never had an input."""

        def refuse() -> Covariance:
            raise SampleUnavailable(reason)

        return Sample(refuse)

    @property
    def facts(self) -> Facts:
        """Those that were given, and the figures so far."""
        return self.given._replace(**self._figures)

    def knowing(self, **facts: Any) -> Sample:
        """A sample with these facts too."""
        return replace(self, given=self.facts._replace(**facts))

    def figure(self, name: str, compute: Callable[[], float]) -> float:
        """The fact of this name, which is worked out at most once and never changes."""
        known = getattr(self.facts, name)
        return self._figures.setdefault(name, compute()) if known is None else known

    def without(self, copies: Positions, n_distinct: int) -> Sample:
        """The sample in which these variables are as if constant."""
        facts = self.facts
        if (facts.n_rows or 0) + facts.uncentred > n_distinct:
            facts = facts._replace(log_det=None)  # The rows were too few only for all the variables.
        return replace(self, given=facts, left_out=copies)

    def correlation(self) -> Floats:
        """The (n, n) correlation matrix, with zero rows and columns for constant variables."""
        return self._correlation()

    def multiply(self, block: Floats) -> Floats:
        """The correlation matrix times an (n, b) block."""
        if self.left_out is None:
            return self._covariance().multiply(np.asarray(block, dtype=np.float64), self.n_threads)
        block = np.array(block, dtype=np.float64)
        block[self.left_out] = 0
        product = self._covariance().multiply(block, self.n_threads)
        product[self.left_out] = 0
        return product

    def log_det(self) -> float:
        """The log-determinant of the correlations of the variables that vary; -inf if singular."""

        def compute() -> float:
            correlation = self._correlation(copies=3)
            np.fill_diagonal(correlation, 1.0)  # A constant variable then adds nothing.
            return _log_det(correlation)

        return self.figure("log_det", compute)

    def saturated_log_likelihood(self) -> float:
        """The best log-likelihood of any mean and covariance, for a full-information fit."""
        return self.figure("saturated_log_likelihood", self.saturate or _gone)

    def _covariance(self) -> Covariance:
        return (self.reopen or _gone)()

    def _correlation(self, copies: int = 1) -> Floats:
        covariance = self._covariance()
        n = covariance.size
        require_memory(8.0 * copies * n * n, f"The {n} x {n} correlation matrix")
        correlation = covariance.correlation(self.n_threads)
        if self.left_out is not None:
            correlation[self.left_out] = correlation[:, self.left_out] = 0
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
    rank = rows - center
    is_singular = rank < len(source.scale) and rank < np.count_nonzero(source.scale)
    return source._replace(
        sample=source.sample.knowing(n_rows=rows, log_det=-np.inf if is_singular else None)
    )


def _gone() -> NoReturn:
    raise SampleUnavailable(
        "This needs the input, which a pickled or saved model does not carry. "
        "Ask for it before saving, or refit with init=model."
    )


def _log_det(correlation: Floats) -> float:
    try:
        pivots = np.linalg.cholesky(correlation).diagonal() ** 2
    except np.linalg.LinAlgError:
        return -np.inf
    # A pivot is the share of a variable that earlier ones leave unexplained; this small, it is rounding.
    if pivots.min() < 100 * len(pivots) * np.finfo(np.float64).eps:
        return -np.inf
    return float(np.log(pivots).sum())
