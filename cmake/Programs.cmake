# The examples and the tests. Every C file in c_examples/ and tests/c/ is a program of its own.

set(regrow_warnings -pedantic -Wall -Wextra)
# CI sets this. Elsewhere, a warning that a newer compiler has learnt must not stop the build.
if(DEFINED ENV{REGROW_WERROR})
  list(APPEND regrow_warnings -Werror)
endif()

# Builds DIRECTORY/NAME.c as DIRECTORY/NAME<suffix> in the build tree, and makes that a test. Each
# file is compiled once, however many libraries it is linked with.
function(regrow_add_programs directory library suffix)
  file(GLOB sources CONFIGURE_DEPENDS "${PROJECT_SOURCE_DIR}/${directory}/*.c")
  foreach(source IN LISTS sources)
    get_filename_component(name "${source}" NAME_WE)
    set(program "${directory}/${name}${suffix}")
    string(MAKE_C_IDENTIFIER "regrow_${program}" target)
    string(MAKE_C_IDENTIFIER "regrow_${directory}/${name}.o" object)
    if(NOT TARGET ${object})
      add_library(${object} OBJECT "${source}")
      target_link_libraries(${object} PRIVATE ${library})
      target_compile_options(${object} PRIVATE ${regrow_warnings})
      set_target_properties(${object} PROPERTIES C_STANDARD 99 C_EXTENSIONS OFF)
    endif()
    add_executable(${target} $<TARGET_OBJECTS:${object}>)
    target_link_libraries(${target} PRIVATE ${library} pthread)
    set_target_properties(${target} PROPERTIES
      OUTPUT_NAME "${name}${suffix}"
      RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/${directory}")
    if(REGROW_BUILD_TESTS)
      add_test(NAME "${program}" COMMAND ${target})
      set_tests_properties("${program}" PROPERTIES SKIP_RETURN_CODE 77)
    endif()
  endforeach()
endfunction()

if(REGROW_BUILD_EXAMPLES)
  regrow_add_programs(c_examples regrow::regrow "")
  add_subdirectory(c_examples/network)
endif()

if(REGROW_BUILD_TESTS)
  regrow_add_programs(tests/c regrow::regrow "")
  regrow_add_programs(tests/c regrow::regrow_static _static)

  add_test(NAME exports COMMAND "${CMAKE_COMMAND}"
    "-DNM=${CMAKE_NM}"
    "-DSHARED=$<TARGET_FILE:regrow>"
    "-DSTATIC=$<TARGET_FILE:regrow_static>"
    "-DFUNCTIONS=${regrow_functions}"
    -P "${CMAKE_CURRENT_LIST_DIR}/CheckExports.cmake")

  include(CheckLanguage)
  check_language(CXX)
  if(CMAKE_CXX_COMPILER)
    enable_language(CXX)
    add_test(NAME header_is_cxx COMMAND "${CMAKE_CXX_COMPILER}"
      -std=c++11 ${regrow_warnings} -fsyntax-only -x c++ "${regrow_header}")
    add_executable(regrow_wrapper tests/cxx/wrapper.cc)
    target_compile_features(regrow_wrapper PRIVATE cxx_std_17)
    target_compile_options(regrow_wrapper PRIVATE ${regrow_warnings})
    target_link_libraries(regrow_wrapper PRIVATE regrow::regrow)
    add_test(NAME cxx_wrapper COMMAND regrow_wrapper)
  endif()
endif()
