# shellcheck shell=bash
cargo test --locked

# The tests that read $REGROW_SHARED. Cargo would pass if the filter matched none.
listed=$(cargo test --locked --test suite -- --ignored --list shared_)
[[ $listed == *": test"* ]] || fail "the suite has no ignored test named shared_*"
cargo test --locked --lib --test suite -- --ignored shared_
