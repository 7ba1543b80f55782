# shellcheck shell=bash
cargo test --locked

if [[ -d ${REGROW_SHARED:-}/figures ]]; then
    # Cargo would pass if the filter matched none.
    listed=$(cargo test --locked --test suite -- --ignored --list shared_)
    [[ $listed == *": test"* ]] || fail "the suite has no ignored test named shared_*"
    # All rows of the bad days' figures would take a quarter of an hour.
    REGROW_ROWS='k=6 m=3' cargo test --locked --lib --test suite -- --ignored shared_
else
    echo "skipped the comparisons with outside figures: REGROW_SHARED names no folder that has them"
fi
