# shellcheck shell=bash
# The README's first command.
cargo run --locked --release -- demo
