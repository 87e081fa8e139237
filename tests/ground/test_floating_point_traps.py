"""A host may trap invalid operations, so the core must not compute with the NaN that marks a gap."""

import ctypes
import ctypes.util
import platform
import sys

import numpy as np
import pytest
from gapped_formulas import with_gaps
from support import planted_data

import factorfit
from factorfit._ground import _core

FE_INVALID = 1


@pytest.mark.skipif(
    sys.platform != "linux" or platform.machine() not in ("x86_64", "aarch64"), reason="FE_INVALID may differ"
)
@pytest.mark.filterwarnings("ignore::factorfit.FactorFitWarning")
@pytest.mark.parametrize("layout", [np.asarray, np.asfortranarray, np.float32])
@pytest.mark.parametrize("share", [0.01, 0.3])
def test_gaps_raise_no_invalid_operation(monkeypatch, layout, share):
    library, raised = ctypes.CDLL(ctypes.util.find_library("m")), {}

    def watch(name, function):
        def watched(*arguments):
            library.feclearexcept(FE_INVALID)
            result = function(*arguments)
            raised[name] = library.fetestexcept(FE_INVALID)
            return result

        return watched

    watch("control", lambda value: value - value)(float("inf"))
    for name in ("GappedRows", "solve", "saturated", "pairwise"):
        monkeypatch.setattr(_core, name, watch(name, getattr(_core, name)))
    full = planted_data(600, 20, 2)
    X = layout(with_gaps(np.column_stack([full, 3 * full[:, 1]]), share))
    # Each thread has its own flags.
    model = factorfit.fit(X, 2, n_threads=1)
    assert model.duplicates == ((1, 20),) and model.statistics.chi_square > 0
    factorfit.fit(X, 2, missing="pairwise", n_threads=1)
    assert raised == {"control": FE_INVALID, "GappedRows": 0, "solve": 0, "saturated": 0, "pairwise": 0}
