"""The options of a fit, checked once before any work is done."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from .._ground.arguments import non_negative, one_of, switch, whole_number

Callback = Callable[[int, float], Any]

_METHODS = ("auto", "aml", "em", "lpd")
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
    # Arrays with a row for each variable, and the covariates with one for each row.
    exposures: Any = None
    pattern: Any = None
    correlated: bool = True
    covariates: Any = None

    def to_repeat(self) -> dict[str, Any]:
        """The keywords that a fit of other rows needs to estimate the same thing, as plain JSON."""
        return {
            "tol": self.tol,
            "max_iter": self.max_iter,
            "zero_uniqueness": list(map(int, self.zero_uniqueness)) or None,
            "min_uniqueness": self.min_uniqueness,
            "center": self.center,
            "duplicates": "merge" if self.merge else "keep",
        }


def check_options(given: Mapping[str, Any]) -> Options:
    """From the arguments of `fit` or of `fit_cov`, by name."""
    callback, shrinkage = given["callback"], given["shrinkage"]
    max_iter, n_starts, n_threads = given["max_iter"], given["n_starts"], given["n_threads"]
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of (step, objective); got {callback!r}.")
    return Options(
        k=whole_number("k", given["k"], 0),
        method=one_of("method", given["method"], _METHODS),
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
    )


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
