"""What an installation holds beside the Python modules."""

import re
from pathlib import Path

import factorfit


def test_the_headers_come_with_eigen_and_its_licence():
    include = Path(factorfit.get_include())
    for name in ("factorfit/factorfit.hpp", "factorfit/factorfit.h", "Eigen/Core", "Eigen/COPYING.MPL2"):
        assert (include / name).is_file(), name


def test_the_c_header_has_the_packages_version():
    major, minor, patch = map(int, re.findall(r"\d+", factorfit.__version__)[:3])
    header = Path(factorfit.get_include(), "factorfit", "factorfit.h").read_text()
    assert f"#define FACTORFIT_VERSION {10_000 * major + 100 * minor + patch}\n" in header


def test_cmake_can_find_the_package():
    assert (Path(factorfit.get_cmake_dir()) / "factorfit-config.cmake").is_file()


def test_types_are_shipped():
    package = Path(factorfit.__file__).parent
    assert (package / "py.typed").is_file()
    assert (package / "_ground" / "_core.pyi").is_file()
