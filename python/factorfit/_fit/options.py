"""The options of a fit, checked once before any work is done."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sized
from typing import TYPE_CHECKING, Any, NamedTuple

from .._ground.arguments import non_negative, number_between, one_of, switch, whole_number

if TYPE_CHECKING:
    from .._input.named import NamedFactors

Callback = Callable[[int, float], Any]

_METHODS = ("auto", "aml", "em", "lpd", "ml")
_LARGEST_COUNT = 2**31 - 1


class Options(NamedTuple):
    """As `fit` documents them, with 0 for the default `n_threads`. The core reads them by name."""

    k: int
    method: str
    tol: float
    max_iter: int | None
    init: Any
    n_starts: int | None
    seed: int
    zero_uniqueness: Any
    min_uniqueness: float
    n_threads: int
    callback: Callback | None
    progress: bool
    center: bool = True
    shrinkage: float = 0.0
    merge: bool = False
    prior: bool = False
    # Whether the prior is to find the number of factors. Then k is 0.
    finds_k: bool = False
    # The rows behind a matrix, or 0 if unknown.
    n_obs: float = 0.0
    # Once prepared, arrays with a row for each variable. The covariates have one for each row with gaps.
    exposures: Any = None
    pattern: Any = None
    correlated: bool = True
    covariates: Any = None
    named: NamedFactors | None = None
    halflife: float | None = None

    @property
    def has_named(self) -> bool:
        return self.exposures is not None or self.pattern is not None

    @property
    def n_factors(self) -> int:
        """The named ones count once they have been read."""
        return self.k + (0 if self.named is None else self.named.size)

    def to_repeat(self) -> dict[str, Any]:
        """The keywords that a fit of other rows needs to estimate the same thing, as plain JSON."""
        return {
            "tol": self.tol,
            "max_iter": self.max_iter,
            "zero_uniqueness": list(map(int, self.zero_uniqueness)) or None,
            "min_uniqueness": self.min_uniqueness,
            "center": self.center,
            "duplicates": "merge" if self.merge else "keep",
            **({"prior": True} if self.prior else {}),
            **({"halflife": self.halflife} if self.halflife else {}),
        }


def check_options(given: Mapping[str, Any]) -> Options:
    """From the arguments of `fit` or of `fit_cov`, by name."""
    k, callback, shrinkage = given["k"], given["callback"], given["shrinkage"]
    max_iter, n_starts, n_threads = given["max_iter"], given["n_starts"], given["n_threads"]
    halflife = given.get("halflife")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of (step, objective); got {callback!r}.")
    method = one_of("method", given["method"], _METHODS)
    # Other packages choose their estimator by this keyword, so "ml" must never get the prior in silence.
    if method == "ml" and (k is None or switch("prior", given["prior"])):
        remedy = "Pass k" if k is None else "Drop prior=True"
        raise ValueError(
            f'method="ml" is maximum likelihood. {remedy}, or leave method out to use the prior.'
        )
    options = Options(
        k=0 if k is None else whole_number("k", k, 0),
        method="auto" if method == "ml" else method,
        tol=non_negative("tol", given["tol"]),
        max_iter=None if max_iter is None else min(whole_number("max_iter", max_iter, 0), _LARGEST_COUNT),
        init=given["init"],
        n_starts=None if n_starts is None else whole_number("n_starts", n_starts, 1, _LARGEST_COUNT),
        seed=whole_number("seed", given["seed"], 0) % 2**64,
        zero_uniqueness=given["zero_uniqueness"],
        min_uniqueness=non_negative("min_uniqueness", given["min_uniqueness"], 1.0),
        n_threads=0 if n_threads is None else min(whole_number("n_threads", n_threads, 1), _LARGEST_COUNT),
        callback=callback,
        progress=switch("progress", given["progress"]),
        center=switch("center", given.get("center", True), True),
        shrinkage=0.0 if is_automatic(shrinkage) else _shrinkage(shrinkage),
        merge=one_of("duplicates", given["duplicates"], ("merge", "keep")) == "merge",
        prior=switch("prior", given["prior"], k is None),
        finds_k=k is None,
        exposures=given["exposures"],
        pattern=given["pattern"],
        correlated=switch("correlated", given["correlated"], True),
        halflife=None if halflife is None else number_between("halflife", halflife, 0),
    )
    if options.has_named and options.method != "auto":
        raise ValueError(
            f"method={options.method!r} has only free factors. Leave it out to fit a pattern or exposures."
        )
    if options.finds_k and not options.prior:
        raise TypeError("Maximum likelihood needs k. Pass it, or leave out prior=False to have it found.")
    if options.prior:
        _check_with_prior(options, shrinkage)
    return options


def _check_with_prior(options: Options, shrinkage: object) -> None:
    has_zeros = options.zero_uniqueness is not None and _is_filled(options.zero_uniqueness)
    conflicts = (
        ("method", options.method != "auto", "has its own step"),
        ("shrinkage", is_automatic(shrinkage) or options.shrinkage > 0, "takes its place"),
        ("zero_uniqueness", has_zeros, "keeps all noise positive"),
        ("min_uniqueness", options.min_uniqueness > 0, "keeps all noise positive"),
        ("n_starts", (options.n_starts or 1) > 1, "makes a single descent"),
    )
    for name, is_given, reason in conflicts:
        if is_given:
            other = "pass k" if options.finds_k else "drop prior=True"
            raise ValueError(
                f"{name} does not go with the prior, which {reason}. Leave it out, or {other} for maximum "
                "likelihood."
            )


def _is_filled(variables: object) -> bool:
    return not isinstance(variables, Sized) or len(variables) > 0


def is_automatic(shrinkage: object) -> bool:
    return isinstance(shrinkage, str) and shrinkage == "auto"


def needs_rows() -> ValueError:
    return ValueError(
        'shrinkage="auto" holds rows out, so it needs them in memory. Pass them to fit, or pass a number in '
        "[0, 1), such as the model.shrinkage of a fit of some of them."
    )


def _shrinkage(value: object) -> float:
    if isinstance(value, str):
        raise ValueError(f'shrinkage must be a number in [0, 1) or "auto"; got {value!r}.')
    return non_negative("shrinkage", value, 1)
