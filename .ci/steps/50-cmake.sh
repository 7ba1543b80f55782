# shellcheck shell=bash
need_apt cmake make g++

build=$CARGO_TARGET_DIR/cmake
cmake -B "$build"
cmake --build "$build" --parallel "$(nproc)"
ctest --test-dir "$build" --output-on-failure --no-tests=error --parallel "$(nproc)"
