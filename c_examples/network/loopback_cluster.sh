# shellcheck shell=bash
# Repairs of shard 3 of 14 on loopback. The caller sets bin, profile, shard_bytes and window_bytes.
# shellcheck disable=SC2154  # Those, and what cluster.sh sets.
# shellcheck source=/dev/null
source "$(dirname "${BASH_SOURCE[0]}")/cluster.sh"

make_stripe() {
    stop_helpers
    rm -rf "$work/stripe" "$work/out" "$work/helpers.log"
    mkdir "$work/stripe" "$work/out"
    "$bin/make_stripe" "$profile" "$shard_bytes" "$work/stripe"
}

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
