import importlib.util

import pytest


def _load(path):
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture(scope="session")
def score(public):
    """The independent scorer that lies beside the full collection of data."""
    return _load(public("../score.py"))


@pytest.fixture(scope="session")
def cases(public):
    """That collection's own reader of its cases and their best known optima."""
    return _load(public("../cases.py"))
