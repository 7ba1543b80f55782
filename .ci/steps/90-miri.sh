# shellcheck shell=bash
# after: test
# tests/miri.rs on the portable kernel. Miri comes only through rustup: neither Debian nor conda-forge
# has it. Without it Valgrind watches, which sees stray accesses and results made from uninitialised
# bytes, but not breaches of Rust's aliasing rules.
export REGROW_TUNING=kernel=portable

if rustup run nightly cargo miri --version >/dev/null 2>&1; then
    MIRIFLAGS=-Zmiri-env-forward=REGROW_TUNING rustup run nightly cargo miri test --locked --test valgrind
else
    echo "Miri is NOT installed (rustup +nightly component add miri rust-src), so Valgrind stands in"
    need_apt valgrind
    cargo test --locked --test valgrind \
        --config "target.'cfg(unix)'.runner = ['valgrind', '-q', '--error-exitcode=1']"
fi
