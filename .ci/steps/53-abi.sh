# shellcheck shell=bash
# after: cmake
need_apt abigail-tools binutils gcc

build=$CARGO_TARGET_DIR/cmake
work=$REGROW_STAGE/abi
[[ -f $build/libregrow.so ]] || fail "$build/libregrow.so is missing; run the cmake step first"
mkdir -p "$work"

bash abi/check.sh include/regrow.h "$build/libregrow.so"

# The check is itself checked, on edited baselines and a changelog that explains no break.
export CHANGELOG=$work/CHANGELOG.md
printf '## 2\n### Added\nregrow_ctx_free\n## 1\n### Before you upgrade\nregrow_ctx_free\n' >"$CHANGELOG"
# expect passes|fails SED_SCRIPT [LIBRARY]
expect() {
    local result=passes
    sed "$2" abi/baseline.h >"$work/edited.h"
    if [[ -n $2 ]] && cmp -s abi/baseline.h "$work/edited.h"; then
        fail "'$2' changes nothing"
    fi
    if ! bash abi/check.sh "$work/edited.h" "${3:-$build/libregrow.so}" &>"$work/log"; then
        result=fails
        grep -q 'the ABI is broken' "$work/log" || fail "$(<"$work/log")"
    fi
    [[ $result == "$1" ]] || fail "the ABI check $result after '$2': $(<"$work/log")"
}
append='s/^} regrow_request;/uint64_t added;\n&/'
expect passes "$append"
expect passes 's/^void regrow_ctx_free.*/&\nvoid regrow_added(void);\n#define REGROW_ADDED 1/'
expect fails '/^void regrow_ctx_free/d'
expect fails 's/^uint64_t regrow_plan_id/uint32_t regrow_plan_id/'
expect fails 's/size_t capacity/uint32_t capacity/'
expect fails 's/uint32_t must_compute;/uint16_t must_compute;/'
expect fails 's/uint32_t must_compute;/&\nuint64_t inserted;/'
expect fails 's/uint64_t read_bytes;/uint64_t send_bytes;/; t; s/uint64_t send_bytes;/uint64_t read_bytes;/'
expect fails 's/^} regrow_window;/uint64_t added;\n&/'
expect fails "$append; s/uint64_t strategy;/double strategy;/"
expect fails 's/REGROW_BAD_DATA -8/REGROW_BAD_DATA -99/'

sed 's/REGROW_0\.1/REGROW_OTHER/' cmake/regrow.map >"$work/other.map"
sed 's/\(.*\)@@.*/void \1(void) {}/' abi/symbols.txt >"$work/other.c"
cc -shared -fPIC "$work/other.c" -Wl,--version-script="$work/other.map" -o "$work/other.so"
expect fails '' "$work/other.so"

# A break with its upgrade step lands, and no other does.
printf '## 2\n### Before you upgrade\nregrow_ctx_free, regrow_window, REGROW_BAD_DATA\n' >"$CHANGELOG"
deliberate='/^void regrow_ctx_free/d; s/^} regrow_window;/uint64_t added;\n&/; s/_BAD_DATA -8/_BAD_DATA -99/'
expect passes "$deliberate"
expect fails "$deliberate; /^void regrow_code_free/d"
expect fails "$deliberate; s/^} regrow_range;/uint64_t added;\n&/"
