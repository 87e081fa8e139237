# A project that uses an installed factorfit:
#   cmake -S . -B build -Dfactorfit_DIR="$(python -c 'import factorfit; print(factorfit.get_cmake_dir())')"
cmake_minimum_required(VERSION 3.21)
project(embed LANGUAGES C CXX)

option(SYSTEM_EIGEN "Use the system's Eigen, not the one in the wheel" OFF)
set(FACTORFIT_SOURCE "" CACHE PATH "A checkout to build against, in place of an installed package")

if(SYSTEM_EIGEN)
  find_package(Eigen3 REQUIRED NO_MODULE)
endif()
if(FACTORFIT_SOURCE)
  set(FACTORFIT_C ON)
  set(FACTORFIT_COMPILED ON)
  add_subdirectory(${FACTORFIT_SOURCE} factorfit)
else()
  find_package(factorfit 0.1 REQUIRED COMPONENTS c compiled)
endif()

add_executable(from_cpp from_cpp.cpp)
target_link_libraries(from_cpp PRIVATE factorfit::factorfit)

# The same source, which now compiles in seconds: the core is built once, as a library.
add_executable(from_cpp_compiled from_cpp.cpp)
target_link_libraries(from_cpp_compiled PRIVATE factorfit::compiled)

add_executable(from_c from_c.c)
target_link_libraries(from_c PRIVATE factorfit::c)

enable_testing()
add_test(NAME from_cpp COMMAND from_cpp)
add_test(NAME from_cpp_compiled COMMAND from_cpp_compiled)
add_test(NAME from_c COMMAND from_c)

# These load a model that Python has fitted and rotated. agree.py checks their scores against Python's.
add_executable(score_cpp score.cpp)
target_link_libraries(score_cpp PRIVATE factorfit::compiled)
add_executable(score_c score.c)
target_link_libraries(score_c PRIVATE factorfit::c)
set(scorers score_cpp score_c)

include(CheckLanguage)
check_language(Fortran)
if(CMAKE_Fortran_COMPILER AND NOT MSVC)
  enable_language(Fortran)
  add_executable(score_fortran score.f90)
  target_link_libraries(score_fortran PRIVATE factorfit::c)
  list(APPEND scorers score_fortran)
endif()

find_program(PYTHON NAMES python python3 DOC "A Python that has factorfit")
if(PYTHON)
  foreach(scorer IN LISTS scorers)
    add_test(NAME ${scorer} COMMAND ${PYTHON} ${PROJECT_SOURCE_DIR}/agree.py $<TARGET_FILE:${scorer}>)
  endforeach()
endif()
