# shellcheck shell=bash
# Builds SeaweedFS 4.53, which is newer than any package of it.
module=github.com/seaweedfs/seaweedfs@v0.0.0-20261109003541-7506e5f91cd6
# The module asks for a newer Go than conda-forge has, which this one then fetches.
need_conda go-weed go-nocgo=1.26
export PATH=$PWD/target/tools/go-weed/bin:$PATH GOTOOLCHAIN=auto

(cd "$REGROW_STAGE" && go mod download "$module") || fail "cannot download $module"
mkdir -p target/tools
# Without optimisation it builds much sooner.
go build -C "$(go env GOMODCACHE)/$module" -gcflags='all=-N -l' -o "$PWD/target/tools/weed-newest" ./weed
