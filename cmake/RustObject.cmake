# Turns the crate into one object file, ${regrow_object}, whose only global symbols are the
# header's functions. The target regrow_object builds it.
#
# Cargo's own libraries will not do: its shared library has no SONAME, and its archive exposes all
# of Rust's standard library, which collides with any other Rust archive in the same program.

find_program(REGROW_CARGO cargo HINTS "$ENV{CARGO_HOME}/bin" "$ENV{HOME}/.cargo/bin"
  DOC "Rust's build tool" REQUIRED)

# For another processor, Rust's name for it follows from the C compiler's.
set(regrow_default_rust_target "")
if(CMAKE_CROSSCOMPILING)
  if(CMAKE_C_COMPILER_TARGET)
    set(regrow_c_target "${CMAKE_C_COMPILER_TARGET}")
  else()
    execute_process(COMMAND "${CMAKE_C_COMPILER}" -dumpmachine
      OUTPUT_VARIABLE regrow_c_target OUTPUT_STRIP_TRAILING_WHITESPACE)
  endif()
  if(regrow_c_target MATCHES "^(aarch64|x86_64|s390x|powerpc64le)-.*linux(-musl)?")
    set(regrow_default_rust_target "${CMAKE_MATCH_1}-unknown-linux-gnu")
    if(CMAKE_MATCH_2)
      set(regrow_default_rust_target "${CMAKE_MATCH_1}-unknown-linux-musl")
    endif()
  endif()
endif()
set(REGROW_RUST_TARGET "${regrow_default_rust_target}" CACHE STRING
  "Rust's target, such as aarch64-unknown-linux-gnu; empty for this machine")
if(CMAKE_CROSSCOMPILING AND NOT REGROW_RUST_TARGET)
  message(FATAL_ERROR "Set REGROW_RUST_TARGET to Rust's name for the target ${regrow_c_target}")
endif()
list(TRANSFORM REGROW_RUST_TARGET PREPEND "--target=" OUTPUT_VARIABLE regrow_target_option)

set(regrow_header "${PROJECT_SOURCE_DIR}/include/regrow.h")
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS
  "${regrow_header}" "${PROJECT_SOURCE_DIR}/Cargo.toml")

# A declaration starts in the first column, and a comment does not.
file(STRINGS "${regrow_header}" regrow_declarations REGEX "^[a-z].*regrow_[a-z0-9_]+\\(")
string(REGEX MATCHALL "regrow_[a-z0-9_]+\\(" regrow_functions "${regrow_declarations}")
string(REPLACE "(" "" regrow_functions "${regrow_functions}")
list(TRANSFORM regrow_functions PREPEND "--undefined=" OUTPUT_VARIABLE regrow_roots)

string(REGEX REPLACE "^dev$" debug regrow_profile_dir "${REGROW_CARGO_PROFILE}")
cmake_path(APPEND REGROW_CARGO_TARGET_DIR ${REGROW_RUST_TARGET} "${regrow_profile_dir}" libregrow.a
  OUTPUT_VARIABLE regrow_archive)
set(regrow_linked "${PROJECT_BINARY_DIR}/regrow-linked.o")
set(regrow_object "${PROJECT_BINARY_DIR}/regrow.o")

# Cargo runs on every build, since only it knows whether the archive is current.
add_custom_target(regrow_cargo
  COMMAND "${REGROW_CARGO}" rustc --lib --crate-type staticlib --no-default-features
    --features ffi --locked ${regrow_target_option}
    --profile "${REGROW_CARGO_PROFILE}" --target-dir "${REGROW_CARGO_TARGET_DIR}"
  BYPRODUCTS "${regrow_archive}"
  WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}"
  USES_TERMINAL VERBATIM)

# ld keeps the names that only discarded code used, and objcopy turns the weak ones among them into
# requirements that older C libraries cannot meet. So unused names go, but for those of Rust's
# functions, which debuggers and profilers show.
set(regrow_unused_names "!regrow_*" "!_R*" "!_ZN*" "*")
list(TRANSFORM regrow_unused_names PREPEND "--strip-unneeded-symbol=")

# mold and gold do not drop unused code from a partial link. They still link the libraries.
set(regrow_partial_linker "${CMAKE_LINKER}")
execute_process(COMMAND "${CMAKE_LINKER}" --version OUTPUT_VARIABLE regrow_linker_name ERROR_QUIET)
if(NOT regrow_linker_name MATCHES "^GNU ld|LLD ")
  find_program(REGROW_PARTIAL_LINKER NAMES "${CMAKE_LIBRARY_ARCHITECTURE}-ld.bfd" ld.lld ld.bfd
    DOC "GNU ld or LLD, for one partial link" REQUIRED)
  set(regrow_partial_linker "${REGROW_PARTIAL_LINKER}")
endif()

# LLD learns the processor only from an object that it must take, hence --whole-archive.
# Dissolving section groups keeps a later link from merging ours with another Rust library's.
# The embedded bitcode goes because ar and nm fail on it when their LLVM plugin is older.
add_custom_command(OUTPUT "${regrow_object}"
  COMMAND "${regrow_partial_linker}" -r --gc-sections ${regrow_roots}
    -o "${regrow_linked}" --whole-archive "${regrow_archive}"
  COMMAND "${CMAKE_OBJCOPY}" --wildcard "--keep-global-symbol=regrow_*" ${regrow_unused_names}
    --remove-section=.group --remove-section=.llvmbc --remove-section=.llvmcmd
    "${regrow_linked}" "${regrow_object}"
  BYPRODUCTS "${regrow_linked}"
  DEPENDS "${regrow_archive}" "${regrow_header}"
  COMMENT "Hiding every symbol but regrow_*"
  VERBATIM)

# Both libraries wait for this target, so that a parallel build makes the object once.
add_custom_target(regrow_object DEPENDS "${regrow_object}")
add_dependencies(regrow_object regrow_cargo)
