include(CMakePackageConfigHelpers)

set(package_dir ${CMAKE_INSTALL_DATADIR}/cmake/factorfit)

install(DIRECTORY cpp/include/ DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(DIRECTORY cpp/c/ DESTINATION ${CMAKE_INSTALL_DATADIR}/factorfit)
install(TARGETS factorfit EXPORT factorfit-targets)
if(FACTORFIT_C)
  install(TARGETS factorfit_c EXPORT factorfit-targets INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
endif()
if(FACTORFIT_COMPILED)
  install(TARGETS factorfit_compiled EXPORT factorfit-targets)
endif()
if(NOT FACTORFIT_C AND NOT FACTORFIT_COMPILED)
  set(any_architecture ARCH_INDEPENDENT)
endif()
install(EXPORT factorfit-targets NAMESPACE factorfit:: DESTINATION ${package_dir})

configure_package_config_file(cpp/cmake/factorfit-config.cmake.in factorfit-config.cmake
  INSTALL_DESTINATION ${package_dir}
  PATH_VARS CMAKE_INSTALL_INCLUDEDIR CMAKE_INSTALL_DATADIR)
# Every release keeps the interface of the earlier ones.
write_basic_package_version_file(factorfit-config-version.cmake COMPATIBILITY AnyNewerVersion ${any_architecture})
install(FILES
  ${PROJECT_BINARY_DIR}/factorfit-config.cmake
  ${PROJECT_BINARY_DIR}/factorfit-config-version.cmake
  cpp/cmake/factorfit-dependencies.cmake
  cpp/cmake/factorfit-libraries.cmake
  DESTINATION ${package_dir})
