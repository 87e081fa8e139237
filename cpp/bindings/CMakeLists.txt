find_package(pybind11 CONFIG REQUIRED)

# Most of the compiler's time goes on Eigen and pybind11, and one translation unit spends it once.
pybind11_add_module(_core NO_EXTRAS covariances.cpp missing.cpp module.cpp solvers.cpp)
set_target_properties(_core PROPERTIES UNITY_BUILD ON)
target_link_libraries(_core PRIVATE factorfit::factorfit)
factorfit_warn_on(_core)
# The kernels are unrolled by hand, so -O3 would only lengthen the build.
if(NOT MSVC)
  target_compile_options(_core PRIVATE $<$<CONFIG:Release>:-O2>)
endif()
install(TARGETS _core DESTINATION factorfit)
