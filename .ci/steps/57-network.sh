# shellcheck shell=bash
# after: cmake install ceph-20
need_apt cmake make g++ iproute2

build=$CARGO_TARGET_DIR/cmake
cmake -B "$build"
cmake --build "$build" --target regrow_network_{make_stripe,helper,new_node}
bash c_examples/network/namespaces.sh "$build/c_examples/network"
bash c_examples/network/slow_helpers.sh "$build/c_examples/network"
