#!/usr/bin/env bash
# Builds target/tools/klauspost/libklauspost.so from the newest klauspost/reedsolomon that Debian
# has, which is in sid. It installs nothing, and needs Go 1.24 or later and Debian's apt.
set -euo pipefail
here=$(dirname "$(realpath "${BASH_SOURCE[0]}")")
out=$here/../../target/tools/klauspost
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$out" "$work/lists/partial" "$work/root"
cd "$work"

# shellcheck disable=SC2016 # apt's own variable
mirror=$(apt-get indextargets --no-release-info --format '$(REPO_URI)' | grep -v security | sed -n 1p)
echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror sid main" >sid.list
apt=(apt-get -qq -o "Dir::Etc::SourceList=$work/sid.list" -o Dir::Etc::SourceParts=-
    -o "Dir::State::Lists=$work/lists" -o "Dir::Cache=$work" -o "APT::Sandbox::User=$(id -un)")
"${apt[@]}" update
"${apt[@]}" download golang-github-klauspost-{reedsolomon,cpuid}-dev golang-golang-x-sys-dev
for package in *.deb; do
    dpkg-deb --extract "$package" root
done

export GOPATH=$work/root/usr/share/gocode GO111MODULE=off CGO_ENABLED=1
mkdir "$GOPATH/src/peer"
cp "$here/main.go" "$GOPATH/src/peer"
go vet peer
go build -buildmode=c-shared -o "$out/libklauspost.so" peer
dpkg-deb --field golang-github-klauspost-reedsolomon-dev_*.deb Version | tee "$out/version"
