# A test: the libraries SHARED and STATIC define the header's FUNCTIONS and no other global symbol,
# and the shared one gives each a version.

cmake_minimum_required(VERSION 3.21)

function(check_exports library table version)
  execute_process(COMMAND "${NM}" ${table} --defined-only "${library}"
    OUTPUT_VARIABLE listing COMMAND_ERROR_IS_FATAL ANY)
  string(REGEX MATCHALL " [A-Za-z] [^\n]+" symbols "${listing}")
  # The versions are symbols too, which only llvm-nm prints with a version.
  list(FILTER symbols EXCLUDE REGEX "^ A REGROW_[0-9.]+(@@.+)?$")
  list(TRANSFORM symbols REPLACE "^ [A-Za-z] ([^@]+)${version}$" "\\1")
  list(SORT symbols)
  if(NOT symbols STREQUAL FUNCTIONS)
    message(FATAL_ERROR "${library} exports\n  ${symbols}\nbut the header declares\n  ${FUNCTIONS}")
  endif()
endfunction()

list(SORT FUNCTIONS)
check_exports("${SHARED}" --dynamic "@@REGROW_[0-9.]+")
check_exports("${STATIC}" --extern-only "")
