"""The model: a front for the analyses, each of which is imported when it is first used."""

from __future__ import annotations

from collections.abc import Hashable
from copy import deepcopy
from dataclasses import dataclass, fields, replace
from functools import cached_property
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from .._analysis.copies import groups_of
from .._analysis.parameters import Parameters, read_only
from .._analysis.record import NOT_FITTED, WHY_NOT_FITTED, FitRecord, Thresholds, divergence_from_input
from .._input.sample import Sample

if TYPE_CHECKING:
    from os import PathLike

    from numpy.typing import ArrayLike

    from .._analysis.parts import Reliability
    from .._analysis.rotation.rotate import Rotation
    from .._analysis.statistics import Statistics
    from .._analysis.summary import Summary
    from .._ground.types import Floats, Positions
    from .._input.covariates import Covariate
    from .._input.named import NamedFactors
    from .._input.ordinal.items import Coding

_arrays_of = attrgetter(
    "loadings",
    "noise_variance",
    "mean",
    "history",
    "heywood",
    "_scale",
    "_unrotated",
    "_rotation_matrix",
    "_phi",
    "_copies",
    "_factor_map",
    "coefficients",
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FactorModel:
    """A covariance ``loadings @ phi @ loadings.T + diag(noise_variance)``. Immutable.

    Get one from `fit`, `fit_cov`, `load` or `from_parameters`; the constructor is private.

    Attributes
    ----------
    loadings : ndarray, shape (n, k)
        In the input's units. The factors come in the order exposures, pattern, free.
    noise_variance : ndarray, shape (n,)
        In the input's units.
    mean : ndarray of shape (n,), or None
        None for a fit of a covariance. With covariates it is the intercept.
    coefficients : ndarray of shape (n, c), or None
        The slopes of the mean on the covariates. ``to_frame("coefficients")`` has their labels.
    names : tuple, or None
        The variables' labels, if the input had any.
    n_obs : number, or None
        The rows that were used, or their total weight.
    objective : float
        ``(log|Sigma| + trace(inv(Sigma) S)) / 2`` on the unit-diagonal scale. Lower is better.
        It counts a group of duplicates once, and with shrinkage S is the shrunk matrix.
    method : str
    stop_reason : {"converged", "max_iter", "callback", "stalled", "unbounded", "not_fitted"}
    history : ndarray, shape (n_iter + 1,)
        The objective at the start and after each step.
    n_products : int
        Block products with the covariance that the fit used.
    n_optima : int
        Distinct local optima that the search met.
    heywood : ndarray of int
        Positions of the variables whose noise is zero or on the floor.
    missing : {"fiml", "drop", "pairwise"}, or None
        How gaps were handled; None if there were none.
    shrinkage : float
        The share by which the input's correlations were weakened.
    prior : bool
        Whether the fit had the prior. If so, `objective` is its variational free energy for each row.
    rotation : str, or None
    rotation_optima : int, or None
        Distinct local optima that the rotation's starts met.
    """

    loadings: Floats
    noise_variance: Floats
    mean: Floats | None
    names: tuple[Hashable, ...] | None
    n_obs: float | None
    objective: float
    method: str
    stop_reason: str
    history: Floats
    n_products: int
    n_optima: int
    heywood: Positions
    missing: str | None = None
    shrinkage: float = 0.0
    prior: bool = False
    rotation: str | None = None
    rotation_optima: int | None = None
    coefficients: Floats | None = None
    # The input's standard deviations, 0 for a constant variable.
    _scale: Floats
    # H with HH' + D the covariance. It is `loadings` until the model is rotated.
    _unrotated: Floats
    _rotation_matrix: Floats | None = None
    _phi: Floats | None = None
    # F with `_unrotated` = `loadings` F, where that is more than a rotation's inverse.
    _factor_map: Floats | None = None
    _factor_names: tuple[Hashable, ...] | None = None
    _named: NamedFactors | None = None
    _covariates: tuple[Covariate, ...] | None = None
    # A row of (copy, original, sign) for each variable that was merged with an earlier one.
    _copies: Positions | None = None
    _sample: Sample
    # What it takes to do the same again. Models of release 0.1.0 have none of it.
    _fit_options: dict[str, Any] | None = None
    _rotation_options: dict[str, Any] | None = None
    # For a fit of `polychoric`'s matrix: each variable's thresholds, or None if it is continuous.
    _thresholds: Thresholds | None = None
    # With them, how each variable's answers are read. Models of the second release lack it.
    _codings: list[Coding] | None = None

    def __post_init__(self) -> None:
        for array in _arrays_of(self):
            if array is not None:
                array.setflags(write=False)

    def __getstate__(self) -> dict[str, Any]:
        self.statistics._settle()
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    def __copy__(self) -> FactorModel:
        return self

    def __deepcopy__(self, memo: dict[int, Any]) -> FactorModel:
        return self

    def __repr__(self) -> str:
        from .._analysis.summary import one_line

        return f"FactorModel({one_line(self._parameters, self._record, self.method)})"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @classmethod
    def from_parameters(
        cls, loadings: Any, noise_variance: Any, *, mean: Any = None, names: Any = None, phi: Any = None
    ) -> FactorModel:
        """A model that was not fitted here, with the covariance ``L phi L' + D``.

        It does all that needs no input. Its `objective` is NaN, and its `stop_reason` "not_fitted".

        Parameters
        ----------
        loadings : array_like or data frame, shape (n, k)
            L.
        noise_variance : array_like, shape (n,)
            The diagonal of D. It may have zeros.
        mean : array_like, shape (n,), optional
        names : sequence of n labels, optional
            By default those that the other arguments have. Labelled arguments are matched by name.
        phi : array_like or data frame, shape (k, k), optional
            The factors' covariance, by default the identity. With it, labels of the factors are kept.

        Examples
        --------
        >>> import factorfit
        >>> factorfit.FactorModel.from_parameters([[1.0], [2.0]], [1.0, 0.5]).covariance().tolist()
        [[2.0, 2.0], [2.0, 4.5]]
        """
        from .unfitted import given_fields

        return cls(**given_fields(loadings, noise_variance, mean, names, phi))

    def select(self, variables: Any) -> FactorModel:
        """The marginal model of some variables, in the order given: names, positions, a slice or a mask.

        An integer is a position. The factors and their rotation stay; the fit's figures do not carry over.
        """
        from .provenance import FIELDS
        from .unfitted import selected_fields

        own = selected_fields(
            self._parameters, variables, _thresholds=self._thresholds, _codings=self._codings
        )
        forgotten: dict[str, Any] = dict.fromkeys(FIELDS)
        return replace(self, **(forgotten | own))

    @cached_property
    def _parameters(self) -> Parameters:
        parameters = Parameters(
            unrotated=self._unrotated,
            noise_variance=self.noise_variance,
            mean=self.mean,
            names=self.names,
            scale=self._scale,
            loadings=self.loadings,
            phi=self.phi,
            rotation=self.rotation,
            rotation_matrix=self._rotation_matrix,
            copies=self._copies,
            n_threads=self._sample.n_threads,
            given_map=self._factor_map,
            labels=self._factor_names,
            named=self._named,
            coefficients=self.coefficients,
            covariates=self._covariates,
        )
        if self._thresholds is None or self._codings is None:
            return parameters
        from .._analysis.ordinal import OrdinalParameters

        return OrdinalParameters(**vars(parameters), thresholds=self._thresholds, codings=self._codings)

    @property
    def _record(self) -> FitRecord:
        sample = Sample.absent(WHY_NOT_FITTED) if self.stop_reason == NOT_FITTED else self._sample
        return FitRecord(
            sample,
            self.n_obs,
            self.missing,
            self.objective,
            self.stop_reason,
            self.n_iter,
            self.heywood,
            self.shrinkage,
            self._thresholds,
            self.rotation_optima,
            self.prior,
        )

    def _rotated(self, rotation: Rotation) -> FactorModel:
        """`rotation` is of the free factors."""
        first = self._parameters.n_named

        def after(named: Floats, free: Floats) -> Floats:
            whole = np.zeros(named.shape)
            whole[:first, :first], whole[first:, first:] = named[:first, :first], free
            return whole

        return replace(
            self,
            loadings=np.hstack([self.loadings[:, :first], self._unrotated[:, first:] @ rotation.matrix]),
            rotation=rotation.method,
            rotation_optima=rotation.n_optima,
            _rotation_matrix=after(np.eye(len(self.phi)), rotation.matrix),
            _phi=after(self.phi, rotation.phi),
            _factor_map=after(self._parameters.factor_map, rotation.factor_map) if first else None,
            _factor_names=self._factor_names if first else None,
            _rotation_options=rotation.options,
        )

    @property
    def factor_names(self) -> tuple[Hashable, ...]:
        """The labels of the exposures and the pattern, then F1, F2 and so on for the free factors."""
        return self._parameters.factors

    @property
    def unrotated_loadings(self) -> Floats:
        """H of shape (n, k), such that the covariance is ``HH' + D`` after any rotation."""
        return self._unrotated

    @property
    def converged(self) -> bool:
        """Whether the first-order conditions hold to the tolerance: with the prior, at its fixed point."""
        return self.stop_reason == "converged"

    @property
    def duplicates(self) -> tuple[tuple[int, ...], ...]:
        """The groups of perfectly correlated variables that were fitted once, as positions."""
        return groups_of(self._copies)

    @property
    def repaired(self) -> bool:
        """Whether the input's matrix was indefinite, so that a repaired copy was fitted."""
        return self._record.repaired_eigenvalue is not None

    @property
    def rotation_options(self) -> dict[str, Any] | None:
        """The keywords, defaults included, with which `rotate` gives this rotation; None if unknown."""
        return deepcopy(self._rotation_options)

    @property
    def n_iter(self) -> int:
        """Steps taken. `history` has one more entry, for the start."""
        return len(self.history) - 1

    @property
    def uniquenesses(self) -> Floats:
        """The share of each variable's variance that is noise, shape (n,). 0 for a constant variable."""
        return self._parameters.uniquenesses

    @property
    def communalities(self) -> Floats:
        """The share of each variable's variance that the factors explain, shape (n,). 0 for a constant."""
        return self._parameters.communalities

    @cached_property
    def divergence(self) -> float:
        """The I-divergence of the model from the input's covariance; infinite if that is singular.

        It costs O(n^3) on first use. Beyond 200 variables it reads the input again,
        and raises ValueError if that has changed or the model was parted from it by saving.
        """
        return divergence_from_input(self._parameters, self._record)

    @cached_property
    def phi(self) -> Floats:
        """Correlations of the factors, shape (k, k). For exposures it holds covariances."""
        return read_only(np.eye(self.loadings.shape[1])) if self._phi is None else self._phi

    @cached_property
    def structure(self) -> Floats:
        """Covariances of the variables with the factors, ``loadings @ phi``, shape (n, k)."""
        return self.loadings if self._phi is None else read_only(self.loadings @ self._phi)

    @cached_property
    def rotation_matrix(self) -> Floats:
        """T of shape (k, k) such that `loadings` is the unrotated loadings times T.

        With named factors it is the identity on those, and the relation holds for the free ones.
        """
        return read_only(np.eye(len(self.phi))) if self._rotation_matrix is None else self._rotation_matrix

    @cached_property
    def statistics(self) -> Statistics:
        """The log-likelihood, the chi-square test and the fit indices. One that is undefined is None."""
        from .._analysis.statistics import statistics_of

        return statistics_of(self._parameters, self._record)

    def rotate(
        self,
        method: str = "varimax",
        *,
        normalize: bool | str | None = None,
        target: ArrayLike | FactorModel | None = None,
        oblique: bool | None = None,
        power: float | None = None,
        gamma: float | None = None,
        delta: float | None = None,
        n_starts: int | None = None,
        seed: int = 0,
    ) -> FactorModel:
        """A model with the same covariance and rotated factors. Named factors stay as they are.

        Parameters
        ----------
        method : {"varimax", "quartimax", "equamax", "promax", "oblimin", "geomin", "bifactor", "target"}
            "quartimin" is oblimin with gamma=0.
        normalize : bool or "throughout", optional
            Kaiser normalisation. As in R, it is on by default for varimax and promax only.
            For promax, "throughout" also normalises the oblique step, as psych::fa does.
        target : array_like of shape (n, k), or FactorModel
            The standardised loadings that "target" aims for, with NaN for a free entry;
            or those of another model, on the variables that both have.
        oblique : bool, optional
            Whether the factors may correlate: by default True for "geomin" and "target", False for
            "bifactor", and for a target model whether its own do.
        power, gamma, delta : float, optional
            The parameters of promax (4), oblimin (0) and geomin (0.01).
        n_starts, seed : int, optional
            Seeded restarts, against local optima of the criterion.
        """
        from .._analysis.rotation.rotate import rotate

        if self._named is not None and self._named.size == len(self.phi):
            raise ValueError("Every factor of this model is named, and rotate turns only free ones.")
        rotation = rotate(
            self._parameters.free,
            method,
            normalize=normalize,
            target=target._parameters.free if isinstance(target, FactorModel) else target,
            oblique=oblique,
            power=power,
            gamma=gamma,
            delta=delta,
            n_starts=n_starts,
            seed=seed,
        )
        return self._rotated(rotation)

    def scores(self, X: Any, method: str = "regression", *, covariates: Any = None) -> Any:
        """Factor scores, shape (rows, k), by "regression", "bartlett" or "ten_berge".

        `X` has shape (rows, n) and may have gaps. A frame is matched by column name and keeps its index.
        A model of `polychoric`'s result takes the answers themselves.
        A model with covariates needs those of the rows, here and in each method that takes them.
        """
        from .._analysis.scores import scores

        return scores(self._parameters, X, method, covariates)

    def scores_se(self, X: Any, method: str = "regression", *, covariates: Any = None) -> Any:
        """The standard error of each of `scores`, given its row's gaps. It takes the model as known."""
        from .._analysis.scores import score_errors

        return score_errors(self._parameters, X, method, covariates)

    def scoring_matrix(self, method: str = "regression") -> Floats:
        """W of shape (n, k), such that the `scores` of complete rows are ``(X - mean) @ W``."""
        from .._analysis.scores import scoring_matrix

        return scoring_matrix(self._parameters, method)

    def posterior_covariance(self) -> Floats:
        """The covariance of the factors given a complete row, shape (k, k). Their mean is its `scores`."""
        return self._parameters.posterior_covariance()

    def impute(self, X: Any, *, covariates: Any = None) -> Any:
        """A copy of `X`, shape (rows, n), with each gap filled by its expectation given the row."""
        from .._analysis.scores import impute

        return impute(self._parameters, X, covariates)

    def residuals(self, X: Any, method: str = "regression", *, covariates: Any = None) -> Any:
        """`X`, shape (rows, n), less its mean and the part that its `scores` explain. Gaps stay."""
        from .._analysis.scores import residuals

        return residuals(self._parameters, X, method, covariates)

    def attribution(self, v: Any) -> Any:
        """The variance of ``v @ x`` in k + 1 parts that add up to it: one for each factor, then the noise.

        `v` has shape (n,) or (n, b). If it has labels, they are matched, and the result has the factors'.
        A factor that hedges the others has a negative part.
        """
        from .._analysis.parts import attribution

        return attribution(self._parameters, v)

    def reliability(self, convention: str = "lavaan") -> Reliability:
        """McDonald's omega of sum scores: `total`, `hierarchical`, and by factor `factors` and `specific`.

        An item that loads against its scale counts as reversed.

        Parameters
        ----------
        convention : {"lavaan", "psych"}
            Sum the items in their own units, and take the model's variance of that sum; or sum them
            standardised, and take the sample's variance, which needs the input.
        """
        from .._analysis.parts import reliability

        return reliability(self._parameters, self._record.sample, convention)

    def summary(self, *, max_rows: int | None = 40, sort: bool = False, cut: float = 0.0) -> Summary:
        """A report, as text and as notebook HTML, that lists at most `max_rows` variables.

        `sort` groups the variables by their main factor. Loadings of a size below `cut` are left blank.
        """
        from .._analysis.summary import summary

        return summary(self._parameters, self._record, self.statistics, max_rows=max_rows, sort=sort, cut=cut)

    def to_frame(self, table: str = "loadings") -> Any:
        """A labelled pandas table.

        Parameters
        ----------
        table : {"loadings", "structure", "phi", "covariance", "coefficients"}
            Standardised loadings, with communalities and uniquenesses; correlations of the variables with
            the factors; correlations of the factors; or in the input's units, the model's covariance or
            the slopes on the covariates.
        """
        from .._analysis.labelled import to_frame

        return to_frame(self._parameters, table)

    def matvec(self, x: Any) -> Any:
        """The model's covariance times `x`, of shape (n,) or (n, b), with nothing n x n formed."""
        from .._analysis.law import matvec

        return matvec(self._parameters, x)

    def solve(self, x: Any) -> Any:
        """The inverse of the model's covariance times `x`, of shape (n,) or (n, b), in O(n k^2)."""
        from .._analysis.law import solve

        return solve(self._parameters, x)

    def logdet(self) -> float:
        """The log-determinant of the model's covariance, in O(n k^2)."""
        from .._analysis.law import logdet

        return logdet(self._parameters)

    def mahalanobis(self, X: Any, *, covariates: Any = None) -> Any:
        """The squared Mahalanobis distance from the mean of each row of `X`, shape (rows, n)."""
        from .._analysis.law import mahalanobis

        return mahalanobis(self._parameters, X, covariates)

    def logpdf(self, X: Any, *, covariates: Any = None) -> Any:
        """The Gaussian log-density of each row of `X`, shape (rows, n); with gaps, that of the rest."""
        from .._analysis.law import logpdf

        return logpdf(self._parameters, X, covariates)

    def sample(self, n_samples: int = 1, *, seed: Any = None, covariates: Any = None) -> Floats:
        """Rows drawn from the model, shape (n_samples, n). `seed` goes to `numpy.random.default_rng`."""
        from .._analysis.law import sample

        return sample(self._parameters, n_samples, seed=seed, covariates=covariates)

    def as_operator(self) -> Any:
        """The model's covariance as a `scipy.sparse.linalg.LinearOperator`."""
        from .._analysis.law import as_operator

        return as_operator(self._parameters)

    def covariance(self) -> Floats:
        """The model's covariance as a dense matrix, shape (n, n)."""
        from .._analysis.law import covariance

        return covariance(self._parameters)

    def precision(self) -> Floats:
        """The inverse of the model's covariance as a dense matrix, shape (n, n)."""
        from .._analysis.law import precision

        return precision(self._parameters)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model, without its input, to a versioned .npz file that `factorfit.load` reads."""
        from .storage import write_fields

        write_fields(self.__getstate__(), path)
