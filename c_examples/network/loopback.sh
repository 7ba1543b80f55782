#!/usr/bin/env bash
# Tests repairs on loopback, with helpers that work, die, stall and are misconfigured.
set -euo pipefail
# shellcheck disable=SC2034  # loopback_cluster.sh reads it.
bin=${1:?usage: loopback.sh DIRECTORY_OF_THE_PROGRAMS}
# shellcheck source=/dev/null
source "$(dirname "${BASH_SOURCE[0]}")/loopback_cluster.sh"
: "${work:?}"

# The last window is a narrow one.
window_bytes=65536
shard_bytes=$((16 * window_bytes + 3 * 64))

# bad_request BYTES COMPLAINT: helper 0 must refuse these bytes, and close the connection.
bad_request() {
    exec 3<>"/dev/tcp/127.0.0.1/${helpers[0]##*:}"
    printf '%b' "$1" >&3
    cat <&3
    exec 3>&-
    logged "helper 0: $2" helpers.log
}

for profile in "rs k=10 m=4" "long k=10 m=4 sub_chunks=64"; do
    make_stripe

    start_helpers
    zeros='\0\0\0\0\0\0\0\0'
    bad_request "\\xff\\xff\\xff\\xff\\xff\\xff\\xff\\xff$zeros$zeros$zeros$zeros" "the plan is too long"
    bad_request "\\0\\0\\0\\0\\0\\0\\0\\x04$zeros$zeros$zeros${zeros}junk" "these bytes are not a valid plan"
    repair -p
    logged "^$((10 * shard_bytes)) bytes received"
    repair
    logged "with 13 helpers from offset 0"

    # Two helpers' addresses are swapped.
    helpers=("0=${helpers[1]#*=}" "1=${helpers[0]#*=}" "${helpers[@]:2}")
    repair
    logged "helper 0: the plan is for another shard" helpers.log

    # The window in hand is amended, and the second plan starts at the next one.
    start_helpers 5:-d100000
    repair
    logged "helper 5 failed at offset [1-9][0-9]*: it closed"
    offset=$(sed -n 's/^helper 5 failed at offset \([0-9]*\).*/\1/p' "$work/log")
    logged "amended at offset $offset: 12 payloads kept"
    ! grep -Eq "from offset $offset$" "$work/log" || fail "$profile: a window was started again"

    start_helpers 5:-d100000
    repair -r
    logged "helpers from offset $offset$"

    # Window after window is rebuilt without the stalled helper, which is never given up.
    start_helpers 1:-s100000
    repair -p -H -t 60
    logged "with 11 helpers from offset 0"
    ! grep -q failed "$work/log" || fail "$profile: a hedged repair waited: $(<"$work/log")"

    start_helpers 1:-s100000
    repair -t 2
    logged "helper 1 failed at offset [1-9][0-9]*: it stalled"

    start_helpers {0,1,2,4}:-d100000
    ! new_node || fail "$profile: a repair from 9 shards succeeded"
    logged "^error: "
    [[ -z $(ls -A "$work/out") ]] || fail "$profile: a failed repair left a file"
    echo "$profile: ok"
done
