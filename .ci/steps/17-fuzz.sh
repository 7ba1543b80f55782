# shellcheck shell=bash
# Only keeps the fuzz targets building. fuzz/README.md says how to run them.
cargo fmt --manifest-path fuzz/Cargo.toml --check
cargo clippy --manifest-path fuzz/Cargo.toml --locked --no-default-features --all-targets -- -D warnings
