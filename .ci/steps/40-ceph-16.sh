# shellcheck shell=bash
# after: test cmake
# The plugin that the cmake step built for this machine's Ceph, against the stock plugins.
need_apt python3
need_command

build=$CARGO_TARGET_DIR/cmake
[[ -f $build/integrations/ceph/libec_regrow.so ]] || fail "run the cmake step first"
python3 -B integrations/ceph/tests/differential.py "$build/integrations/ceph" "$REGROW"

# refuses CAUSE OPTION...
refuses() {
    if cmake -B "$REGROW_STAGE/refused" -DREGROW_CEPH=ON "${@:2}" &>"$REGROW_STAGE/refusal"; then
        fail "CMake accepts ${*:2}"
    fi
    grep -q "$1" "$REGROW_STAGE/refusal" || fail "$(<"$REGROW_STAGE/refusal")"
}
refuses 'does not know Ceph 21.2.0' -DREGROW_CEPH_VERSION=21.2.0
refuses 'no declarations for Ceph 19.2.3' -DREGROW_CEPH_VERSION=19.2.3
