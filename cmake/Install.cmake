# `cmake --install` and CPack. Everything installed finds its neighbours by relative paths, so the
# prefix can be moved.

include(GNUInstallDirs)
include(CMakePackageConfigHelpers)

set(regrow_package_dir "${CMAKE_INSTALL_LIBDIR}/cmake/regrow")
install(TARGETS regrow regrow_static EXPORT regrow INCLUDES DESTINATION "${CMAKE_INSTALL_INCLUDEDIR}")
install(FILES include/regrow.h include/regrow.hpp TYPE INCLUDE)
install(FILES LICENSE-APACHE LICENSE-MIT TYPE DOC)
install(EXPORT regrow NAMESPACE regrow:: FILE regrowConfig.cmake DESTINATION "${regrow_package_dir}")

# Breaks are rare and narrow, so any later release will do.
write_basic_package_version_file(regrowConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES "${PROJECT_BINARY_DIR}/regrowConfigVersion.cmake" DESTINATION "${regrow_package_dir}")

file(RELATIVE_PATH regrow_include_from_lib
  "${CMAKE_INSTALL_FULL_LIBDIR}" "${CMAKE_INSTALL_FULL_INCLUDEDIR}")
list(TRANSFORM regrow_system_libraries PREPEND -l OUTPUT_VARIABLE regrow_private_flags)
list(JOIN regrow_private_flags " " regrow_private_flags)
configure_file(cmake/regrow.pc.in regrow.pc @ONLY)
install(FILES "${PROJECT_BINARY_DIR}/regrow.pc" DESTINATION "${CMAKE_INSTALL_LIBDIR}/pkgconfig")

if(PROJECT_IS_TOP_LEVEL)
  set(CPACK_GENERATOR DEB)
  set(CPACK_PACKAGE_NAME libregrow)
  set(CPACK_PACKAGE_CONTACT "The regrow maintainers" CACHE STRING "The .deb's Maintainer field")
  set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
  set(CPACK_DEBIAN_PACKAGE_SECTION libs)
  set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
  set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
  set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS_POLICY ">=")
  include(CPack)
endif()
