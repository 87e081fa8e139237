find_package(doctest REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS *.cpp)
list(FILTER sources EXCLUDE REGEX "/(kernels|likelihood|main|optimise|structure|thread_pool)\\.cpp$")
list(APPEND sources ../c/factorfit.cpp)
set(internals kernels.cpp likelihood.cpp optimise.cpp structure.cpp thread_pool.cpp)
add_executable(core_tests main.cpp ${internals} ${sources})
# The tests of the interface parse Eigen once between them, and so do those of the internals.
set_target_properties(core_tests PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
set_source_files_properties(${sources} PROPERTIES UNITY_GROUP interface)
set_source_files_properties(${internals} PROPERTIES UNITY_GROUP internals)
target_link_libraries(core_tests PRIVATE factorfit::compiled doctest::doctest)
factorfit_tune(core_tests)
factorfit_warn_on(core_tests)

# One C caller for each release, compiled against a copy of that release's header.
enable_language(C)
foreach(release 1 2)
  add_library(caller_${release} OBJECT released/caller.c)
  target_include_directories(caller_${release} PRIVATE released/${release})
  target_compile_definitions(caller_${release} PRIVATE RELEASE=${release} CALLER=caller_of_release_${release})
  factorfit_warn_on(caller_${release})
  target_link_libraries(core_tests PRIVATE caller_${release})
endforeach()

add_test(NAME core_tests COMMAND core_tests)
