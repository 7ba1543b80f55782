# Builds regrow's C library. Link regrow::regrow (shared) or regrow::regrow_static.
#
#     cmake -B build && cmake --build build && ctest --test-dir build

cmake_minimum_required(VERSION 3.21)

file(STRINGS Cargo.toml regrow_version REGEX "^version = \"" LIMIT_COUNT 1)
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" regrow_version "${regrow_version}")
project(regrow VERSION ${regrow_version} LANGUAGES C
  DESCRIPTION "Rebuild lost erasure-coded shards with the least network traffic")

set(regrow_default_target_dir "${PROJECT_BINARY_DIR}/cargo")
if(NOT "$ENV{CARGO_TARGET_DIR}" STREQUAL "")
  get_filename_component(regrow_default_target_dir "$ENV{CARGO_TARGET_DIR}" ABSOLUTE)
endif()
set(REGROW_CARGO_TARGET_DIR "${regrow_default_target_dir}" CACHE PATH "Cargo's target directory")
set(REGROW_CARGO_PROFILE release CACHE STRING "Cargo's profile, such as release or dev")
option(REGROW_BUILD_EXAMPLES "Build the programs in c_examples/" ${PROJECT_IS_TOP_LEVEL})
option(REGROW_BUILD_TESTS "Build the harnesses in tests/c/ for ctest" ${PROJECT_IS_TOP_LEVEL})
option(REGROW_INSTALL "Install the libraries, headers and package files" ${PROJECT_IS_TOP_LEVEL})
option(REGROW_CEPH "Build libec_regrow.so, a plugin for the installed Ceph" OFF)

include(cmake/RustObject.cmake)

# What Rust's standard library needs. libgcc_s is left to the compiler, as it breaks -static.
set(regrow_system_libraries util rt pthread m dl)

add_library(regrow SHARED "${regrow_object}")
target_link_libraries(regrow PRIVATE ${regrow_system_libraries})
target_link_options(regrow PRIVATE LINKER:--gc-sections,--no-undefined,-z,noexecstack
  "LINKER:--version-script=${PROJECT_SOURCE_DIR}/cmake/regrow.map")
set_property(TARGET regrow PROPERTY LINK_DEPENDS "${PROJECT_SOURCE_DIR}/cmake/regrow.map")
# The SONAME does not follow the release's version: see abi/README.md.
set_target_properties(regrow PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION 0)

add_library(regrow_static STATIC "${regrow_object}")
target_link_libraries(regrow_static INTERFACE ${regrow_system_libraries})

foreach(library IN ITEMS regrow regrow_static)
  add_library(regrow::${library} ALIAS ${library})
  add_dependencies(${library} regrow_object)
  set_target_properties(${library} PROPERTIES OUTPUT_NAME regrow LINKER_LANGUAGE C)
  target_include_directories(${library} INTERFACE "$<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>")
endforeach()

if(REGROW_BUILD_TESTS)
  enable_testing()
endif()
include(cmake/Programs.cmake)

if(REGROW_INSTALL)
  include(cmake/Install.cmake)
endif()

if(REGROW_CEPH)
  add_subdirectory(integrations/ceph)
endif()
