# shellcheck shell=bash
# after: test
# Valgrind sees stray accesses, and results that are made from uninitialised bytes. It hides AVX-512
# and GFNI from the library, so the default kernel is the widest that it can watch.
need_apt valgrind

for tuning in '' kernel=portable; do
    REGROW_TUNING=$tuning cargo test --locked --test valgrind \
        --config "target.'cfg(unix)'.runner = ['valgrind', '-q', '--error-exitcode=1']"
done
