foreach(name make_stripe helper new_node)
  set(target regrow_network_${name})
  add_executable(${target} ${name}.c)
  target_link_libraries(${target} PRIVATE regrow::regrow)
  target_compile_options(${target} PRIVATE ${regrow_warnings})
  set_target_properties(${target} PROPERTIES
    C_STANDARD 99
    C_EXTENSIONS OFF
    OUTPUT_NAME ${name}
    RUNTIME_OUTPUT_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}")
endforeach()

if(REGROW_BUILD_TESTS)
  add_test(NAME c_examples/network
    COMMAND bash "${CMAKE_CURRENT_SOURCE_DIR}/loopback.sh" "${CMAKE_CURRENT_BINARY_DIR}")
  set_tests_properties(c_examples/network PROPERTIES TIMEOUT 120)
endif()
