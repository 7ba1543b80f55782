# shellcheck shell=bash
# The NEON kernel, under emulation. The compiler is the oldest that the crate supports.
need_apt gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user
need_conda rust-arm rust=1.94 rust-std-aarch64-unknown-linux-gnu=1.94

export PATH=$PWD/target/tools/rust-arm/bin:$PATH
[[ $(rustc --version) == "rustc 1.94."* ]] || fail "expected Rust 1.94, found $(rustc --version)"

# Two compilers that share a directory would rebuild each other's macros.
export CARGO_TARGET_DIR=$CARGO_TARGET_DIR/arm
export CARGO_PROFILE_DEV_DEBUG=false
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc
# A core with NEON and no later extension, so an instruction that not every ARMv8 has is caught.
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER='qemu-aarch64 -cpu cortex-a72 -L /usr/aarch64-linux-gnu'
export REGROW_TEST_THINNING=16
unset REGROW_KERNEL

arm=(--locked --no-default-features --target aarch64-unknown-linux-gnu)
cargo test "${arm[@]}" --lib --test suite --no-run

log=$CARGO_TARGET_DIR/tests.log
cargo test "${arm[@]}" --lib -- kernel:: program:: | tee "$log"
cargo test "${arm[@]}" --test suite | tee -a "$log"

# Cargo would pass if a filter or a `cfg` left these out.
for test in 'kernel::.*' 'program::.*' arm::contexts_use_the_neon_kernel; do
    grep -qx "test $test \.\.\. ok" "$log" || fail "no test called $test ran"
done

# No other step compiles the kernel.
cargo clippy "${arm[@]}" -- -D warnings
