# shellcheck shell=bash
need_apt g++
cargo fmt --manifest-path fuzz/Cargo.toml --check
cargo clippy --manifest-path fuzz/Cargo.toml --locked --no-default-features --all-targets -- -D warnings
bash fuzz/run.sh 10
