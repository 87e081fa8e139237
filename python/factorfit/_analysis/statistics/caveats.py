"""Why figures that are defined may still mislead."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from ..._input.sample import SampleUnavailable
from ..._input.weights import look_normalised, weights_caveat

if TYPE_CHECKING:
    from ..parameters import Parameters
    from ..record import FitRecord

# Smoothing clips eigenvalues at 1e-3 or below, and rescaling to a unit diagonal moves them little.
_NEARLY_SINGULAR = 2e-3


def of_the_input(record: FitRecord) -> list[str]:
    caveats = []
    if record.thresholds is not None:
        caveats.append(
            "The chi-square tests, and the indices built on them, are scaled for ordinal answers. The "
            "log-likelihood, AIC and BIC take the correlations for those of normal data, and are only a "
            "guide."
        )
    elif record.missing == "pairwise":
        caveats.append("The figures treat the pairwise matrix as if it came from complete rows.")
    if record.repaired_eigenvalue is not None:
        caveats.append(
            f"The matrix was indefinite, with an eigenvalue of {record.repaired_eigenvalue:.3g}. The model "
            f"and its figures{'' if record.thresholds is None else ', but for the tests,'} are those of a "
            "repaired copy."
        )
    if not look_normalised(record.n_obs or 0) and (caveat := weights_caveat(record.sample.facts)):
        caveats.append(caveat)
    return caveats


def near_singularity(parameters: Parameters, record: FitRecord) -> list[str]:
    """It costs O(n^3) once. A singular matrix needs no caveat, as its tests are undefined."""
    sample, keep = record.sample, parameters.varying

    def least_eigenvalue() -> float:
        return float(np.linalg.eigvalsh(sample.correlation()[np.ix_(keep, keep)])[0])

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
