# shellcheck shell=bash
# after: peers weed ceph-20 memory network interop docs arm fuzz lint valgrind mds tools
# It runs alone: on a starved machine, leases run out and helpers are given up, as they should be.
need_apt curl iproute2 openssl python3-crc32c python3-pytest
need_conda seaweedfs seaweedfs=4.18
[[ -x target/tools/weed-newest ]] || fail "run the weed step first"

# The step peers has run the unit tests, and this shares its build.
lightly_optimised light
cargo build --locked -p regrow-peers -p regrow-seaweedfs --tests --bin regrow-seaweedfs
export REGROW_SEAWEEDFS=$CARGO_TARGET_DIR/debug/regrow-seaweedfs
tests=integrations/seaweedfs/tests
old=$PWD/target/tools/seaweedfs/bin/weed

# The tests mostly wait, so three clusters run at once. The newest release gets the tests whose outcome
# the server decides, with the shards in other places.
runs=()
start() {
    /usr/bin/python3 -B -m pytest -q -p no:cacheprovider "$@" &
    runs+=($!)
}
WEED=$PWD/target/tools/weed-newest SEED=1 start "$tests"/test_{damage,indexes,servers}.py
WEED=$old start "$tests"/test_{accidents,traffic}.py
WEED=$old start "$tests" --ignore "$tests/test_accidents.py" --ignore "$tests/test_traffic.py"
status=0
for run in "${runs[@]}"; do
    wait "$run" || status=$?
done
exit "$status"
