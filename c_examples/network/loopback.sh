#!/usr/bin/env bash
# Tests repairs on loopback, with helpers that work, die, stall and are misconfigured.
set -euo pipefail
bin=${1:?usage: loopback.sh DIRECTORY_OF_THE_PROGRAMS}
# shellcheck source=/dev/null
source "$(dirname "${BASH_SOURCE[0]}")/cluster.sh"
: "${work:?}"

# The last window is a narrow one.
window_bytes=65536
shard_bytes=$((16 * window_bytes + 3 * 64))

# start_helpers [SHARD:OPTION]...: starts a helper for each shard but 3.
start_helpers() {
    local shard fault options
    stop_helpers
    for shard in 0 1 2 {4..13}; do
        options=()
        for fault in "$@"; do
            [[ $fault != "$shard":* ]] || options+=("${fault#*:}")
        done
        start_helper "$shard" "$bin/helper" "${options[@]}" "$shard" "$work/stripe/$shard"
    done
}

new_node() {
    rm -f "$work/out/3"
    "$bin/new_node" -w "$window_bytes" "$@" "$profile" "$shard_bytes" 3 "$work/out/3" "${helpers[@]}" \
        >"$work/log" 2>&1
}

repair() {
    new_node "$@" || fail "$profile: $(<"$work/log")"
    cmp "$work/stripe/3" "$work/out/3"
}

# logged PATTERN [FILE]
logged() {
    local file=$work/${2:-log}
    grep -Eq "$1" "$file" || fail "$profile: '$1' is not in: $(<"$file")"
}

# bad_request BYTES COMPLAINT: helper 0 must refuse these bytes, and close the connection.
bad_request() {
    exec 3<>"/dev/tcp/127.0.0.1/${helpers[0]##*:}"
    printf '%b' "$1" >&3
    cat <&3
    exec 3>&-
    logged "helper 0: $2" helpers.log
}

for profile in "rs k=10 m=4" "long k=10 m=4 sub_chunks=64"; do
    rm -rf "$work/stripe" "$work/out" "$work/helpers.log"
    mkdir "$work/stripe" "$work/out"
    "$bin/make_stripe" "$profile" "$shard_bytes" "$work/stripe"

    start_helpers
    zeros='\0\0\0\0\0\0\0\0'
    bad_request "\\xff\\xff\\xff\\xff\\xff\\xff\\xff\\xff$zeros$zeros$zeros" "the plan is too long"
    bad_request "\\0\\0\\0\\0\\0\\0\\0\\x04$zeros$zeros${zeros}junk" "these bytes are not a valid plan"
    repair -p
    logged "^$((10 * shard_bytes)) bytes received"
    repair
    logged "with 13 helpers from offset 0"

    # Two helpers' addresses are swapped.
    helpers=("0=${helpers[1]#*=}" "1=${helpers[0]#*=}" "${helpers[@]:2}")
    repair
    logged "helper 0: the plan is for another shard" helpers.log

    # The second plan must start where the first one stopped, and not at 0.
    start_helpers 5:-d100000
    repair
    logged "helper 5 failed at offset [1-9][0-9]*: it closed"
    logged "helpers from offset $(sed -n 's/^helper 5 failed at offset \([0-9]*\).*/\1/p' "$work/log")$"

    start_helpers 1:-s100000
    repair -t 2
    logged "helper 1 failed at offset [1-9][0-9]*: it stalled"

    start_helpers {0,1,2,4}:-d100000
    ! new_node || fail "$profile: a repair from 9 shards succeeded"
    logged "^error: "
    [[ -z $(ls -A "$work/out") ]] || fail "$profile: a failed repair left a file"
    echo "$profile: ok"
done
