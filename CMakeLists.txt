cmake_minimum_required(VERSION 3.21)

file(STRINGS pyproject.toml version_line REGEX "^version = ")
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version_line}")
project(factorfit VERSION ${version} LANGUAGES CXX)

option(FACTORFIT_C "Build the C interface, factorfit::c" OFF)
option(FACTORFIT_COMPILED "Build the C++ interface as a library with a light header, factorfit::compiled" OFF)
option(FACTORFIT_TESTS "Build the tests of the core" OFF)
option(FACTORFIT_INSTALL "Install the headers and the CMake package" ${PROJECT_IS_TOP_LEVEL})

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release)
endif()

if(SKBUILD)
  # The wheel is a prefix of its own, inside the Python package.
  set(CMAKE_INSTALL_INCLUDEDIR factorfit/include)
  set(CMAKE_INSTALL_DATADIR factorfit/share)
  include(cpp/cmake/mirror.cmake)
  include(cpp/cmake/pinned-eigen.cmake)
else()
  include(GNUInstallDirs)
endif()
include(cpp/cmake/factorfit-dependencies.cmake)
factorfit_find_dependencies("${FACTORFIT_PINNED_EIGEN}" problem)
if(problem)
  message(FATAL_ERROR "${problem}")
endif()

add_library(factorfit INTERFACE)
add_library(factorfit::factorfit ALIAS factorfit)
target_compile_features(factorfit INTERFACE cxx_std_17)
target_include_directories(factorfit INTERFACE
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include>
  $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
# The core has more functions than a plain Windows object file has room for.
target_compile_options(factorfit INTERFACE
  $<$<COMPILE_LANG_AND_ID:CXX,MSVC>:/bigobj>
  $<$<AND:$<PLATFORM_ID:Windows>,$<COMPILE_LANG_AND_ID:CXX,GNU>>:-Wa,-mbig-obj>)
target_link_libraries(factorfit INTERFACE Eigen3::Eigen Threads::Threads)

function(factorfit_warn_on target)
  target_compile_options(${target} PRIVATE $<IF:$<CXX_COMPILER_ID:MSVC>,/W3,-Wall;-Wextra;-Wpedantic>)
endfunction()

include(cpp/cmake/factorfit-libraries.cmake)
if(FACTORFIT_COMPILED OR FACTORFIT_TESTS)
  factorfit_add_compiled_library()
  factorfit_warn_on(factorfit_compiled)
endif()
if(FACTORFIT_C)
  factorfit_add_c_library("${PROJECT_SOURCE_DIR}/cpp/c")
  factorfit_warn_on(factorfit_c)
endif()
if(SKBUILD)
  add_subdirectory(cpp/bindings)
endif()
if(FACTORFIT_TESTS)
  enable_testing()
  add_subdirectory(cpp/tests)
endif()
if(FACTORFIT_INSTALL)
  include(cpp/cmake/install.cmake)
endif()
