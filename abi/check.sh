#!/usr/bin/env bash
# Fails if a header or a shared library breaks programs that were built for the baseline, unless
# the changelog's newest "Before you upgrade" names all that has changed. CHANGELOG is its path.
#
#     bash abi/check.sh HEADER LIBRARY            compare
#     bash abi/check.sh HEADER LIBRARY --update   compare, then make them the baseline
set -euo pipefail
export LC_ALL=C

if (($# < 2)) || [[ ${3:---update} != --update ]]; then
    echo "usage: $0 HEADER LIBRARY [--update]" >&2
    exit 2
fi
abi=$(dirname "${BASH_SOURCE[0]}")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# declarations <HEADER: one on each line, sorted, after its name.
declarations() {
    sed -E '/^#define/ s/$/;/; /^#(if|endif|include)|^extern|^}$/d' | tr '\n' ' ' |
        grep -oP ' *(typedef struct \{[^}]*\})?[^;]*;' | sed -E 's/^ +//; s/ +/ /g' |
        sed -E 's/^#define (\w+).*/\1 &/; t; s/.*\b(regrow_\w+)(\(.*)?;$/\1 &/' | sort
}

# stub NAME <HEADER: a library with debug information, in which every function has a body.
stub() {
    sed -zE 's/(regrow_[a-z0-9_]+\([^;()]*\));/\1 { __builtin_trap(); }/g' >"$work/stub.c"
    cc -g -shared -fPIC "$work/stub.c" -o "$work/$1.so"
}

# Prints the new header without what was appended to the structs that start with `size`.
# abidiff's own suppression rules work on whole types, so they could hide other changes there.
without_appended_fields() {
    awk '
        /^typedef struct \{/ { inside = 1; count = 0; next }
        inside && !/^\}/ { field[++count] = $0; next }
        inside {
            inside = 0
            if (NR == FNR) {
                if (field[1] ~ /size_t size;/) released[$2] = count
                next
            }
            if ($2 in released && count > released[$2]) count = released[$2]
            print "typedef struct {"
            for (i = 1; i <= count; i++) print field[i]
        }
        NR != FNR
    ' "$abi/baseline.h" "$work/new.h"
}

# The preprocessor only drops the comments here.
cc -fpreprocessed -dD -E -P "$1" | sed '/^ *$/d' >"$work/new.h"
nm -D --defined-only "$2" | awk '$2 == "T" { print $3 }' | sort >"$work/symbols.txt"

without_appended_fields >"$work/comparable.h"
stub old <"$abi/baseline.h"
stub new <"$work/comparable.h"
comm -23 <(declarations <"$abi/baseline.h") <(declarations <"$work/comparable.h") >"$work/changed"
# abidiff sees no constants, but knows which other edits are harmless.
if abidiff --no-added-syms --harmless "$work/old.so" "$work/new.so"; then
    sed -i '/^REGROW_/!d' "$work/changed"
elif ! grep -q '^regrow_' "$work/changed"; then
    echo "the ABI is broken, or abidiff has failed" >&2
    exit 1
fi
comm -23 "$abi/symbols.txt" "$work/symbols.txt" | tr @ ' ' >>"$work/changed"

awk '/^## / { releases++ } /^#/ { steps = /Before you upgrade/ } releases == 1 && steps' \
    "${CHANGELOG:-$abi/../CHANGELOG.md}" >"$work/steps"
unexplained=$(cut -d' ' -f1 "$work/changed" | sort -u | while read -r name; do
    grep -qw "$name" "$work/steps" || echo "$name"
done)
if [[ -n $unexplained ]]; then
    echo "the ABI is broken, and the changelog gives no upgrade step for: ${unexplained//$'\n'/ }" >&2
    exit 1
fi

if (($# > 2)); then
    cp "$work/new.h" "$abi/baseline.h"
    cp "$work/symbols.txt" "$abi/symbols.txt"
fi
