"""The warnings that a pattern of gaps may call for."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..._ground.warnings import IdentifiabilityWarning, UnboundedWarning, warn
from ..._input.labels import Names, describe, label

if TYPE_CHECKING:
    from ..._ground._core import Gaps
    from ..options import Options

_MOST_LISTED = 10


def report_gaps(gaps: Gaps, names: Names, options: Options) -> None:
    left_out, scarce, unlinked = gaps.left_out, gaps.scarce, gaps.unlinked
    # As in the core, a variable counts the loadings that it has to fit.
    k = options.k + (0 if options.named is None else int(options.named.pattern.sum(axis=1).max()))
    if left_out:
        listed, remedy = _counted(left_out, gaps.counts, names)
        warn(
            f"The likelihood has no maximum, because k = {k} factors can fit {k + 1} values exactly: "
            f"{listed}. The model leaves each such variable independent of the others. {remedy}",
            UnboundedWarning,
        )
    if scarce:
        listed, remedy = _counted(scarce, gaps.counts, names)
        warn(
            f"With k = {k} factors, a variable with fewer than {2 * (k + 1)} values is overfitted, and its "
            f"noise comes out far too small: {listed}. {remedy}",
            IdentifiabilityWarning,
        )
    if unlinked:
        links = "no variables" if options.prior else f"fewer than k = {k} variables"
        groups = "; ".join(describe(group, names) for group in unlinked[:_MOST_LISTED])
        warn(
            f"The covariance between {len(unlinked)} groups of variables is not identified, as {links} "
            f"link them. Other models fit as well as this one. The groups are: {groups}"
            f"{_more(len(unlinked))}. Fit them apart, or add rows that span them.",
            IdentifiabilityWarning,
        )


def _counted(variables: list[int], counts: list[int], names: Names) -> tuple[str, str]:
    """The variables with their counts, rarest first, and the remedy."""
    variables = sorted(variables, key=counts.__getitem__)
    listed = ", ".join(f"variable {label(i, names)} has {counts[i]} values" for i in variables[:_MOST_LISTED])
    most = counts[variables[0]] // 2 - 1
    drop = "Drop it" if len(variables) == 1 else "Drop them"
    remedy = f"{drop}, or ask for at most k = {most}." if most > 0 else f"{drop}."
    return listed + _more(len(variables)), f"{remedy} Or pass prior=True, which can fit from few values."


def _more(count: int) -> str:
    return f", and {count - _MOST_LISTED} more" if count > _MOST_LISTED else ""
