"""A drop-in for ``sklearn.decomposition.FactorAnalysis``. It needs the ``sklearn`` extra."""

from __future__ import annotations

import copy
import dataclasses
from contextlib import suppress
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np

from ._analysis.rotation.rotate import rotate_in_units
from ._fit import fit
from ._ground import warnings as _warnings
from ._ground.arguments import one_of
from ._ground.extras import require
from ._ground.threads import join_threadpoolctl as _join_threadpoolctl
from ._input import kinds as _kinds
from ._input.arrays import as_array
from ._input.frames import collected_frame, read_numbers
from ._input.labels import keys_of
from ._model import FactorModel

try:
    from sklearn import decomposition
    from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.utils._param_validation import Interval, StrOptions
    from sklearn.utils.validation import check_is_fitted, check_random_state, validate_data
except ImportError as error:
    require("sklearn", "sklearn")
    raise ImportError("factorfit.sklearn needs scikit-learn 1.6 or later. Upgrade it.") from error

if TYPE_CHECKING:
    from ._ground.types import Floats

__all__ = ["FactorAnalysis"]

_join_threadpoolctl()  # scikit-learn has just loaded it.

# `tol` is held within these: scikit-learn's default would stop short, and its 0 could never be met.
_TOLERANCES = (1e-9, 1e-6)
_CHOICES = {
    "svd_method": ("randomized", "lapack"),
    "duplicates": ("merge", "keep"),
    "rotation": ("varimax", "quartimax"),
}
# scikit-learn is silent on these, or has a class of its own. `model_.summary()` still shows them.
_ROUTINE = (
    _warnings.ConstantWarning,
    _warnings.ConvergenceWarning,
    _warnings.HeywoodWarning,
    _warnings.SwappedInputWarning,
)


class FactorAnalysis(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Maximum-likelihood factor analysis with scikit-learn's interface. NaN is accepted, as missing data.

    Parameters
    ----------
    n_components : int or "auto", optional
        The number of columns that `transform` returns: at most, and by default, the lesser of the numbers
        of features and of samples. Components beyond what the data can determine are zero, and asking for
        them gives an `IdentifiabilityWarning`. "auto" turns the prior on, and returns the components that
        the data support: one of zeros if there are none.
    tol : float, default 1e-2
        The tolerance on the first-order conditions, held between 1e-9 and 1e-6.
    copy : bool, default True
        No effect: the input is never changed.
    max_iter : int, default 1000
    noise_variance_init : array_like of shape (n_features,), optional
        A start that is tried beside the default search.
    svd_method : {"randomized", "lapack"}
    iterated_power : int, default 3
        These two have no effect: the solver is exact.
    rotation : {"varimax", "quartimax"}, optional
        As in scikit-learn: of the components in the data's units, without Kaiser normalisation.
        ``model_.rotate`` has the other methods, and R's conventions.
    random_state : int, RandomState or None, default 0
        Seeds the extra starts.
    shrinkage : float in [0, 1) or "auto", default 0
    duplicates : {"merge", "keep"}
    prior : bool, optional
        As for `factorfit.fit`. With few samples, the prior or shrinkage raises `score` on new ones.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
    noise_variance_ : ndarray of shape (n_features,)
        It can be exactly zero.
    mean_ : ndarray of shape (n_features,)
    loglike_ : list of float
        The log-likelihood after each step that changed it. With shrinkage or the prior, those before the last
        are offset by the penalty.
    shrinkage_ : float
        The shrinkage that was used.
    n_iter_, n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if `X` had string column names.
    model_ : FactorModel
        The fit itself, for its summary, statistics and the rest. The estimator's own methods follow
        `components_`, `noise_variance_` and `mean_`, also if you change them.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from factorfit.sklearn import FactorAnalysis
    >>> FactorAnalysis(n_components=3).fit_transform(load_wine().data).shape
    (178, 3)
    """

    _parameter_constraints = {
        **decomposition.FactorAnalysis._parameter_constraints,
        "n_components": [Interval(Integral, 0, None, closed="left"), StrOptions({"auto"}), None],
        "prior": ["boolean", None],
        "shrinkage": [Interval(Real, 0, 1, closed="left"), StrOptions({"auto"})],
        "duplicates": [StrOptions({"merge", "keep"})],
    }

    def __init__(
        self,
        n_components: int | str | None = None,
        *,
        tol: float = 1e-2,
        copy: bool = True,
        max_iter: int = 1000,
        noise_variance_init: Any = None,
        svd_method: str = "randomized",
        iterated_power: int = 3,
        rotation: str | None = None,
        random_state: Any = 0,
        shrinkage: float | str = 0.0,
        duplicates: str = "merge",
        prior: bool | None = None,
    ) -> None:
        self.n_components = n_components
        self.tol = tol
        self.copy = copy
        self.max_iter = max_iter
        self.noise_variance_init = noise_variance_init
        self.svd_method = svd_method
        self.iterated_power = iterated_power
        self.rotation = rotation
        self.random_state = random_state
        self.shrinkage = shrinkage
        self.duplicates = duplicates
        self.prior = prior

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Older releases lack these options.
        super().__setstate__({"shrinkage": 0.0, "duplicates": "merge", "prior": None, **state})

    def fit(self, X: Any, y: Any = None) -> FactorAnalysis:
        """Fit to `X` of shape (n_samples, n_features), and return self. `y` is ignored."""
        rotation = self._checked_parameters().rotation
        X = self._validated(X, reset=True, ensure_min_samples=2)
        width = min(X.shape)
        if self.n_components not in (None, "auto"):
            width = min(width, int(self.n_components))
        state = self.random_state
        seed = int(state if isinstance(state, Integral) else check_random_state(state).randint(2**31))

        model = self._fit_model(X, width, seed)
        if self.n_components == "auto":
            width = max(model.loadings.shape[1], 1)  # The next step of a pipeline needs a column.
        if hasattr(self, "feature_names_in_"):
            model = dataclasses.replace(model, names=tuple(self.feature_names_in_))
        self.model_ = (
            model if rotation is None else model._rotated(rotate_in_units(model._parameters, rotation, seed))
        )
        self.components_ = np.pad(self.model_.loadings.T, ((0, width - model.loadings.shape[1]), (0, 0)))
        self.noise_variance_, self.mean_ = model.noise_variance.copy(), np.array(model.mean)
        self.shrinkage_ = model.shrinkage
        above = model.history[min(1, model.n_iter) :] - model.objective
        steps = np.array(model.statistics.log_likelihood) - np.array(model.n_obs) * above
        self.loglike_ = steps[np.diff(steps, prepend=np.nan) != 0].tolist()
        self.n_iter_ = len(self.loglike_)
        return self

    def transform(self, X: Any) -> Floats:
        """The factors' expected values given each row, shape (n_samples, n_components)."""
        model, X = self._fitted(), self._validated(X)
        with _warnings.collected():
            scores = model.scores(X)
        return np.pad(scores, ((0, 0), (0, self._n_features_out - scores.shape[1])))

    def score_samples(self, X: Any) -> Floats:
        """The log-likelihood of each row, shape (n_samples,). Features that were constant are left out."""
        return self._fitted().logpdf(self._validated(X))

    def score(self, X: Any, y: Any = None) -> float:
        """The mean of `score_samples`. `y` is ignored."""
        return float(np.mean(self.score_samples(X)))

    def get_covariance(self) -> Floats:
        """``components_.T @ components_ + diag(noise_variance_)``, shape (n_features, n_features)."""
        return self._fitted().covariance()

    def get_precision(self) -> Floats:
        """The inverse of `get_covariance`, with zero rows and columns for constant features."""
        return self._fitted().precision()

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _fitted(self) -> FactorModel:
        """The model that the attributes describe now."""
        check_is_fitted(self, "components_")
        loadings, model = np.transpose(self.components_), getattr(self, "model_", None)
        if model is not None:
            k = model.loadings.shape[1]
            now = loadings[:, :k], self.noise_variance_, self.mean_
            fitted = model.loadings, model.noise_variance, np.asarray(model.mean)
            if all(map(np.array_equal, now, fitted)) and not loadings[:, k:].any():
                return model
        return FactorModel.from_parameters(loadings, self.noise_variance_, mean=self.mean_)

    def _checked_parameters(self) -> FactorAnalysis:
        """A copy with the choices in scikit-learn's spelling, which has passed its checks."""
        checked = copy.copy(self)
        checked.copy = self.copy is None or self.copy
        for name, choices in _CHOICES.items():
            with suppress(TypeError, ValueError):
                setattr(checked, name, one_of(name, getattr(self, name), choices))
        checked._validate_params()
        return checked

    def _validated(self, X: Any, reset: bool = False, **checks: Any) -> Floats:
        X, kinds = _readable(X), [np.float64, np.float32]
        values = validate_data(self, X, reset=reset, dtype=kinds, ensure_all_finite="allow-nan", **checks)
        # scikit-learn checks the order of labels only if they are strings.
        labels = keys_of(X.columns) if _kinds.is_pandas(X) else ()
        if reset:
            self._labels = labels
        elif labels != (fitted := getattr(self, "_labels", ())) and set(labels) == set(fitted):
            raise ValueError("The columns must be in the same order as they were in fit. Reorder them.")
        return values

    def _fit_model(self, X: Floats, width: int, seed: int) -> FactorModel:
        # One factor fewer than the varying features, or than the rows, already matches the covariance.
        n_varying = int(np.count_nonzero(np.fmax.reduce(X) > np.fmin.reduce(X)))
        k = max(min(width, n_varying - 1, len(X) - 1), 0)
        asked = None if self.n_components == "auto" else k
        tol, start = float(np.clip(self.tol, *_TOLERANCES)), self._start(X.shape[1])
        with _warnings.collected(*_ROUTINE), _warnings.collected(_warnings.IdentifiabilityWarning) as doubts:
            own: dict[str, Any] = {"shrinkage": self.shrinkage, "duplicates": self.duplicates}
            model = fit(
                X, asked, prior=self.prior, tol=tol, max_iter=self.max_iter, seed=seed, init=start, **own
            )
        if isinstance(self.n_components, Integral) and (doubts or k < self.n_components):
            causes = [str(doubt) for doubt in doubts]
            if k < self.n_components:
                causes.insert(
                    0, f"Only {k} were fitted, as {len(X)} samples of {n_varying} varying features allow."
                )
            message = f"n_components={self.n_components} is more than the data determine. {' '.join(causes)}"
            _warnings.warn(f"{message} Lower it.", _warnings.IdentifiabilityWarning)
        if model.stop_reason in ("max_iter", "stalled"):
            remedy = "Raise max_iter, or lower n_components."
            _warnings.warn(f"The fit did not converge ({model.stop_reason}). {remedy}", ConvergenceWarning)
        return model

    def _start(self, n: int) -> tuple[Floats, Floats] | None:
        if self.noise_variance_init is None:
            return None
        noise = np.asarray(self.noise_variance_init, dtype=np.float64)
        if noise.shape != (n,) or not np.all(np.isfinite(noise) & (noise >= 0)):
            raise ValueError(
                f"noise_variance_init must hold one finite variance, at least 0, for each of the {n} "
                f"features; it has shape {noise.shape}."
            )
        return np.empty((n, 0)), noise


def _shows_labels(X: Any) -> bool:
    """An older scikit-learn reads labels through a protocol that newer frames have dropped."""
    probe = BaseEstimator()
    validate_data(probe, X, skip_check_array=True)
    return hasattr(probe, "feature_names_in_")


def _readable(X: Any) -> Any:
    """`X` in a form of which scikit-learn loses neither the labels nor the mask."""
    X = collected_frame(X)
    is_columnar = _kinds.is_polars(X) or (_kinds.is_arrow(X) and not _kinds.is_arrow_batch(X))
    if _kinds.is_pandas(X) or (is_columnar and _shows_labels(X)):
        return X
    if _kinds.is_frame(X):
        values, names = read_numbers(X)
        return values if names is None else require("pandas", "pandas").DataFrame(values, columns=list(names))
    is_masked = _kinds.is_masked(X) or (isinstance(X, list | tuple) and any(map(_kinds.is_masked, X)))
    return as_array(X, "X") if is_masked else X
