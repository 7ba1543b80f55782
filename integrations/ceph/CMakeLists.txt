# libec_regrow.so, for one version of Ceph.

enable_language(CXX)
include(host/Host.cmake)

# Ceph's own symbols stay undefined: the program that loads a plugin has them.
function(regrow_add_ceph_plugin name)
  add_library(ec_${name} MODULE ${ARGN})
  target_link_libraries(ec_${name} PRIVATE ceph_host ${CMAKE_DL_LIBS})
  target_compile_options(ec_${name} PRIVATE ${regrow_warnings} -Wno-deprecated-declarations)
  target_include_directories(ec_${name} PRIVATE .)
  target_link_options(ec_${name} PRIVATE LINKER:--gc-sections,-z,noexecstack
    "LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/host/exports.map")
endfunction()

set(adapter host/classic.cc)
if(ceph_release GREATER_EQUAL 20)
  set(adapter host/tentacle.cc)
endif()
regrow_add_ceph_plugin(regrow codec.cc coder.cc load.cc osd.cc settings.cc ${adapter})
target_link_libraries(ec_regrow PRIVATE regrow::regrow_static)
target_compile_options(ec_regrow PRIVATE $<$<CONFIG:>:-O2> -ftree-vectorize)

find_path(REGROW_CEPH_PLUGINS libec_jerasure.so DOC "The folder of Ceph's stock plugins"
  PATHS /usr/lib/${CMAKE_LIBRARY_ARCHITECTURE} /usr/lib64 /usr/lib PATH_SUFFIXES ceph/erasure-code)
find_program(REGROW_CEPH_TOOL ceph-erasure-code-tool)

if(REGROW_CEPH_PLUGINS)
  add_custom_target(ceph_deb
    COMMAND sh "${CMAKE_CURRENT_SOURCE_DIR}/package.sh" "$<TARGET_FILE:ec_regrow>"
      "${REGROW_CEPH_PLUGINS}" "${PROJECT_VERSION}" "${ceph_version}" "${PROJECT_BINARY_DIR}"
    DEPENDS ec_regrow VERBATIM)
endif()

if(REGROW_BUILD_TESTS)
  add_executable(ceph_layout EXCLUDE_FROM_ALL tests/layout.cc)
  target_link_libraries(ceph_layout PRIVATE ceph_host)
  target_include_directories(ceph_layout PRIVATE .)
  target_compile_options(ceph_layout PRIVATE ${regrow_warnings} -Wno-deprecated-declarations
    -O1 -ffunction-sections)
  target_link_options(ceph_layout PRIVATE LINKER:--gc-sections)
endif()

# A vendor's build, or one from source alone, may have no tool to load the tests with.
if(REGROW_BUILD_TESTS AND REGROW_CEPH_PLUGINS AND REGROW_CEPH_TOOL)
  foreach(stock IN ITEMS clay isa jerasure)
    file(CREATE_LINK "${REGROW_CEPH_PLUGINS}/libec_${stock}.so"
      "${CMAKE_CURRENT_BINARY_DIR}/libec_${stock}.so" SYMBOLIC)
  endforeach()
  set(load "${REGROW_CEPH_TOOL}" --no-mon-config -c /dev/null "--crash_dir=${CMAKE_CURRENT_BINARY_DIR}"
    "--erasure_code_dir=${CMAKE_CURRENT_BINARY_DIR}" validate-profile)

  regrow_add_ceph_plugin(checks tests/checks.cc)
  add_test(NAME ceph_plugin COMMAND ${load} plugin=checks)
  set_tests_properties(ceph_plugin PROPERTIES PASS_REGULAR_EXPRESSION "checks passed")

  # For tests/differential.py, which also needs the `regrow` command.
  regrow_add_ceph_plugin(observe tests/observe.cc)
  target_compile_options(ec_observe PRIVATE -O1)

  regrow_add_ceph_plugin(speed tests/speed.cc)
  add_custom_target(ceph_speed COMMAND ${load} plugin=speed DEPENDS ec_speed ec_regrow USES_TERMINAL)
endif()
