# shellcheck shell=bash
# Builds SeaweedFS 4.53, which is newer than any package of it.
module=github.com/seaweedfs/seaweedfs@v0.0.0-20261109003541-7506e5f91cd6
# Neither Debian nor conda-forge has a Go that is new enough. From 1.21 on, Go fetches one if it must.
command -v go >/dev/null || fail "Go 1.21 or later is needed to build $module"

(cd "$REGROW_STAGE" && go mod download "$module") || fail "cannot download $module"
mkdir -p target/tools
# Without optimisation it builds much sooner.
go build -C "$(go env GOMODCACHE)/$module" -gcflags='all=-N -l' -o "$PWD/target/tools/weed-newest" ./weed
