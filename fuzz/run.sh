#!/usr/bin/env bash
# Fuzzes each target, or only TARGET, for SECONDS, and prints how many inputs it ran.
#
#     bash fuzz/run.sh SECONDS [TARGET]
#
# Needs stable Rust and a C++ compiler. Exits with 1 if any target found a fault.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")"

mapfile -t targets < <(basename -s .rs fuzz_targets/*.rs)
if (($# < 1 || $# > 2)) || [[ ! $1 =~ ^[1-9][0-9]*$ || ! -f fuzz_targets/${2:-${targets[0]}}.rs ]]; then
    echo "usage: fuzz/run.sh SECONDS [TARGET]; the targets are: ${targets[*]}" >&2
    exit 2
fi
seconds=$1
(($# == 1)) || targets=("$2")

host=$(rustc --print host-tuple)
build=${CARGO_TARGET_DIR:-$PWD/../target}/fuzz
programs=$build/$host/release
# The sanitizer stands in for the checks on each pointer, which would swell the kernels.
flags=(--cfg fuzzing -Zsanitizer=address -Cdebug-assertions -Zub-checks=no -Cpasses=sancov-module)
# No trace-compares: that is a call for each turn of each loop in the algebra.
for option in level=3 inline-8bit-counters pc-table; do
    flags+=("-Cllvm-args=-sanitizer-coverage-$option")
done
# RUSTC_BOOTSTRAP lets stable Rust use the sanitizer. --target keeps the flags off build scripts.
RUSTC_BOOTSTRAP=1 RUSTFLAGS="${flags[*]}" \
    cargo build --locked --release --target "$host" --target-dir "$build" --bins --examples

# A stack trace for each allocation would take most of the time.
export ASAN_OPTIONS=malloc_context_size=0:detect_odr_violation=0:${ASAN_OPTIONS:-}
"$programs/examples/seeds"

status=0
for target in "${targets[@]}"; do
    mkdir -p "artifacts/$target"
    log=artifacts/$target.log
    result=ok
    schedule=-entropic_scale_per_exec_time=1
    # These reach so much code that weighing inputs by rare edges would take most of the time.
    [[ ! $target =~ ^(c_calls|jobs)$ ]] || schedule=-entropic=0
    if ! "$programs/$target" "corpus/$target" -artifact_prefix="artifacts/$target/" \
        -max_total_time="$seconds" -timeout=60 "$schedule" \
        -print_final_stats=1 &>"$log"; then
        tail -n 60 "$log" >&2
        result="FAILED: see fuzz/$log"
        status=1
    fi
    executions=$(sed -n 's/^stat::number_of_executed_units: *//p' "$log")
    edges=$(sed -n 's/.* cov: \([0-9]*\) .*/\1/p' "$log" | tail -n 1)
    printf '%-10s %10d executions %7d edges  %s\n' "$target" "${executions:-0}" "${edges:-0}" "$result"
done
exit "$status"
