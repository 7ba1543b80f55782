# libec_regrow.so, for the Ceph release that is installed here.

enable_language(CXX)

find_program(REGROW_CEPH_OSD ceph-osd DOC "The installed Ceph's OSD, for its version" REQUIRED)
execute_process(COMMAND "${REGROW_CEPH_OSD}" --version
  OUTPUT_VARIABLE ceph_version COMMAND_ERROR_IS_FATAL ANY)
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" ceph_version "${ceph_version}")
if(NOT EXISTS "${CMAKE_CURRENT_SOURCE_DIR}/host/${ceph_version}.h")
  message(FATAL_ERROR "Ceph ${ceph_version} is installed, but integrations/ceph/host/ has no "
    "${ceph_version}.h that declares its plugin interface")
endif()
find_path(REGROW_RADOS_INCLUDE rados/buffer.h DOC "Debian's libradospp-dev has it" REQUIRED)

# Ceph's own symbols stay undefined: the program that loads a plugin has them.
function(regrow_add_ceph_plugin name)
  add_library(ec_${name} MODULE ${ARGN})
  target_compile_features(ec_${name} PRIVATE cxx_std_17)
  target_compile_definitions(ec_${name} PRIVATE "REGROW_CEPH_HOST=\"host/${ceph_version}.h\"")
  target_compile_options(ec_${name} PRIVATE ${regrow_warnings} $<$<CONFIG:>:-O2>)
  target_include_directories(ec_${name} PRIVATE .)
  target_include_directories(ec_${name} SYSTEM PRIVATE "${REGROW_RADOS_INCLUDE}")
  set_target_properties(ec_${name} PROPERTIES CXX_VISIBILITY_PRESET hidden)
endfunction()

regrow_add_ceph_plugin(regrow codec.cc plugin.cc settings.cc)
target_link_libraries(ec_regrow PRIVATE regrow::regrow_static)
target_link_options(ec_regrow PRIVATE LINKER:--exclude-libs,ALL,--gc-sections,-z,noexecstack)

if(REGROW_BUILD_TESTS)
  find_program(REGROW_CEPH_TOOL ceph-erasure-code-tool REQUIRED)
  find_path(REGROW_CEPH_PLUGINS libec_clay.so DOC "The folder of the stock plugins" REQUIRED
    PATHS /usr/lib/${CMAKE_LIBRARY_ARCHITECTURE} /usr/lib64 /usr/lib PATH_SUFFIXES ceph/erasure-code)
  foreach(stock IN ITEMS clay isa jerasure)
    file(CREATE_LINK "${REGROW_CEPH_PLUGINS}/libec_${stock}.so"
      "${CMAKE_CURRENT_BINARY_DIR}/libec_${stock}.so" SYMBOLIC)
  endforeach()
  set(load "${REGROW_CEPH_TOOL}" --no-mon-config -c /dev/null "--crash_dir=${CMAKE_CURRENT_BINARY_DIR}"
    "--erasure_code_dir=${CMAKE_CURRENT_BINARY_DIR}" validate-profile)

  regrow_add_ceph_plugin(checks tests/checks.cc)
  add_test(NAME ceph_plugin COMMAND ${load} plugin=checks)
  set_tests_properties(ceph_plugin PROPERTIES PASS_REGULAR_EXPRESSION "checks passed")

  regrow_add_ceph_plugin(speed tests/speed.cc)
  add_custom_target(ceph_speed COMMAND ${load} plugin=speed DEPENDS ec_speed ec_regrow USES_TERMINAL)
endif()
