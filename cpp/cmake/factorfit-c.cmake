# Builds the C interface from its one source file, as `target` and factorfit::c.
# BUILD_SHARED_LIBS chooses the kind of library.
function(factorfit_add_c_library target source)
  add_library(${target} "${source}")
  add_library(factorfit::c ALIAS ${target})
  target_link_libraries(${target} PRIVATE factorfit::factorfit)
  target_include_directories(${target} INTERFACE
    "$<BUILD_INTERFACE:$<TARGET_PROPERTY:factorfit::factorfit,INTERFACE_INCLUDE_DIRECTORIES>>")
  target_compile_definitions(${target} PRIVATE FACTORFIT_BUILDING_C)
  set_target_properties(${target} PROPERTIES
    EXPORT_NAME c
    POSITION_INDEPENDENT_CODE ON
    CXX_VISIBILITY_PRESET hidden
    VISIBILITY_INLINES_HIDDEN ON)
endfunction()
