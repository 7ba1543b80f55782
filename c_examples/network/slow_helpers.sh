#!/usr/bin/env bash
# Times repairs on loopback at k=10 m=4, while one helper stalls, one dies in mid-payload, or both.
# It fails if a shard is wrong, a repair receives too many bytes, or a hedged one gives up a helper
# that it need not wait for, but never because of a time.
set -euo pipefail
# shellcheck disable=SC2034  # loopback_cluster.sh reads it.
bin=${1:?usage: slow_helpers.sh DIRECTORY_OF_THE_PROGRAMS}
# shellcheck source=/dev/null
source "$(dirname "${BASH_SOURCE[0]}")/loopback_cluster.sh"
: "${work:?}"

# One window, whose length suits every code below. A helper fails after a hundredth of a shard.
shard_bytes=$((64 * 81 * 7 * 112))
# shellcheck disable=SC2034  # loopback_cluster.sh reads it.
window_bytes=$shard_bytes
stalled=1:-s$((shard_bytes / 100)) killed=5:-d$((shard_bytes / 100))

# row PROFILE METHOD MOST_WITH_ONE MOST_WITH_BOTH [OPTION]...: the limits are hundredths of a shard.
row() {
    local profile=$1 method=$2 most_with_one=$3 most_with_both=$4 faults most bytes seconds
    shift 4
    make_stripe
    printf '%-30s %-14s' "$profile" "$method"
    for faults in "$stalled" "$killed" "$stalled $killed"; do
        # shellcheck disable=SC2086  # Each fault is an argument.
        start_helpers $faults
        repair -t 2 "$@"
        most=$most_with_one
        if [[ $faults == *" "* ]]; then
            most=$most_with_both
        elif [[ $method == *hedge ]] && grep -Eq "stalled|amended" "$work/log"; then
            fail "$profile: a hedged repair waited or asked again: $(<"$work/log")"
        fi
        read -r bytes _ _ _ seconds _ < <(grep "bytes received" "$work/log")
        ((100 * bytes <= most * shard_bytes)) || fail "$profile, $method: $bytes bytes are too many"
        awk "BEGIN { printf \" %6.2f %6.2f s\", $bytes / $shard_bytes, $seconds }"
    done
    echo
}

export LC_ALL=C
printf '%-45s %15s %15s %15s\n' "shards received, and time" stalled killed both
row "rs k=10 m=4" "plain, hedge" 1001 1002 -p -H
row "rs k=10 m=4" "start again" 1400 1600 -r
row "rs k=10 m=4" amend 815 1002
row "long k=10 m=4 sub_chunks=64" "start again" 1400 1400 -r
row "long k=10 m=4 sub_chunks=64" amend 552 1002
row "flex k=10 m=4 d=12" hedge 401 1002 -H
row "atrahasis k=10 m=4 d=12" hedge 401 1002 -H
