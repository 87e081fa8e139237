# A host whose flags and Eigen settings differ from the C library's, and are hostile to it.
cmake_minimum_required(VERSION 3.21)
project(host LANGUAGES C CXX)

# These reach the library too.
add_compile_options(-O0 -ffast-math -fno-exceptions -fno-rtti -funsigned-char)
if(CMAKE_CXX_COMPILER_ID MATCHES Clang)
  # Clang remarks on it when the library undoes -ffast-math, under a name that depends on its version.
  add_compile_options(-Wno-unknown-warning-option -Wno-overriding-t-option -Wno-overriding-option)
endif()
add_compile_definitions(EIGEN_DEFAULT_TO_ROW_MAJOR EIGEN_INITIALIZE_MATRICES_BY_NAN)

set(FACTORFIT_C ON)
set(FACTORFIT_JOIN_PARTS ON)
add_subdirectory(../.. factorfit)
target_compile_definitions(factorfit_c PRIVATE EIGEN_NO_MALLOC EIGEN_NO_AUTOMATIC_RESIZING
  EIGEN_DEFAULT_DENSE_INDEX_TYPE=int EIGEN_USE_BLAS)

include(CheckCSourceRuns)
check_c_source_runs("int main(void) { return !__builtin_cpu_supports(\"avx2\"); }" HAS_AVX2)

# On a CPU without AVX2, the definition still makes Eigen align its memory as for it.
add_executable(host host.cpp)
target_compile_options(host PRIVATE -fexceptions -frtti $<$<BOOL:${HAS_AVX2}>:-mavx2>)
target_compile_definitions(host PRIVATE EIGEN_MAX_ALIGN_BYTES=64)
target_link_libraries(host PRIVATE factorfit::factorfit factorfit::c)

enable_testing()
add_test(NAME host COMMAND host)
add_test(NAME no_shared_symbols COMMAND ${CMAKE_NM} --demangle --extern-only $<TARGET_FILE:factorfit_c>)
set_tests_properties(no_shared_symbols PROPERTIES
  PASS_REGULAR_EXPRESSION "factorfit_fit_cov" FAIL_REGULAR_EXPRESSION "[^A-Za-z_](Eigen|factorfit)::")
