# shellcheck shell=bash
# after: install
# The crate, as its users get it. These builds are unoptimised, which is quick, and is what a user's
# own tests run.
export CARGO_TARGET_DIR=$CARGO_TARGET_DIR/unoptimised CARGO_PROFILE_DEV_OPT_LEVEL=0

cargo package --locked --allow-dirty -p regrow
package=$REGROW_STAGE/crate
mkdir "$package"
tar -xf "$CARGO_TARGET_DIR"/package/regrow-*.crate -C "$package" --strip-components=1

consumer=$REGROW_STAGE/rust-consumer
cargo new --quiet --vcs none "$consumer"
cp -r tests/consumers/rust/src "$consumer"
cp Cargo.lock "$consumer"
(
    cd "$consumer" || exit
    cargo add --quiet regrow --path "$package" --no-default-features
    cargo fmt --check
    cargo clippy -- -D warnings
    cargo run --bin bounds >unwinding.txt
    # Only the C boundary needs unwinding. The interop step runs this build.
    cargo build --config 'profile.dev.panic="abort"'
    # Without its bounds, planning would not end.
    timeout 900 "$CARGO_TARGET_DIR/debug/bounds" >aborting.txt
    diff unwinding.txt aborting.txt
    grep -q 'steps of work' aborting.txt || fail "no call was refused for its work"
)
cp "$CARGO_TARGET_DIR/debug/rust-consumer" "$REGROW_STAGE/interop/rust"

cargo install --locked --debug --git "file://$PWD" --rev "$(git rev-parse HEAD)" \
    --root "$REGROW_STAGE/tool" regrow
"$REGROW_STAGE/tool/bin/regrow" demo README.md
