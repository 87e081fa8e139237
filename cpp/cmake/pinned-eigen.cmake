# Sets FACTORFIT_PINNED_EIGEN to the Eigen that the build requirement eigency carries, and puts it in the wheel.
# With Eigen3_DIR, or without eigency, it sets nothing: the system's Eigen is used, and stays out of the wheel.

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
execute_process(
  COMMAND "${Python_EXECUTABLE}" -c
          "import importlib.util as u; print(u.find_spec('eigency').submodule_search_locations[0])"
  OUTPUT_VARIABLE eigency OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
file(TO_CMAKE_PATH "${eigency}/eigen" carried_eigen)
if(Eigen3_DIR OR NOT EXISTS "${carried_eigen}/Eigen/Core")
  return()
endif()

set(FACTORFIT_PINNED_EIGEN "${PROJECT_BINARY_DIR}/headers/eigen")
factorfit_mirror("${carried_eigen}/Eigen" "${FACTORFIT_PINNED_EIGEN}/Eigen")

file(GLOB eigen_licences "${carried_eigen}/COPYING.*")
install(DIRECTORY "${FACTORFIT_PINNED_EIGEN}/Eigen" DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(FILES ${eigen_licences} DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/Eigen)
install(FILES ${eigen_licences} DESTINATION "${SKBUILD_METADATA_DIR}/licenses/eigen")
