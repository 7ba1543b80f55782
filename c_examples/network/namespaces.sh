#!/usr/bin/env bash
# Times repairs at k=10 m=4 beside plain decoding, with each node in a network namespace and the
# link into the new node limited to 1 Gbit/s. It needs root and iproute2. It fails if a shard is
# wrong or a repair receives too many bytes, but never because of a time.
set -euo pipefail
bin=${1:?usage: namespaces.sh DIRECTORY_OF_THE_PROGRAMS [RUNS [LOST_SHARD]]}
runs=${2:-1} lost=${3:-3}
# shellcheck source=/dev/null
source "$(dirname "${BASH_SOURCE[0]}")/cluster.sh"
: "${work:?}"
[[ $runs =~ ^[1-9][0-9]*$ ]] || fail "RUNS must be a positive number, not '$runs'"
[[ $lost =~ ^([0-9]|1[0-3])$ ]] || fail "LOST_SHARD must be from 0 to 13, not '$lost'"
((EUID == 0)) || fail "making network namespaces needs root"

shard_bytes=$((32 << 20))
net=regrow-$$
namespaces=()

remove_network() {
    local namespace
    clean_up
    for namespace in "${namespaces[@]}"; do
        ip netns delete "$namespace" || true
    done
}
trap remove_network EXIT

add_namespace() {
    ip netns add "$net-$1"
    namespaces+=("$net-$1")
}

# The switch has a namespace too, so the host's own network is not touched.
add_namespace switch
ip -n "$net-switch" link add name switch up type bridge
for node in {0..13}; do
    add_namespace "$node"
    ip -n "$net-switch" link add name "port$node" type veth peer name eth0 netns "$net-$node"
    ip -n "$net-switch" link set "port$node" master switch up
    ip -n "$net-$node" address add "192.0.2.$((node + 1))/24" dev eth0
    ip -n "$net-$node" link set eth0 up
done
# The queue holds all that the helpers can have in flight, so no packet is dropped.
tc -n "$net-switch" qdisc add dev "port$lost" root tbf rate 1gbit burst 512kb limit 16mb

link_bytes() {
    tc -n "$net-switch" -s qdisc show dev "port$lost" | awk '$1 == "Sent" { print $2 }'
}

# repair NAME [OPTION]: rebuilds and compares the shard, and appends "BYTES SECONDS" to $work/NAME.
repair() {
    local name=$1 before carried bytes seconds
    shift
    before=$(link_bytes)
    ip netns exec "$net-$lost" "$bin/new_node" "$@" "$profile" "$shard_bytes" "$lost" \
        "$work/rebuilt" "${helpers[@]:?}" >"$work/result" 2>"$work/log" || fail "$(<"$work/log")"
    cmp "$work/stripe/$lost" "$work/rebuilt"
    rm "$work/rebuilt"
    read -r bytes _ _ _ seconds _ <"$work/result"
    # The kernel's count, which includes headers, must bear out the program's.
    carried=$(($(link_bytes) - before))
    ((bytes <= carried && carried <= bytes * 12 / 10)) ||
        fail "$profile: the new node counted $bytes bytes, but its link carried $carried"
    echo "$bytes $seconds" >>"$work/$name"
}

# compare PROFILE TARGET: plain decoding must receive at least TARGET times as many bytes.
compare() {
    local profile=$1 target=$2 shard run plain_bytes plain_seconds bytes seconds
    mkdir "$work/stripe"
    "$bin/make_stripe" "$profile" "$shard_bytes" "$work/stripe"
    # Otherwise the new node's fsync could wait for these files.
    sync "$work"/stripe/*
    for shard in {0..13}; do
        ((shard != lost)) || continue
        start_helper "$shard" ip netns exec "$net-$shard" \
            "$bin/helper" -l "192.0.2.$((shard + 1)):0" "$shard" "$work/stripe/$shard"
    done
    for ((run = 0; run < runs; run++)); do
        repair plain -p
        repair planned
    done
    stop_helpers

    read -r plain_bytes plain_seconds < <(sort -k2,2n "$work/plain")
    read -r bytes seconds < <(sort -k2,2n "$work/planned")
    rm -r "$work/stripe" "$work/plain" "$work/planned"
    ((plain_bytes == 10 * shard_bytes)) || fail "$profile: plain decoding received $plain_bytes bytes"
    echo "$plain_bytes $plain_seconds $bytes $seconds" | awk -v profile="$profile" -v target="$target" '{
        printf "%s\n  plain decoding %10d bytes %7.3f s\n  repair         %10d bytes %7.3f s\n", profile, $1, $2, $3, $4
        printf "  ratio          %10.2f       %7.2f   (target %s)\n", $1 / $3, $2 / $4, target
        exit $1 / $3 < target
    }' || fail "$profile: the repair received too many bytes"
}

export LC_ALL=C
compare "rs k=10 m=4" 1.4
compare "long k=10 m=4 sub_chunks=64" 2.5
