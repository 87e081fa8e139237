from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared():
    """The directory of public data sets and the independent scorer, beside the checkout."""
    path = Path(__file__).resolve().parents[2] / "shared"
    if not (path / "data").is_dir():
        pytest.skip("the public data sets are absent (see docs/data.md)")
    return path
