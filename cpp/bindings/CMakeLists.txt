find_package(pybind11 CONFIG REQUIRED)
factorfit_mirror("${pybind11_INCLUDE_DIR}/pybind11" "${PROJECT_BINARY_DIR}/headers/pybind11/pybind11")
set_property(TARGET pybind11::pybind11_headers PROPERTY INTERFACE_INCLUDE_DIRECTORIES "${PROJECT_BINARY_DIR}/headers/pybind11")

pybind11_add_module(_core NO_EXTRAS covariances.cpp gap_moments.cpp gaps.cpp information.cpp model.cpp module.cpp ordinal.cpp outliers.cpp rotation.cpp solvers.cpp)
target_link_libraries(_core PRIVATE factorfit::factorfit)
factorfit_warn_on(_core)

cmake_host_system_information(RESULT cores QUERY NUMBER_OF_LOGICAL_CORES)
cmake_host_system_information(RESULT megabytes QUERY TOTAL_PHYSICAL_MEMORY)
# The files share most of their templates. So few cores finish sooner with two large files, if memory allows.
if(cores LESS 4 AND megabytes GREATER 7000)
  set(FACTORFIT_JOIN_PARTS ON)
endif()
# With pybind11 in the same file, the solvers would take much more memory to compile.
factorfit_add_parts(_core "" solver gaps prior algebra)
target_compile_definitions(_core PRIVATE FACTORFIT_COMPILED)
if(FACTORFIT_JOIN_PARTS)
  set_target_properties(_core PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
endif()

# Ninja would start more compilers than there are cores, and each takes most of a gigabyte.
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
