"""A set of parameters, with the core's algebra on it. It is all that an analysis sees of a model."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count, islice
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from .._ground import _core
from .copies import slopes_of

if TYPE_CHECKING:
    from .._ground.types import Floats, Positions
    from .._input.covariates import Covariate
    from .._input.labels import Names
    from .._input.named import NamedFactors

_Result = TypeVar("_Result")

# A standardised loading below this is what the solver's tolerance leaves of a zero.
NEGLIGIBLE_LOADING = 1e-6


class SingularModelError(ValueError):
    """A variable without noise is a combination of others without noise."""

    def __init__(self, position: int) -> None:
        super().__init__(position)
        self.position = position

    def __str__(self) -> str:
        return (
            f"The model's covariance is singular: the variable at position {self.position} has no noise and "
            "is a combination of other such variables. Drop it, or fit with min_uniqueness above 0."
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Parameters:
    """The law of x = mean + Hf + e: H is `unrotated`, f ~ N(0, I) and e ~ N(0, diag(noise_variance)).

    The arrays are trusted, and must not change. The noise may have zeros.
    Blocks are (n, b): one vector a column. Rows are (b, n), with NaN for gaps. Both are float32 or float64,
    and are read where they lie. A constant variable (zero row, zero noise) is left out: `solve` applies the
    pseudo-inverse, and `logdet` is that of the others. Any other singularity raises `SingularModelError`.
    """

    unrotated: Floats
    noise_variance: Floats
    mean: Floats | None
    names: Names
    # The variables' standard deviations, 0 for a constant one.
    scale: Floats
    # L, with L phi L' = HH'. It is `unrotated` itself until factors are rotated, named or correlated.
    loadings: Floats
    phi: Floats
    rotation: str | None
    rotation_matrix: Floats | None
    # A row of (copy, original, sign) for each variable that was merged with an earlier one.
    copies: Positions | None = None
    n_threads: int = 0
    # `factor_map`, where it is more than a rotation's inverse.
    given_map: Floats | None = None
    # The labels of the first factors, or of all.
    labels: tuple[Hashable, ...] | None = None
    named: NamedFactors | None = None
    # With them, `mean` is the intercept.
    coefficients: Floats | None = None
    covariates: tuple[Covariate, ...] | None = None

    @classmethod
    def of(
        cls,
        loadings: Floats,
        noise_variance: Floats,
        mean: Floats | None = None,
        *,
        names: Names = None,
        copies: Positions | None = None,
        n_threads: int = 0,
    ) -> Parameters:
        """Unrotated, and on the scale that they imply."""
        return cls(
            unrotated=loadings,
            noise_variance=noise_variance,
            mean=mean,
            names=names,
            scale=np.sqrt(_variances(loadings, noise_variance)),
            loadings=loadings,
            phi=np.eye(loadings.shape[1]),
            rotation=None,
            rotation_matrix=None,
            copies=copies,
            n_threads=n_threads,
        )

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def distinct(self) -> Parameters:
        """What was fitted: here each copy is a constant, which every figure leaves out."""
        if self.copies is None:
            return self
        arrays = {
            name: getattr(self, name).copy() for name in ("unrotated", "loadings", "noise_variance", "scale")
        }
        for array in arrays.values():
            array[self.copies[:, 0]] = 0
        return replace(self, **arrays, copies=None)

    @cached_property
    def factor_map(self) -> Floats:
        """F, with ``unrotated = loadings @ F``: the factors are F times the unrotated ones."""
        if self.given_map is not None:
            return self.given_map
        matrix = self.rotation_matrix
        return np.eye(self.loadings.shape[1]) if matrix is None else np.asarray(np.linalg.inv(matrix), float)

    @property
    def n_named(self) -> int:
        return 0 if self.named is None else self.named.size

    @property
    def free(self) -> Parameters:
        """Only the factors that a rotation may turn, with the variables on their present scale."""
        if not (first := self.n_named):
            return self
        own = slice(first, None)
        return replace(
            self,
            unrotated=self.unrotated[:, own],
            loadings=self.loadings[:, own],
            phi=self.phi[own, own],
            scale=self._unit * (self.scale > 0),
            rotation_matrix=None if self.rotation_matrix is None else self.rotation_matrix[own, own],
            given_map=None,
            labels=None,
            named=None,
        )

    @property
    def varying(self) -> Positions:
        """Positions of the variables that are not constant."""
        return np.flatnonzero(self.scale > 0)

    @cached_property
    def uniquenesses(self) -> Floats:
        return read_only(self.noise_variance / self._unit**2)

    @cached_property
    def communalities(self) -> Floats:
        loadings = self.standardised(self.unrotated)
        return read_only(np.einsum("ij,ij->i", loadings, loadings))

    @property
    def common_loadings(self) -> Floats:
        """`loadings`, but for the exposures of a constant variable, which have no part in the law."""
        return self.loadings * (self.scale > 0)[:, np.newaxis]

    @property
    def standardised_loadings(self) -> Floats:
        """For variables and factors of unit variance."""
        loadings = self.standardised(self.common_loadings)
        return loadings if self.given_map is None else loadings * np.sqrt(self.phi.diagonal())

    @property
    def factor_correlations(self) -> Floats:
        """`phi` on that scale. A factor without variance correlates with no other."""
        if self.given_map is None:
            return self.phi
        deviations = np.sqrt(np.where(self.phi.diagonal() > 0, self.phi.diagonal(), 1.0))
        correlations = self.phi / np.outer(deviations, deviations)
        np.fill_diagonal(correlations, 1.0)
        return correlations

    @property
    def factors(self) -> tuple[Hashable, ...]:
        return numbered_after(self.labels or (), self.loadings.shape[1])

    @property
    def factor_names(self) -> list[str]:
        return list(map(str, self.factors))

    @property
    def variable_names(self) -> list[str]:
        return [str(name) for name in self.names or range(len(self.noise_variance))]

    def standardised(self, loadings: Floats) -> Floats:
        """`loadings` over each variable's standard deviation. A constant variable keeps its zeros."""
        return loadings / self._unit[:, np.newaxis]

    @property
    def variances(self) -> Floats:
        """The model's own. They are the squares of `scale` only at an optimum."""
        return _variances(self.unrotated, self.noise_variance)

    def dense(self) -> Floats:
        matrix = self.unrotated @ self.unrotated.T
        np.fill_diagonal(matrix, self.variances)
        return matrix

    def matvec(self, block: Floats) -> Floats:
        return self._matrix.multiply(block)

    def logdet(self) -> float:
        """Minus infinity if the matrix is singular."""
        return self._matrix.log_det()

    def solve(self, block: Floats) -> Floats:
        return _if_regular(self._matrix.solve, block)

    def inverse_diagonal(self) -> Floats:
        return _if_regular(self._matrix.inverse_diagonal)

    def posterior_mean(self, block: Floats) -> Floats:
        """H' inv(HH' + D) x for each column x, shape (k, b)."""
        return _if_regular(self._law.posterior_mean, block)

    def posterior_covariance(self) -> Floats:
        """Of the factors that `loadings` has, given a complete row; shape (k, k)."""
        return _if_regular(self._law.posterior_covariance, self.factor_map)

    def mahalanobis(self, block: Floats) -> Floats:
        """The squared distance of each column from the mean."""
        return self.measure(block.T, as_log_density=False)

    def measure(self, rows: Floats, *, as_log_density: bool) -> Floats:
        """Each row's squared distance from the mean, or its log-density."""
        return _if_regular(self._law.measure, rows, as_log_density)

    def measure_sparse(self, rows: Any, *, as_log_density: bool) -> Floats:
        """The same for CSR rows, by their entries alone. One that has to be made dense gets NaN."""
        return _if_regular(self._law.measure_sparse, rows.data, rows.indices, rows.indptr, as_log_density)

    def fill(self, rows: Floats) -> None:
        """Set each gap of float64 rows to its expectation."""
        _if_regular(self._law.fill, rows)

    def scores(self, rows: Floats, method: str) -> Floats:
        """Scores of the factors that `loadings` has, shape (b, k)."""
        return _if_regular(self._law.scores, rows, method, self.loadings, self.factor_map, False)

    def score_variances(self, rows: Floats, method: str) -> Floats:
        """The expected squared error of each of those scores, given the row's gaps."""
        return _if_regular(self._law.scores, rows, method, self.loadings, self.factor_map, True)

    def score_weights(self, method: str) -> Floats:
        """The (n, k) map from a complete centred row to its scores."""
        return _if_regular(self._law.score_weights, method, self.loadings, self.factor_map)

    @cached_property
    def _matrix(self) -> _core.Model:
        """Kept, so that its factorisation is reused."""
        return _core.Model(self.unrotated, self.noise_variance, self.mean, self.n_threads)

    @cached_property
    def _law(self) -> _core.Model:
        """For densities and scores: a group of duplicates counts once, by whichever member a row has."""
        if self.copies is None:
            return self._matrix
        pairs, slopes = self.copies[:, :2].tolist(), slopes_of(self.copies, self.scale).tolist()
        duplicates = [(copy, original, slope) for (copy, original), slope in zip(pairs, slopes, strict=True)]
        distinct = self.distinct
        return _core.Model(distinct.unrotated, distinct.noise_variance, self.mean, self.n_threads, duplicates)

    @property
    def _unit(self) -> Floats:
        """A structure need not give a variable its variance back, so there the model's own is the unit."""
        return np.where(self.scale > 0, self.scale if self.named is None else np.sqrt(self.variances), 1.0)


def numbered_after(labels: tuple[Hashable, ...], k: int) -> tuple[Hashable, ...]:
    """Labels for k factors: these, then those of F1, F2 and so on that are not taken."""
    numbered = (name for number in count(1) if (name := f"F{number}") not in labels)
    return (*labels, *islice(numbered, k - len(labels)))


def filled_factors(loadings: Floats) -> Positions:
    """Positions of the columns of standardised `loadings` that are not empty."""
    return np.flatnonzero(np.abs(loadings).max(axis=0, initial=0.0) > NEGLIGIBLE_LOADING)


def dependent_factors(parameters: Parameters) -> Positions:
    """If a fit ended on a singular `phi`: the factors that have a part in its null space."""
    if parameters.named is None or not parameters.named.singular_phi:
        return np.empty(0, dtype=np.intp)
    values, vectors = np.linalg.eigh(parameters.factor_correlations)
    null = vectors[:, values <= NEGLIGIBLE_LOADING]
    has_part = np.einsum("ij,ij->i", null, null) > NEGLIGIBLE_LOADING
    return np.flatnonzero(has_part | (parameters.phi.diagonal() <= 0))


def explained_variance(pattern: Floats, phi: Floats) -> Floats:
    """Each factor's part of the common variance. The parts add up also where factors correlate."""
    return (phi * (pattern.T @ pattern)).sum(axis=1)


def read_only(array: Floats) -> Floats:
    array.setflags(write=False)
    return array


def _variances(loadings: Floats, noise_variance: Floats) -> Floats:
    with np.errstate(over="ignore", under="ignore"):  # Whoever reads parameters checks their range.
        return np.einsum("ij,ij->i", loadings, loadings) + noise_variance


def _if_regular(operation: Callable[..., _Result], *arguments: Any) -> _Result:
    try:
        return operation(*arguments)
    except _core.InputError as error:
        _, kind, position, *_ = error.args
        if kind == "dependent_zeros":
            raise SingularModelError(position) from None
        raise
