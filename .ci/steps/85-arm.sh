# shellcheck shell=bash
# The NEON kernel, under emulation. The compiler is the oldest that the crate supports.
need_apt gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user
need_conda rust-arm rust=1.94 rust-std-aarch64-unknown-linux-gnu=1.94

export PATH=$PWD/target/tools/rust-arm/bin:$PATH
[[ $(rustc --version) == "rustc 1.94."* ]] || fail "expected Rust 1.94, found $(rustc --version)"

# Two compilers that share a directory would rebuild each other's macros.
lightly_optimised arm
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc
# A core with NEON and no later extension, so an instruction that not every ARMv8 has is caught.
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER='qemu-aarch64 -cpu cortex-a72 -L /usr/aarch64-linux-gnu'
export REGROW_TEST_THINNING=16
unset REGROW_TUNING

arm=(--locked --no-default-features --target aarch64-unknown-linux-gnu)
cargo test "${arm[@]}" --lib --test suite --no-run

log=$CARGO_TARGET_DIR/tests.log
cargo test "${arm[@]}" --lib -- kernel:: program:: | tee "$log"
# The tests of planning are left out: they are slow under emulation, and pinned plans stand for them.
cargo test "${arm[@]}" --test suite -- arm:: frozen:: jobs:: tuning:: windows:: every_kernel |
    tee -a "$log"

# Cargo would pass if a filter or a `cfg` left these out.
for test in 'kernel::.*' 'program::.*' arm::contexts_use_the_neon_kernel; do
    grep -qx "test $test \.\.\. ok" "$log" || fail "no test called $test ran"
done

# No other step compiles the kernel, or the C boundary with an unsigned `char`.
cargo clippy "${arm[@]}" --features ffi -- -D warnings

# The C library, cross-compiled by CMake.
need_apt cmake make
build=$REGROW_STAGE/cross
cmake -B "$build" -DCMAKE_SYSTEM_NAME=Linux -DCMAKE_C_COMPILER=aarch64-linux-gnu-gcc \
    -DCMAKE_CROSSCOMPILING_EMULATOR="${CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER// /;}" \
    -DREGROW_CARGO_PROFILE=dev
CARGO_PROFILE_DEV_OPT_LEVEL=0 cmake --build "$build" --target regrow_tests_c_errors{,_static}
ctest --test-dir "$build" --output-on-failure --no-tests=error -R 'exports|c/errors'
