# shellcheck shell=bash
# after: peers ceph-20 memory network interop docs arm fuzz lint miri mds tools
# It runs alone: on a starved machine, leases run out and helpers are given up, as they should be.
need_apt curl iproute2 openssl python3-crc32c python3-pytest
need_conda seaweedfs seaweedfs=4.18

# The step peers has run the unit tests, and this shares its build.
lightly_optimised light
cargo build --locked -p regrow-peers -p regrow-seaweedfs --tests --bin regrow-seaweedfs
WEED=$PWD/target/tools/seaweedfs/bin/weed REGROW_SEAWEEDFS=$CARGO_TARGET_DIR/debug/regrow-seaweedfs \
    /usr/bin/python3 -m pytest -q -p no:cacheprovider integrations/seaweedfs/tests
