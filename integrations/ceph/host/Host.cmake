# Finds out which Ceph to build for. Sets ceph_version ("20.2.4") and ceph_release (20), and makes
# the target ceph_host, which brings Ceph's headers or our declarations.

set(REGROW_CEPH_VERSION "" CACHE STRING "What `ceph-osd --version` names; by default it is asked")
set(REGROW_CEPH_SOURCE "" CACHE PATH "Ceph's source tree, to build with its own headers")

set(ceph_version "${REGROW_CEPH_VERSION}")
if(ceph_version STREQUAL "")
  find_program(REGROW_CEPH_PROGRAM NAMES ceph-osd ceph-mon ceph-conf DOC "For Ceph's version")
  if(NOT REGROW_CEPH_PROGRAM)
    message(FATAL_ERROR "Ceph is not installed: install ceph-osd, or set REGROW_CEPH_VERSION")
  endif()
  # So that an upgrade of Ceph configures again.
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS "${REGROW_CEPH_PROGRAM}")
  execute_process(COMMAND "${REGROW_CEPH_PROGRAM}" --version
    OUTPUT_VARIABLE ceph_version COMMAND_ERROR_IS_FATAL ANY)
  string(REGEX REPLACE "^ceph version ([^ \n]+).*" "\\1" ceph_version "${ceph_version}")
endif()

if(NOT ceph_version MATCHES "^(1[6-9]|20)\\.2\\.[0-9]+")
  message(FATAL_ERROR "The plugin does not know Ceph ${ceph_version}. It builds for 16.2, 18.2 and "
    "20.2, and with REGROW_CEPH_SOURCE also for 17.2 and 19.2.")
endif()
set(ceph_release ${CMAKE_MATCH_1})
message(STATUS "Building the plugin for Ceph ${ceph_version}")

add_library(ceph_host INTERFACE)
target_compile_definitions(ceph_host INTERFACE
  REGROW_CEPH_RELEASE=${ceph_release} "REGROW_CEPH_VERSION=\"${ceph_version}\"")
target_compile_features(ceph_host INTERFACE cxx_std_$<IF:$<EQUAL:${ceph_release},16>,17,20>)

if(REGROW_CEPH_SOURCE STREQUAL "")
  if(NOT ceph_release MATCHES "16|18|20")
    message(FATAL_ERROR "The plugin has no declarations for Ceph ${ceph_version}. Set "
      "REGROW_CEPH_SOURCE to that release's source tree.")
  endif()
  find_path(REGROW_RADOS_INCLUDE rados/buffer.h DOC "The folder of rados/buffer.h")
  if(NOT REGROW_RADOS_INCLUDE)
    message(FATAL_ERROR "rados/buffer.h is missing: install librados-dev and libradospp-dev")
  endif()
  target_include_directories(ceph_host SYSTEM INTERFACE "${REGROW_RADOS_INCLUDE}")
  return()
endif()

set(source "${REGROW_CEPH_SOURCE}/src")
if(NOT EXISTS "${source}/ceph_release")
  message(FATAL_ERROR "${REGROW_CEPH_SOURCE} is not Ceph's source tree: it has no src/ceph_release")
endif()
file(STRINGS "${source}/ceph_release" source_release LIMIT_COUNT 1)
if(NOT source_release EQUAL ceph_release)
  message(FATAL_ERROR "${REGROW_CEPH_SOURCE} is the source of Ceph ${source_release}, and not of "
    "${ceph_version}. Name another tree, or set REGROW_CEPH_VERSION.")
endif()

# The few headers that Ceph's own build would make, so that the tree need not be configured.
set(made "${CMAKE_CURRENT_BINARY_DIR}/ceph-headers")
file(CONFIGURE OUTPUT "${made}/acconfig.h" CONTENT [[
#define HAVE_LINUX_TYPES_H 1
#define HAVE_PTHREAD_SPINLOCK 1
#define HAVE_REENTRANT_STRSIGNAL 1
]])
file(CONFIGURE OUTPUT "${made}/ceph_release.h" CONTENT "#define CEPH_RELEASE ${ceph_release}\n")
file(GLOB option_lists "${source}/common/options/*.yaml.in")
foreach(list IN LISTS option_lists)
  get_filename_component(name "${list}" NAME_WE)
  set(header "${made}/${name}_legacy_options.h")
  if("${list}" IS_NEWER_THAN "${header}")
    find_package(Python3 REQUIRED)
    # Only the options' names and types are used, so any default will do.
    file(READ "${list}" text)
    string(REGEX REPLACE "default: @[^\n]*" "default: '0'" text "${text}")
    file(WRITE "${made}/${name}.yaml" "${text}")
    execute_process(COMMAND "${Python3_EXECUTABLE}" "${source}/common/options/y2c.py"
      --input "${name}.yaml" --output "${name}.cc" --legacy "${header}" --name "${name}"
      WORKING_DIRECTORY "${made}" COMMAND_ERROR_IS_FATAL ANY)
  endif()
endforeach()
target_compile_definitions(ceph_host INTERFACE REGROW_CEPH_HEADERS)
target_include_directories(ceph_host SYSTEM INTERFACE "${made}" "${source}")
