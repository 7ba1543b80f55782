# Gets regrow from REGROW_SOURCE or REGROW_URL if one is set, and else from an installed package.

cmake_minimum_required(VERSION 3.21)
project(consumer C CXX)

if(REGROW_SOURCE)
  add_subdirectory("${REGROW_SOURCE}" regrow)
elseif(REGROW_URL)
  include(FetchContent)
  FetchContent_Declare(regrow GIT_REPOSITORY "${REGROW_URL}" GIT_TAG "${REGROW_COMMIT}")
  FetchContent_MakeAvailable(regrow)
else()
  find_package(regrow 0.1 REQUIRED)
endif()

add_compile_options(-Wall -Wextra -Werror)
add_executable(interop interop.cc)
target_compile_features(interop PRIVATE cxx_std_17)
target_link_libraries(interop PRIVATE regrow::regrow)

add_executable(repair_static repair.c)
target_link_libraries(repair_static PRIVATE regrow::regrow_static)
