# shellcheck shell=bash
# What loopback.sh and namespaces.sh share: a scratch directory, and helpers that are always stopped.
# shellcheck disable=SC2034  # The scripts that load this one read `helpers`.

work=$(mktemp -d)
mkfifo "$work/address"
# The new node's SHARD=IPV4:PORT arguments, by shard.
declare -a helpers=()

fail() {
    echo "$*" >&2
    exit 1
}

# start_helper SHARD COMMAND...: runs the command, and waits until it listens.
start_helper() {
    local shard=$1 address
    shift
    "$@" >"$work/address" 2>>"$work/helpers.log" &
    read -r address <"$work/address" || fail "helper $shard did not start: $(<"$work/helpers.log")"
    helpers[shard]=$shard=$address
}

# The shell lists only jobs that still run, so the id of one that died is not signalled.
stop_helpers() {
    local pid
    for pid in $(jobs -pr); do
        kill "$pid" 2>/dev/null || true
    done
    wait 2>/dev/null
    helpers=()
}

clean_up() {
    stop_helpers
    rm -rf "$work"
}

trap clean_up EXIT
trap 'exit 1' HUP INT TERM
