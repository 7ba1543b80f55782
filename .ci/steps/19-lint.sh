# shellcheck shell=bash
# after: test
cargo fmt --all --check
cargo clippy --locked --workspace --all-targets -- -D warnings
cargo clippy --locked --no-default-features --all-targets -- -D warnings
cargo clippy --locked --no-default-features --features ffi -- -D warnings
RUSTDOCFLAGS='-D warnings' cargo doc --locked --workspace --lib --no-deps
