"""What an installation holds beside the Python modules."""

from pathlib import Path

import factorfit


def test_the_headers_come_with_eigen_and_its_licence():
    include = Path(factorfit.get_include())
    for name in ("factorfit/factorfit.hpp", "factorfit/factorfit.h", "Eigen/Core", "Eigen/COPYING.MPL2"):
        assert (include / name).is_file(), name


def test_cmake_can_find_the_package():
    assert (Path(factorfit.get_cmake_dir()) / "factorfit-config.cmake").is_file()


def test_types_are_shipped():
    package = Path(factorfit.__file__).parent
    assert (package / "py.typed").is_file()
    assert (package / "_ground" / "_core.pyi").is_file()
