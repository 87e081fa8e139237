find_package(pybind11 CONFIG REQUIRED)
factorfit_mirror("${pybind11_INCLUDE_DIR}/pybind11" "${PROJECT_BINARY_DIR}/headers/pybind11/pybind11")
set_property(TARGET pybind11::pybind11_headers PROPERTY INTERFACE_INCLUDE_DIRECTORIES "${PROJECT_BINARY_DIR}/headers/pybind11")

pybind11_add_module(_core NO_EXTRAS covariances.cpp gap_moments.cpp gaps.cpp information.cpp model.cpp module.cpp ordinal.cpp outliers.cpp rotation.cpp solvers.cpp)
target_link_libraries(_core PRIVATE factorfit::factorfit)
factorfit_warn_on(_core)
# With pybind11 in the same file, the solvers would take over a gigabyte to compile.
factorfit_add_parts(_core "" solver gaps prior algebra)
target_compile_definitions(_core PRIVATE FACTORFIT_COMPILED)

# Ninja would start more compilers than there are cores, and each takes most of a gigabyte.
cmake_host_system_information(RESULT cores QUERY NUMBER_OF_LOGICAL_CORES)
cmake_host_system_information(RESULT megabytes QUERY TOTAL_PHYSICAL_MEMORY)
math(EXPR jobs "${megabytes} / 1200")
if(jobs GREATER cores)
  set(jobs ${cores})
endif()
if(jobs LESS 1)
  set(jobs 1)
endif()
set_property(GLOBAL APPEND PROPERTY JOB_POOLS compilers=${jobs})
set_property(TARGET _core PROPERTY JOB_POOL_COMPILE compilers)

install(TARGETS _core DESTINATION factorfit/_ground)
