"""Why figures that are defined may still mislead."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from ..._input.labels import label
from ..._input.sample import SampleUnavailable
from ..._input.weights import look_normalised, weights_caveat
from ..tables import counted
from .residuals import discrepancy

if TYPE_CHECKING:
    from ..parameters import Parameters
    from ..record import FitRecord

# Smoothing clips eigenvalues at 1e-3 or below, and rescaling to a unit diagonal moves them little.
_NEARLY_SINGULAR = 2e-3
# An RMSEA is read to two decimals.
_VISIBLE_CHANGE = 0.01


def of_the_input(parameters: Parameters, record: FitRecord) -> list[str]:
    caveats = []
    if record.thresholds is not None:
        caveats.append(
            "The chi-square tests, and the indices built on them, are scaled for ordinal answers. The "
            "log-likelihood, AIC and BIC take the correlations for those of normal data, and are only a "
            "guide."
        )
    elif record.missing == "pairwise":
        caveats.append("The figures treat the pairwise matrix as if it came from complete rows.")
    if record.sample.facts.unobserved_pairs:
        caveats.append(_unseen_pairs(parameters, record))
    if record.repaired_eigenvalue is not None:
        caveats.append(
            f"The matrix was indefinite, with an eigenvalue of {record.repaired_eigenvalue:.3g}. The model "
            f"and its figures{'' if record.thresholds is None else ', but for the tests,'} are those of a "
            "repaired copy."
        )
    if not look_normalised(record.n_obs or 0) and (caveat := weights_caveat(record.sample.facts)):
        caveats.append(caveat)
    return caveats


def _unseen_pairs(parameters: Parameters, record: FitRecord) -> str:
    facts = record.sample.facts
    count, first, second = int(facts.unobserved_pairs), facts.first_unseen, facts.second_unseen
    n = len(parameters.scale)
    if first is None or second is None or not (0 <= first < n and 0 <= second < n):  # As in an older file.
        pairs = f"{counted(count, 'pair')} of variables"
    else:
        pairs = f"variables {label(int(first), parameters.names)} and {label(int(second), parameters.names)}"
        pairs += f", or of {counted(count - 1, 'other pair')}" * (count > 1)
    return (
        f"The rows say nothing of the correlation of {pairs}, which they do not show together. The model's "
        "value follows from the factors alone, and neither the tests nor the residuals can check it."
    )


def hidden_misfit(
    parameters: Parameters, record: FitRecord, chi_square: float, df: int, rmsea: float
) -> list[str]:
    """Gaps weaken the evidence against a model, and the indices read that as a better fit.

    The discrepancy from the saturated estimate is on the scale of complete rows. Chance is taken to have the
    same share in it as in the chi-square.
    """
    sample = record.sample
    with suppress(SampleUnavailable, MemoryError, np.linalg.LinAlgError):
        whole = sample.figure("discrepancy", lambda: discrepancy(parameters, sample))
        complete = math.sqrt(max(whole, 0.0) * (1 - df / max(chi_square, df)) / df)
        if complete > rmsea + _VISIBLE_CHANGE:
            return [
                f"Gaps hide misfit, so the RMSEA of {rmsea:.3f} is too low: complete rows would give about "
                f"{complete:.3f}. The other indices built on the chi-square are affected too; srmr is not."
            ]
    return []


def near_singularity(parameters: Parameters, record: FitRecord) -> list[str]:
    """It costs O(n^3) once. A singular matrix needs no caveat, as its tests are undefined."""
    sample, keep = record.sample, parameters.varying

    def least_eigenvalue() -> float:
        return float(np.linalg.eigvalsh(sample.correlation(keep))[0])

    with suppress(SampleUnavailable, MemoryError):
        if sample.log_det() > -math.inf:
            sample.figure("least_eigenvalue", least_eigenvalue)
    if (least := sample.facts.least_eigenvalue) is None or least >= _NEARLY_SINGULAR:
        return []
    return [
        f"The correlation matrix is nearly singular: its smallest eigenvalue is {least:.2g}. If smoothing or "
        "rounding set that value, it also sets the divergence, the chi-square tests, the indices built on "
        "them, and KMO. Then do not report these; srmr does not depend on it."
    ]
