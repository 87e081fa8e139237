"""Where the installed package keeps its C++ side."""

from pathlib import Path

from . import _core

# The extension is installed with the headers, also when the Python files are used in place.
_PREFIX = Path(_core.__file__).resolve().parents[1]


def get_include() -> str:
    """The folder to give a compiler with -I. It holds factorfit's headers and the Eigen it was built with."""
    return str(_PREFIX / "include")


def get_cmake_dir() -> str:
    """The value of `factorfit_DIR` with which CMake's `find_package(factorfit)` finds this installation."""
    return str(_PREFIX / "share" / "cmake" / "factorfit")
