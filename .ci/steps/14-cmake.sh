# shellcheck shell=bash
need_apt cmake make g++ ceph-base ceph-osd librados-dev libradospp-dev

build=$CARGO_TARGET_DIR/cmake
cmake -B "$build" -DREGROW_CEPH=ON
cmake --build "$build" --parallel "$(nproc)"
ctest --test-dir "$build" --output-on-failure --no-tests=error --parallel "$(nproc)"
