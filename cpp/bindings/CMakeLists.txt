find_package(pybind11 CONFIG REQUIRED)

pybind11_add_module(_core NO_EXTRAS covariances.cpp gaps.cpp model.cpp module.cpp ordinal.cpp solvers.cpp)
target_link_libraries(_core PRIVATE factorfit::factorfit)
factorfit_warn_on(_core)
# The kernels are unrolled by hand, so -O3 would only lengthen the build.
if(NOT MSVC)
  target_compile_options(_core PRIVATE $<$<CONFIG:Release>:-O2>)
endif()
install(TARGETS _core DESTINATION factorfit/_ground)
