# shellcheck shell=bash
# after: peers weed ceph-20 memory network interop docs arm fuzz lint miri mds tools
# It runs alone: on a starved machine, leases run out and helpers are given up, as they should be.
need_apt curl iproute2 openssl python3-crc32c python3-pytest
need_conda seaweedfs seaweedfs=4.18
[[ -x target/tools/weed-newest ]] || fail "run the weed step first"

# The step peers has run the unit tests, and this shares its build.
lightly_optimised light
cargo build --locked -p regrow-peers -p regrow-seaweedfs --tests --bin regrow-seaweedfs
export REGROW_SEAWEEDFS=$CARGO_TARGET_DIR/debug/regrow-seaweedfs
tests=integrations/seaweedfs/tests
pytest=(/usr/bin/python3 -B -m pytest -q -p no:cacheprovider)

# The tests mostly wait, so both releases run at once. The newest gets those whose outcome the server
# decides, with the shards in other places.
WEED=$PWD/target/tools/weed-newest SEED=1 "${pytest[@]}" "$tests"/test_{damage,indexes,servers}.py &
newest=$!
status=0
WEED=$PWD/target/tools/seaweedfs/bin/weed "${pytest[@]}" "$tests" || status=$?
wait "$newest"
exit "$status"
