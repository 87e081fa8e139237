import importlib.util

import pytest


def _load(path):
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture(scope="session")
def score(shared):
    return _load(shared / "score.py")


@pytest.fixture(scope="session")
def cases(shared):
    return _load(shared / "cases.py")
