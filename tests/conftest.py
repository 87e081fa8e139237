import os
from pathlib import Path

import pytest

from factorfit._ground import _core

FOLDER = Path(os.environ.get("FACTORFIT_DATA") or Path(__file__).resolve().parents[2] / "shared" / "data")


@pytest.fixture(scope="session")
def public():
    """public(name) is the path of a file of the public data. The test skips if it is absent."""

    def find(name):
        if not (FOLDER / name).exists():
            pytest.skip("a file of the public data is absent (see docs/data.md)")
        return FOLDER / name

    return find


@pytest.fixture(params=_core.kernel_paths())
def kernel_path(request):
    """Runs a test on each kernel path that this CPU has."""
    best = _core.kernel_path()
    _core.set_kernel_path(request.param)
    yield request.param
    _core.set_kernel_path(best)
