# shellcheck shell=bash
# after: test
# Half a minute of the exhaustive checks of the table's codes. The commit decides which losses come first.
seed=${REGROW_MDS_SEED:-$(git rev-parse --short=12 HEAD 2>/dev/null || date +%F)}
command=(env "REGROW_MDS_SEED=$seed" "REGROW_MDS_SECONDS=${REGROW_MDS_SECONDS:-15}"
    cargo test --locked --lib survive_every_loss -- --ignored --nocapture --test-threads=1)
echo "to repeat: ${command[*]}"
"${command[@]}" | tee "$REGROW_STAGE/mds.log"
# Cargo would pass if the filter matched none.
grep -q 'ok\. 2 passed' "$REGROW_STAGE/mds.log" || fail "the two exhaustive checks did not both run"
