# shellcheck shell=bash
# after: test python-package go
# The manual's examples, profiles and links. It uses what earlier steps built, or else builds it.
need_prefix
need_apt python3
need_conda go go-nocgo=1.22

python=$REGROW_STAGE/python/from-wheel/bin/python
[[ -x $python ]] || bash .ci/run python-package
need_command

export PATH=${REGROW%/*}:$PWD/target/tools/go/bin:$PATH
export CGO_ENABLED=1 CC=gcc GOTOOLCHAIN=local GOPROXY=off
"$python" .ci/check_docs.py
