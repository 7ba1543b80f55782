# shellcheck shell=bash
# after: test
# The programs that write the tables. Unoptimised, they are quick to build, and have little to do here.
tables=(cargo run --locked --config profile.dev.package.regrow-tools.opt-level=0 -p regrow-tools --)

added=$("${tables[@]}" coefficients)
[[ -z $added ]] || fail "coefficients.txt lacked these rows: $added"

# From an empty table, one short search must beat the 32 bits of plain decoding.
: >"$REGROW_STAGE/schemes.bin"
"${tables[@]}" traces "$REGROW_STAGE/schemes.bin" --goal cauchy/4/2/1 --work 1 >"$REGROW_STAGE/traces.log"
grep -Eq '^cauchy/4/2/1 [0-9]+ (2[0-9]|3[01]) ' "$REGROW_STAGE/traces.log" ||
    fail "the search found no trace repair for k=4, m=2"
