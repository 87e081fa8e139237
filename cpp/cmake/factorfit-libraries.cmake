# The two compiled forms of the core. Each header in factorfit/entry is one source file of theirs, so that
# they build in parallel and in little memory.

# Options for any target that compiles the core.
function(factorfit_tune target)
  if(NOT MSVC)
    # The kernels are unrolled by hand, so -O3 would only lengthen the build.
    target_compile_options(${target} PRIVATE $<$<CONFIG:Release>:-O2>)
  endif()
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # Left to itself, GCC lets its heap double before it collects any garbage.
    target_compile_options(${target} PRIVATE --param=ggc-min-expand=25)
  endif()
endfunction()

# Compiles the parts that are named after `preamble`, or else all of them.
function(factorfit_add_parts target preamble)
  set(parts ${ARGN})
  if(NOT parts)
    set(parts solver gaps prior algebra model rotation file inputs ordinal)
  endif()
  # The parts share most of their templates, so one file takes half the CPU time, and several times the memory.
  set(files ${parts})
  if(FACTORFIT_JOIN_PARTS)
    list(JOIN parts "+" files)
  endif()
  foreach(file IN LISTS files)
    string(REGEX REPLACE "([a-z]+)\\+?" "#include <factorfit/entry/\\1.hpp>\n" includes "${file}")
    string(REGEX REPLACE ".*\\+.*" "all" name "${file}")
    set(source "${CMAKE_CURRENT_BINARY_DIR}/${target}_parts/${name}.cpp")
    file(CONFIGURE OUTPUT "${source}" CONTENT "@preamble@@includes@" @ONLY)
    target_sources(${target} PRIVATE "${source}")
    set_source_files_properties("${source}" PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
  endforeach()
  factorfit_tune(${target})
  set_target_properties(${target} PROPERTIES POSITION_INDEPENDENT_CODE ON UNITY_BUILD OFF)
  # These come after the host's own flags, and undo those that would change the library's results or errors.
  if(MSVC)
    target_compile_options(${target} PRIVATE /fp:precise /EHsc /GR)
    # Otherwise a std::mutex crashes where the host has loaded an older msvcp140.dll first.
    target_compile_definitions(${target} PRIVATE _DISABLE_CONSTEXPR_MUTEX_CONSTRUCTOR)
  elseif(CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang|IntelLLVM")
    target_compile_options(${target} PRIVATE -fno-fast-math -fexceptions -frtti
      $<$<CXX_COMPILER_ID:GNU>:-fno-single-precision-constant>)
  endif()
endfunction()

# The C++ interface with a light header, as factorfit_compiled and factorfit::compiled. It is always static.
function(factorfit_add_compiled_library)
  add_library(factorfit_compiled STATIC)
  add_library(factorfit::compiled ALIAS factorfit_compiled)
  factorfit_add_parts(factorfit_compiled "")
  target_link_libraries(factorfit_compiled PUBLIC factorfit::factorfit)
  target_compile_definitions(factorfit_compiled PUBLIC FACTORFIT_COMPILED)
  set_target_properties(factorfit_compiled PROPERTIES EXPORT_NAME compiled)
endfunction()

# The C interface, as factorfit_c and factorfit::c, from the folder of its sources.
# BUILD_SHARED_LIBS chooses the kind of library.
function(factorfit_add_c_library folder)
  add_library(factorfit_c "${folder}/factorfit.cpp")
  add_library(factorfit::c ALIAS factorfit_c)
  factorfit_add_parts(factorfit_c "#include \"${folder}/isolation.hpp\"\n")
  target_link_libraries(factorfit_c PRIVATE factorfit::factorfit)
  target_include_directories(factorfit_c INTERFACE
    "$<BUILD_INTERFACE:$<TARGET_PROPERTY:factorfit::factorfit,INTERFACE_INCLUDE_DIRECTORIES>>")
  target_compile_definitions(factorfit_c PRIVATE FACTORFIT_BUILDING_C FACTORFIT_COMPILED)
  set_target_properties(factorfit_c PROPERTIES
    EXPORT_NAME c
    VERSION ${factorfit_VERSION}
    # The interface only grows, so this number stays.
    SOVERSION 0
    CXX_VISIBILITY_PRESET hidden
    VISIBILITY_INLINES_HIDDEN ON)
endfunction()
