# Builds the C interface from its one source file, as `target` and factorfit::c.
# BUILD_SHARED_LIBS chooses the kind of library.
function(factorfit_add_c_library target source)
  add_library(${target} "${source}")
  add_library(factorfit::c ALIAS ${target})
  target_link_libraries(${target} PRIVATE factorfit::factorfit)
  target_include_directories(${target} INTERFACE
    "$<BUILD_INTERFACE:$<TARGET_PROPERTY:factorfit::factorfit,INTERFACE_INCLUDE_DIRECTORIES>>")
  target_compile_definitions(${target} PRIVATE FACTORFIT_BUILDING_C)
  # These come after the host's own flags, and undo those that would change the library's results or errors.
  if(MSVC)
    target_compile_options(${target} PRIVATE /fp:precise /EHsc /GR /bigobj)
  elseif(CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang|IntelLLVM")
    target_compile_options(${target} PRIVATE -fno-fast-math -fexceptions -frtti
      $<$<CXX_COMPILER_ID:GNU>:-fno-single-precision-constant>)
  endif()
  set_target_properties(${target} PROPERTIES
    EXPORT_NAME c
    POSITION_INDEPENDENT_CODE ON
    CXX_VISIBILITY_PRESET hidden
    VISIBILITY_INLINES_HIDDEN ON)
endfunction()
