"""How well a model fits. The formulas are in docs/reference/analysis.md."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._input.sample import SMALL, SampleUnavailable
from ..._input.weights import NORMALISED, look_normalised
from ..record import WHY_NOT_FITTED, FitRecord, divergence_from_input, plain_objective
from ..tables import Block, Grid, Paragraph, as_html, as_text
from .adequacy import adequacy, squared_correlations
from .caveats import hidden_misfit, near_singularity, of_the_input
from .distributions import chi_square_tail, noncentrality_at
from .figure import Figure, Undefined
from .residuals import root_mean_square

if TYPE_CHECKING:
    from ..._ground.types import Floats
    from ..parameters import Parameters


# A report works out the O(n^3) figures unasked only up to this many variables.
_LARGEST_UNASKED = 2000
_CHEAP = ("log_likelihood", "aic", "bic", "n_parameters")


class Statistics:
    """Measures of fit. Each is worked out when first read, and is None where it is undefined.

    Constant variables and merged copies are left out of all of them. `why_undefined` explains a None.
    """

    __slots__ = ("_full_information", "_k", "_n", "_parameters", "_reasons", "_record", "_values")

    def __init__(self, parameters: Parameters, record: FitRecord) -> None:
        self._parameters, self._record = parameters.distinct, record
        self._n = len(self._parameters.varying)
        self._k = min(parameters.loadings.shape[1], self._n)
        self._full_information = record.missing == "fiml"
        self._values: dict[str, Any] = {}
        self._reasons: dict[str, str] = {}

    def __getstate__(self) -> tuple[None, dict[str, Any]]:
        self._settle()
        return None, {name: getattr(self, name) for name in Statistics.__slots__}

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        slots = dict(state[1])
        if model := slots.pop("_model", None):  # Release 0.1.0 kept a whole model here.
            slots.update(_parameters=model._parameters, _record=model._record)
        for name, value in slots.items():
            setattr(self, name, value)

    @Figure
    def log_likelihood(self) -> float:
        """The normal log-likelihood of all observations, in the input's units."""
        if (known := self._record.sample.facts.log_likelihood) is not None:
            return known
        log_scale = float(np.log(self._parameters.scale[self._parameters.varying]).sum())
        weight = self._total_weight()
        return -weight * (
            plain_objective(self._parameters, self._record) + log_scale + self._n * math.log(2 * math.pi) / 2
        )

    @Figure
    def aic(self) -> float:
        """Akaike's criterion: -2 log_likelihood + 2 n_parameters."""
        self._require_no_prior()
        self._n_obs()
        return -2 * self._need("log_likelihood") + 2 * self.n_parameters

    @Figure
    def bic(self) -> float:
        """Schwarz's criterion: -2 log_likelihood + log(n_obs) n_parameters."""
        self._require_no_prior()
        return -2 * self._need("log_likelihood") + math.log(self._n_obs()) * self.n_parameters

    @property
    def n_parameters(self) -> int:
        """Loadings and noise variances, less the freedom to rotate; slopes; with full information, means."""
        has_means = self._full_information and not self._record.sample.facts.uncentred
        return self._n * (self._n + 1) // 2 - max(self._spare(), 0) + self._n * (has_means + self._slopes())

    @property
    def df(self) -> int:
        """Degrees of freedom: negative if the model has more parameters than the covariance has entries."""
        return self._spare() - self._unobserved_pairs()

    @Figure
    def chi_square(self) -> float:
        """The likelihood ratio against a free covariance, with Bartlett's correction for complete data."""
        self._require_test()
        if self._full_information:
            return self._ratio_to_saturated("log_likelihood")
        discrepancy = 2 * self._record.objective - self._n - self._log_det()
        return self._multiplier(self._k) * max(discrepancy, 0.0)

    @Figure
    def p_value(self) -> float:
        """The chance of so large a `chi_square` if k factors suffice."""
        return chi_square_tail(self._testable(), self.df)

    @Figure
    def rmsea(self) -> float:
        """The root mean square error of approximation."""
        return self._per_degree(max(self._testable() - self.df, 0.0))

    @Figure
    def rmsea_interval(self) -> tuple[float, float]:
        """The 90% confidence interval of `rmsea`."""
        low, high = (noncentrality_at(self._testable(), self.df, level) for level in (0.95, 0.05))
        return self._per_degree(low), self._per_degree(high)

    @Figure
    def tli(self) -> float:
        """The Tucker-Lewis index. It can pass 1."""
        ratio = self._testable() / self.df
        baseline = self._need("sphericity_chi_square") / self.sphericity_df
        if not self._full_information:
            baseline *= self._multiplier(self._k) / self._multiplier(0)
        if baseline <= 1:
            raise Undefined("The variables correlate no more than chance would have them.")
        return (baseline - ratio) / (baseline - 1)

    @Figure
    def cfi(self) -> float:
        """The comparative fit index, from 0 to 1."""
        excess = max(self._need("chi_square") - self.df, 0.0)
        baseline = self._need("sphericity_chi_square") - self.sphericity_df
        return 1 - excess / max(baseline, excess) if excess else 1.0

    @Figure
    def srmr(self) -> float:
        """The root mean square of the residual correlations."""
        self._require_pairs()
        return self._record.sample.figure(
            "srmr", lambda: root_mean_square(self._parameters, self._record.sample)
        )

    @Figure
    def kmo(self) -> float:
        """The Kaiser-Meyer-Olkin measure of sampling adequacy. It does not depend on k."""
        return self._record.sample.figure("kmo", lambda: float(adequacy(self._kmo_sums().sum(axis=1))))

    @Figure
    def kmo_per_variable(self) -> Floats:
        """The same for each variable, shape (n,); NaN for one that correlates with no other."""
        values = np.full(len(self._parameters.noise_variance), np.nan)
        values[self._parameters.varying] = adequacy(self._kmo_sums())
        values.flags.writeable = False
        return values

    @Figure
    def sphericity_chi_square(self) -> float:
        """Bartlett's statistic for the hypothesis that no variables correlate: `chi_square` at k = 0."""
        if self._full_information:
            return self._ratio_to_saturated("baseline_log_likelihood")
        return max(0.0, -self._log_det()) * self._multiplier(0)

    @property
    def sphericity_df(self) -> int:
        """Its degrees of freedom."""
        return self._n * (self._n - 1) // 2 - self._unobserved_pairs()

    @Figure
    def sphericity_p_value(self) -> float:
        """Its p-value."""
        self._require_pairs()
        return chi_square_tail(self._need("sphericity_chi_square"), self.sphericity_df)

    def why_undefined(self, name: str) -> str | None:
        """Why the figure called `name` is None; None if it has a value."""
        if name not in _NAMES:
            raise ValueError(f"There is no statistic {name!r}. Choose from {', '.join(_NAMES)}.")
        return self._reasons[name] if getattr(self, name) is None else None

    def caveats(self) -> list[str]:
        """Reasons to read the figures with care, such as a matrix that is nearly singular."""
        model = self._parameters, self._record
        caveats = [*of_the_input(*model), *near_singularity(*model)]
        if self._full_information and (rmsea := self.rmsea) is not None:
            caveats += hidden_misfit(*model, self._need("chi_square"), self.df, rmsea)
        return caveats

    def to_dict(self) -> dict[str, Any]:
        """Every figure, by name."""
        return {name: getattr(self, name) for name in _NAMES}

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        return as_html(self._blocks())

    def _blocks(self) -> list[Block]:
        """The figures that can be had quickly, then the reasons for the others."""
        limit = self._largest_unasked()
        rows, absent = [], dict[str, list[str]]()
        for name in _NAMES:
            if name == "kmo_per_variable":
                continue
            reason: str | None
            if self._n > limit and not self._is_quick(name):
                reason = "Slow at this size; model.statistics works each out when it is read."
            else:
                reason = self.why_undefined(name)
            if reason is None:
                rows.append([name, _written(name, getattr(self, name))])
            else:
                absent.setdefault(reason, []).append(name)
        notes = [Paragraph(f"No {', '.join(names)}: {reason}") for reason, names in absent.items()]
        is_quick = self._n <= limit or self._record.sample.facts.least_eigenvalue is not None
        caveats = self.caveats() if is_quick else of_the_input(self._parameters, self._record)
        return [Grid("Fit", [], rows), *notes, *map(Paragraph, caveats)]

    def _settle(self) -> None:
        """Work out the cheap facts now, because they are about to be parted from the input."""
        if len(self._parameters.scale) <= SMALL and self._record.sample.is_at_hand():
            with suppress(SampleUnavailable):
                divergence_from_input(self._parameters, self._record)
            self.to_dict()
            self.caveats()

    def _largest_unasked(self) -> int:
        return SMALL if self._full_information else _LARGEST_UNASKED

    def _is_quick(self, name: str) -> bool:
        facts, n_obs = self._record.sample.facts, self._record.n_obs
        if name in _CHEAP or name in self._reasons or name in facts.stored() or not self._record.is_fit:
            return True
        if name.endswith("df") and not self._full_information:
            return True
        if name == "srmr" or (name == "kmo" and facts.log_det != -math.inf):
            return False
        return (
            n_obs is None
            or self._too_few_rows()
            or facts.log_det is not None
            or facts.saturated_log_likelihood is not None
        )

    def _need(self, name: str) -> float:
        return getattr(type(self), name).required(self)

    def _n_obs(self) -> float:
        if look_normalised(weight := self._total_weight()):
            raise Undefined(f"n_obs is only {weight:.3g}. {NORMALISED}")
        return weight

    def _total_weight(self) -> float:
        if not self._record.is_fit:
            raise Undefined(WHY_NOT_FITTED)
        if self._record.n_obs is None:
            raise Undefined("The number of observations is unknown; pass n_obs to fit_cov.")
        return self._record.n_obs

    def _spare(self) -> int:
        """Entries of the covariance, less the model's parameters."""
        return ((self._n - self._k) ** 2 - self._n - self._k) // 2

    def _slopes(self) -> int:
        """Each variable's, on the covariates."""
        return 0 if self._parameters.coefficients is None else self._parameters.coefficients.shape[1]

    def _unobserved_pairs(self) -> int:
        """Pairs that no row has together: their covariances test nothing."""
        return int(self._record.sample.facts.unobserved_pairs)

    def _too_few_rows(self) -> bool:
        return self._record.n_obs is not None and self._record.n_obs <= self._n

    def _require_test(self) -> None:
        self._require_no_prior()
        if self._record.shrinkage:
            raise Undefined("The test needs the maximum of the likelihood. Fit with shrinkage=0 to get it.")
        if self.df < 0:
            raise Undefined("The model has more parameters than the covariance has entries.")

    def _require_no_prior(self) -> None:
        if self._record.prior:
            raise Undefined(
                "Its theory needs the maximum of the likelihood, and this fit had the prior. Fit with k and "
                "without prior=True to get it."
            )

    def _require_pairs(self) -> None:
        if self._n < 2:
            raise Undefined("Fewer than two variables vary.")

    def _require_regular(self) -> None:
        """The matrix alone decides, so that the scale of any weights does not."""
        sample = self._record.sample
        if (sample.facts.log_det if self._full_information else sample.log_det()) == -math.inf:
            raise Undefined(self._why_singular())

    def _why_singular(self) -> str:
        if self._record.repaired_eigenvalue is not None:
            return "The matrix was indefinite, and its repair leaves it singular."
        rows = self._record.sample.facts.n_rows or self._record.n_obs
        if self._full_information or (rows is not None and rows <= self._n):
            return "The sample covariance is singular: there are no more rows than variables."
        return "The sample covariance is singular: some variables are combinations of others."

    def _require_testable(self) -> None:
        if self._too_few_rows():
            facts = self._record.sample.facts
            is_of_rows = self._record.missing is not None or (facts.n_rows or 0) > self._n
            if facts.log_det == -math.inf or not is_of_rows:
                raise Undefined(self._why_singular())
            raise Undefined(
                f"The weights sum to {self._record.n_obs:g}, no more than there are variables. Scale them "
                "to sum to the number of observations."
            )
        self._require_regular()

    def _log_det(self) -> float:
        self._n_obs()
        self._require_testable()
        return self._record.sample.log_det()

    def _ratio_to_saturated(self, fact: str) -> float:
        self._n_obs()
        self._require_testable()
        sample = self._record.sample
        return max(0.0, 2 * (sample.saturated_log_likelihood() - getattr(sample.facts, fact)))

    def _multiplier(self, k: int) -> float:
        """Bartlett's effective number of observations."""
        multiplier = self._n_obs() - 1 - self._slopes() - (2 * self._n + 5) / 6 - 2 * k / 3
        if multiplier <= 0:
            raise Undefined("There are too few observations for Bartlett's correction.")
        return multiplier

    def _testable(self) -> float:
        chi_square = self._need("chi_square")
        if self.df == 0:
            raise Undefined("The model has no degrees of freedom.")
        return chi_square

    def _per_degree(self, noncentrality: float) -> float:
        return math.sqrt(noncentrality / (self.df * (self._n_obs() - (not self._full_information))))

    def _kmo_sums(self) -> Floats:
        if "kmo_sums" not in self._values:
            self._require_pairs()
            self._require_regular()
            self._values["kmo_sums"] = squared_correlations(self._parameters, self._record.sample)
        if not self._values["kmo_sums"].any():
            raise Undefined("No variables correlate.")
        return self._values["kmo_sums"]


_NAMES = [name for name, member in vars(Statistics).items() if isinstance(member, Figure | property)]


def _written(name: str, value: Any) -> str:
    if isinstance(value, tuple):
        return f"{value[0]:.3f} to {value[1]:.3f} (90%)"
    if name.endswith("p_value"):
        return f"{value:.3g}" if value > 1e-300 else "< 1e-300"
    return str(value) if isinstance(value, int) else f"{value:.3f}"
