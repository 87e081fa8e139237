find_package(doctest REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS *.cpp)
list(FILTER sources EXCLUDE REGEX "/(kernels|main|thread_pool)\\.cpp$")
list(APPEND sources ../c/factorfit.cpp)
add_executable(core_tests main.cpp kernels.cpp thread_pool.cpp ${sources})
# The tests of the interface parse Eigen once between them, and so do those of the internals.
set_target_properties(core_tests PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
set_source_files_properties(${sources} PROPERTIES UNITY_GROUP interface)
set_source_files_properties(kernels.cpp thread_pool.cpp PROPERTIES UNITY_GROUP internals)
target_link_libraries(core_tests PRIVATE factorfit::compiled doctest::doctest)
factorfit_tune(core_tests)
factorfit_warn_on(core_tests)
add_test(NAME core_tests COMMAND core_tests)
