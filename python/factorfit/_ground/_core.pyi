"""The C++ core. Private: every call releases the GIL, and `n_threads=0` means the default."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, overload

from numpy.typing import NDArray

from .types import Floats, Positions

class InputError(ValueError):
    """A fault in the input. `args` is (message, kind, row, column, value); an unknown place is -1.

    kind is "not_finite", "negative_variance", "asymmetric" (value: the gap on the correlation scale),
    "correlation" (value: the one beyond 1), "indefinite", "out_of_range" (a variance that float64 cannot
    hold), "dependent_zeros" (column: the pinned variable that earlier ones explain), or "argument".
    """

class Covariance:
    """A checked input. It keeps its arrays alive, and never copies or changes them."""

    @property
    def size(self) -> int: ...
    @property
    def scale(self) -> Floats:
        """Standard deviations; exactly 0 for a constant variable."""
    @property
    def mean(self) -> Floats | None: ...
    @property
    def fingerprint(self) -> float:
        """A seeded checksum from the checking pass: equal inputs give equal values. 0 for a callback."""
    @property
    def asymmetry(self) -> float:
        """The largest gap between mirrored entries of a dense matrix, on the correlation scale."""
    def multiply(self, block: Floats, n_threads: int = 0) -> Floats:
        """The correlation matrix times an (n, b) block. Constant variables have zero rows and columns."""
    def correlation(self, n_threads: int = 0) -> Floats: ...

def dense_covariance(matrix: NDArray[Any], n_threads: int = 0) -> Covariance:
    """One pass over a square, aligned, native float32 or float64 matrix with a unit stride on either axis.

    Asymmetry and correlations beyond 1 are faults past 1e-6; non-finite entries are reported first.
    """

def samples(
    data: NDArray[Any], weights: Floats | None = None, n_threads: int = 0, center: bool = True
) -> Covariance | tuple[int, int]:
    """Rows are observations; the layout is as for `dense_covariance`. The divisor is the total weight.

    Data with a NaN give its row and its column instead.
    """

def sparse_samples(
    values: NDArray[Any],
    indices: NDArray[Any],
    starts: NDArray[Any],
    shape: tuple[int, int],
    by_rows: bool,
    weights: Floats | None = None,
    n_threads: int = 0,
    center: bool = True,
) -> Covariance:
    """CSR (`by_rows`) or CSC without duplicates: float32 or float64 values; both indices int32 or int64."""

def callback_covariance(multiply: Callable[[Floats], Floats], diagonal: Floats) -> Covariance:
    """`multiply` maps an (n, b) block to S times it, in the input's units, on the calling thread."""

class GappedRows:
    """Data with NaN for gaps, which `solve` fits by full information. The moments are each column's own."""

    scale: Floats
    # The weight and the count of the rows that have any value.
    total_weight: float
    n_rows: int
    def __init__(self, data: NDArray[Any], weights: Floats | None, n_threads: int, center: bool) -> None: ...

def pairwise(
    data: NDArray[Any], weights: Floats | None, center: bool, n_threads: int
) -> tuple[Floats, Floats, float, int, tuple[int, int, bool] | None]:
    """The covariance and the mean; the weight and the count of the rows that have any value; and the first
    pair without a correlation, with whether that is because no row has both."""

class Saturated:
    """As `optimise/saturated.hpp` describes it."""

    outcome: Literal["converged", "singular", "overfitted", "max_iter", "over_budget"]
    steps: int
    variables: list[int]
    log_likelihood: float
    mean: Floats
    covariance: Floats
    unseen: NDArray[Any]

def saturated(
    data: NDArray[Any],
    weights: Floats | None,
    center: bool,
    n_threads: int,
    mean: Floats | None,
    loadings: Floats,
    noise: Floats,
    duplicates: Sequence[tuple[int, int, float]],
    budget: float,
) -> Saturated:
    """A free mean and covariance for data with gaps, from a model of them, within `budget` multiply-adds."""

class Outliers:
    """Codes for no answer, or wild values, as `data/outliers.hpp` describes them."""

    rows: list[int]
    variables: list[int]
    values: list[float]
    swamp: bool

def find_outliers(
    data: NDArray[Any], weights: Floats | None, mean: Floats | None, scale: Floats | None
) -> Outliers | None:
    """The layout is as for `samples`, and there may be gaps. Without the moments it takes a pass."""

def without_rounding(variances: Floats, mean: Floats, epsilon: float) -> Floats:
    """Zero for each variable that only rounding moves. `epsilon` is that of the data's type."""

class Gaps:
    """What the gaps leave undetermined, as `result.hpp` describes it."""

    counts: list[int]
    left_out: list[int]
    scarce: list[int]
    unlinked: list[list[int]]
    unseen_pairs: int
    first_unseen: list[int]

class Result:
    mean: Floats
    gaps: Gaps
    loadings: Floats
    noise_variance: Floats
    objective: float
    stop_reason: Literal["converged", "max_iter", "callback", "stalled", "unbounded"]
    residual: float
    history: Floats
    n_products: int
    n_optima: int
    heywood: Positions
    dependent: Positions
    # Empty without named factors. `loadings` is structured_loadings @ factor_map.
    structured_loadings: Floats
    factor_map: Floats
    phi: Floats
    unidentified: list[int]
    singular_phi: bool
    # Empty without covariates.
    coefficients: Floats
    n_parameters: int
    degrees_of_freedom: int
    # Means over the rows.
    log_likelihood: float
    baseline_log_likelihood: float
    # A row of (copy, original, sign) for each copy that was merged.
    duplicates: Positions

FIND_K: int
MOST_FACTORS: int
LOWEST_NOISE: float

def solve(input: Covariance | GappedRows, options: Any) -> Result:
    """Fit, in the input's units. The options are those of `_fit.solve.prepare`.

    `callback(step, objective)` sees steps 1, 2, ... and returns True to stop. `history` starts with step 0.
    A matrix of up to 500 variables is always checked for negative eigenvalues.
    """

def regress_out(
    data: NDArray[Any], covariates: Floats, weights: Floats | None, center: bool, n_threads: int
) -> tuple[Floats, Floats, Floats]:
    """Each variable's own least squares: the residuals, with the gaps; the intercepts; and the slopes."""

def penalty(loadings: Floats, noise: Floats, n_threads: int) -> float:
    """The objective of a standardised model against independent variables, which shrinkage blends in."""

def degrees_of_freedom(n: int, k: int) -> int:
    """The covariances of n variables, less the parameters of k free factors."""

def ledermann_bound(n: int) -> int:
    """The largest k for which that is not negative."""

def iterate(
    covariance: Covariance, method: str, loadings: Floats, factor_cov: Floats, noise: Floats, steps: int
) -> tuple[Floats, Floats, Floats]:
    """Steps of "aml", "em" or "lpd" from (L, P, D), in the input's units. Only "lpd" takes P other than I."""

class Model:
    """HH' + D on the arrays given, which it trusts. `_analysis/parameters.py` describes each operation."""

    def __init__(
        self,
        loadings: Floats,
        noise: Floats,
        mean: Floats | None = None,
        n_threads: int = 0,
        duplicates: Sequence[tuple[int, int, float]] = (),
    ) -> None: ...
    def multiply(self, block: Floats) -> Floats: ...
    def solve(self, block: Floats) -> Floats: ...
    def posterior_mean(self, block: Floats) -> Floats: ...
    def log_det(self) -> float: ...
    def inverse_diagonal(self) -> Floats: ...
    def posterior_covariance(self, factor_map: Floats) -> Floats: ...
    def measure(self, rows: Floats, as_log_density: bool) -> Floats: ...
    def fill(self, rows: Floats) -> None: ...
    def scores(
        self, rows: Floats, method: str, pattern: Floats, factor_map: Floats, as_variances: bool
    ) -> Floats: ...
    def score_weights(self, method: str, pattern: Floats, factor_map: Floats) -> Floats: ...
    def measure_sparse(
        self, values: Floats, indices: Positions, starts: Positions, as_log_density: bool
    ) -> Floats:
        """Of CSR rows. A row that must be measured as a dense one gets NaN."""

def rotate(
    loadings: Floats, scale: Floats, method: str, options: dict[str, Any], n_threads: int
) -> tuple[Floats, Floats, Floats, dict[str, Any], int, bool]:
    """The rotation matrix, its inverse, phi, the options' defaults, the optima met, and if it converged."""

class Follower:
    """Rotates standardised loadings of the variables that vary as a model's were, and matches the factors."""

    @overload
    def __init__(self, loadings: Floats) -> None: ...
    @overload
    def __init__(
        self, loadings: Floats, scale: Floats, method: str, options: dict[str, Any], matrix: Floats
    ) -> None: ...
    def follow(self, loadings: Floats) -> tuple[Floats, Floats, bool]:
        """The rotated loadings, phi, and whether the rotation found a minimum."""

def standard_errors(
    loadings: Floats,
    phi: Floats,
    noise: Floats,
    free_loadings: NDArray[Any],
    free_phi: NDArray[Any],
    free_noise: NDArray[Any],
    n_obs: float,
    rows: tuple[Floats, Floats, Floats] | None,
    n_threads: int,
) -> tuple[Floats, Floats, Floats]:
    """Of the standardised loadings, the uniquenesses (a column) and the correlations; -1 if not identified.

    With `rows`, which are residuals, weights and regressors, the information is the observed one.
    """

def kernel_paths() -> list[str]:
    """Those of "avx512", "avx2" and "portable" that this CPU can run, best first."""

def kernel_path() -> str: ...
def set_kernel_path(name: str) -> None: ...
def default_threads() -> int: ...
def limit_threads(count: int) -> None: ...
def cpu_quota(root: str) -> int: ...
def control_groups(controller: str, root: str) -> list[str]: ...

MOST_LEVELS: int

class Polychoric:
    matrix: Floats
    ordinal: list[bool]
    levels: list[Floats]
    thresholds: list[Floats]
    corrected: list[tuple[int, int]]
    unknown: list[tuple[int, int]]

def polychoric(
    data: Floats, weights: Floats | None, ordinal: list[bool | None], n_threads: int
) -> Polychoric:
    """An entry of `ordinal` that is None leaves the column's values to decide."""

def complete_correlations(correlations: Floats, unknown: list[list[int]], k: int) -> Floats:
    """With what k factors imply for each unknown pair."""

def scaled_test(
    data: Floats,
    weights: Floats,
    ordinal: list[bool],
    unknown: list[list[int]],
    factors: Floats,
    free: Floats,
    df: int,
    n_threads: int,
) -> tuple[float, float]:
    """The chi-square, and the effective number of respondents."""

def score_answers(
    answers: Floats,
    thresholds: list[Floats | None],
    loadings: Floats,
    noise: Floats,
    turn: Floats,
    n_threads: int,
) -> tuple[Floats, Floats, Floats]:
    """The posterior means and variances of `turn` times the factors, and each row's log-probability."""
