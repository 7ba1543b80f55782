# shellcheck shell=bash
# after: install
# Lints and tests the Go binding on the oldest Go that it supports, then uses it from another module.

need_prefix
need_conda go go-nocgo=1.22
# This package of Go brings no compiler of its own, so cgo is turned on with the system's.
export PATH=$PWD/target/tools/go/bin:$PATH CGO_ENABLED=1 CC=gcc GOTOOLCHAIN=local GOPROXY=off

binding=$PWD/bindings/go
cd "$binding" || exit
unformatted=$(gofmt -l . ../../peers/klauspost)
[[ -z $unformatted ]] || fail "gofmt would change: $unformatted"
gcc -Wall -Wextra -Werror -fsyntax-only -I"$REGROW_STAGE/prefix/include" indirect.h
go vet ./...
go test -count=1 -race .
GOEXPERIMENT=cgocheck2 go test -count=1 .

consumer=$(mktemp -d "$REGROW_STAGE/go.XXXXXX")
cp examples/files/main.go "$consumer"
cd "$consumer" || exit
go mod init consumer
go mod edit -require=regrow@v0.0.0 -replace=regrow="$binding"
go build -o "$REGROW_STAGE/interop/go"

"$REGROW_STAGE/interop/go" write stripe "rs k=10 m=4"
mv stripe/shard-3 lost
"$REGROW_STAGE/interop/go" repair stripe 3 rebuilt
cmp lost rebuilt
