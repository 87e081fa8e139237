"""A checked input as the solver takes it, and what a model keeps of it for the figures after the fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn, Protocol

import numpy as np

from .._ground.memory import require_memory

if TYPE_CHECKING:
    from .._ground._core import Covariance
    from .._ground.types import Floats, Positions
    from .answers import Answers
    from .labels import Names

# Up to this many variables a model keeps a private copy of the matrix; beyond, only a reference.
SMALL = 200
_COLUMNS_AT_ONCE = 128

CHANGED = "This needs the input, which has changed since the fit. Restore it, or refit with init=model."


class Request(Protocol):
    """What a reader needs to know of the fit that it reads for."""

    @property
    def k(self) -> int: ...
    @property
    def n_threads(self) -> int: ...
    @property
    def center(self) -> bool: ...
    @property
    def prior(self) -> bool: ...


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
    # Of rows that came as sums: whether far values swamp variables, which would then pass for copies.
    swamped: bool = False
    # Only of weights that hardly count rows: too small, or too large.
    typical_weight: float | None = None
    # The least eigenvalue of an indefinite matrix of correlations, before its repair.
    repaired_eigenvalue: float | None = None
    # Pairs of variables that no row has together.
    unobserved_pairs: float = 0
    # The positions of the first such pair.
    first_unseen: float | None = None
    second_unseen: float | None = None
    # Of a full-information fit: at the model, and for independent variables.
    log_likelihood: float | None = None
    baseline_log_likelihood: float | None = None

    # These cost more than a fit, so `Sample.figure` works them out when they are first wanted.
    saturated_log_likelihood: float | None = None
    log_det: float | None = None
    least_eigenvalue: float | None = None
    srmr: float | None = None
    kmo: float | None = None
    # Of a full-information fit: what a complete row would add to the chi-square.
    discrepancy: float | None = None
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
    given: Facts = Facts()
    # A row of two positions for each pair that no row has together, if there are any.
    unseen: Callable[[], Positions] | None = None
    # For a full-information fit: the best log-likelihood of any mean and covariance.
    saturate: Callable[[], float] | None = None
    # Where the covariance must be estimated first: tries for a short while, and says whether it got through.
    try_quickly: Callable[[], bool] | None = None
    # The mean that goes with `saturate`, unless it is taken to be zero.
    saturated_mean: Callable[[], Floats] | None = None
    # For the observed information of named factors: the residuals with their gaps, weights and regressors.
    rows: tuple[Floats, Floats, Floats] | None = None
    # For a fit of polychoric correlations: what they were made from.
    answers: Answers | None = None
    # The variables that are as if constant.
    left_out: Positions | None = None
    # The fit's limit. It belongs to this process, and is not saved.
    n_threads: int = 0
    _figures: dict[str, Any] = field(default_factory=dict, init=False)
    _small_matrices: dict[bytes, Floats] = field(default_factory=dict, init=False)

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
        return self.given._replace(**self._figures) if self._figures else self.given

    def knowing(self, **facts: Any) -> Sample:
        """A sample with these facts too."""
        sample = object.__new__(Sample)  # `replace` is slow enough to show in the quickest fits.
        vars(sample).update(vars(self), given=self.facts._replace(**facts), _figures={})
        return sample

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

    def is_at_hand(self) -> bool:
        """Whether the figures that need the covariance can be had without a long wait."""
        return self.try_quickly is None or self.try_quickly()

    def correlation(self, variables: Positions | None = None) -> Floats:
        """That of some variables, in rising order, or of all. Constants have zero rows and columns."""
        if variables is None or len(variables) > SMALL:
            return self._correlation(self._covariance(), variables)
        # Each figure would otherwise read all the constants again.
        if (key := variables.tobytes()) not in self._small_matrices:
            self._small_matrices[key] = self._correlation(self._covariance(), variables)
        return self._small_matrices[key].copy()

    def deviations(self) -> Floats:
        """Each variable's standard deviation; with gaps, as the saturated model has it."""
        return self._covariance().scale

    def columns(self, variables: Positions) -> Floats:
        """Those of the correlation matrix, shape (n, len(variables))."""
        return _columns(self._covariance(), variables, self.n_threads)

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
            covariance = self._covariance()
            varying = np.setdiff1d(
                np.flatnonzero(covariance.scale), [] if self.left_out is None else self.left_out
            )
            is_small = len(varying) <= SMALL
            return _log_det(
                self.correlation(varying) if is_small else self._correlation(covariance, varying, copies=3)
            )

        return self.figure("log_det", compute)

    def saturated_log_likelihood(self) -> float:
        """The best log-likelihood of any mean and covariance, for a full-information fit."""
        return self.figure("saturated_log_likelihood", self.saturate or _gone)

    def _covariance(self) -> Covariance:
        return (self.reopen or _gone)()

    def _correlation(self, covariance: Covariance, variables: Positions | None, copies: int = 1) -> Floats:
        n = covariance.size
        kept = np.arange(n) if variables is None else variables
        # The whole matrix costs half as much for each entry, so it is worth cutting a little from it.
        is_most = 2 * len(kept) > n
        needed = n * n * is_most + (copies - (len(kept) == n)) * len(kept) ** 2
        require_memory(8.0 * needed, f"The {len(kept)} x {len(kept)} correlation matrix")
        if is_most:
            matrix = covariance.correlation(self.n_threads)
            matrix = matrix if len(kept) == n else matrix[np.ix_(kept, kept)]
        else:
            runs = np.array_split(kept, -(-len(kept) // _COLUMNS_AT_ONCE))
            matrix = np.hstack([_columns(covariance, run, self.n_threads)[kept] for run in runs])
        if self.left_out is not None:
            absent = np.isin(kept, self.left_out)
            matrix[absent] = matrix[:, absent] = 0
        return matrix


def _columns(covariance: Covariance, variables: Positions, n_threads: int) -> Floats:
    units = np.zeros((covariance.size, len(variables)))
    units[variables, np.arange(len(variables))] = 1
    return covariance.multiply(units, n_threads)


def tidy_count(n_obs: float) -> float:
    """An int where it is whole, so that it prints and indexes as one."""
    return int(n_obs) if n_obs < 2**53 and n_obs == int(n_obs) else float(n_obs)


def private_sample(covariance: Covariance, n_threads: int = 0) -> Sample:
    """For a covariance whose arrays nobody else holds."""
    return Sample(lambda: covariance, n_threads=n_threads)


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
