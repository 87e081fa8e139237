find_package(doctest REQUIRED)

add_executable(core_tests main.cpp c_interface.cpp fit.cpp input_options.cpp kernels.cpp model.cpp ordinal.cpp team.cpp ../c/factorfit.cpp)
# One translation unit parses Eigen once.
set_target_properties(core_tests PROPERTIES UNITY_BUILD ON)
target_link_libraries(core_tests PRIVATE factorfit::factorfit doctest::doctest)
factorfit_warn_on(core_tests)
add_test(NAME core_tests COMMAND core_tests)
