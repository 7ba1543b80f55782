#!/usr/bin/env bash
# Builds Debian's packages of Ceph 20.2 with sub-chunk-repair.patch, in FOLDER.
#
#     bash make_packages.sh FOLDER [ceph=VERSION | FILE.dsc]
#
# Without a second argument it takes the source that apt offers, which needs a deb-src line. First
# run `apt-get build-dep ceph`. It is Ceph's whole build: expect hours, and some 100 GB of disk.
set -euo pipefail

if (($# < 1 || $# > 2)) || [[ $1 == -* ]]; then
    echo "usage: make_packages.sh FOLDER [ceph=VERSION | FILE.dsc]" >&2
    exit 2
fi
patch=$(realpath "$(dirname "$0")/sub-chunk-repair.patch")
source=${2:-ceph}
[[ $source != *.dsc ]] || source=$(realpath --canonicalize-existing "$source")
if [[ -e $1/ceph ]]; then
    echo "$1/ceph is left from an earlier run: remove it, or name another folder" >&2
    exit 2
fi
mkdir -p "$1"
cd "$1"
if [[ $source != *.dsc ]]; then
    rm -f ceph_*.dsc
    apt-get source --download-only "$source"
    source=$(echo ceph_*.dsc)
fi
dpkg-source --extract "$source" ceph
cd ceph

version=$(dpkg-parsechangelog --show-field Version)
if [[ ${version#*:} != 20.2.* ]]; then
    echo "the patch is for Ceph 20.2, and this source is of $version" >&2
    exit 1
fi
mkdir -p debian/patches
cp "$patch" debian/patches
printf '\n%s\n' "$(basename "$patch")" >>debian/patches/series
changelog="ceph ($version+regrow1) UNRELEASED; urgency=medium

  * Make recovery from sub-chunks safe.

 -- ${DEBFULLNAME:-$(id -un)} <${DEBEMAIL:-$(id -un)@localhost}>  $(date -R)

$(<debian/changelog)"
printf '%s\n' "$changelog" >debian/changelog

DEB_BUILD_OPTIONS="nocheck ${DEB_BUILD_OPTIONS:-}" dpkg-buildpackage --build=binary --no-sign
grep -q ceph_osd_offered_sub_chunk_size debian/ceph-osd/usr/bin/ceph-osd || {
    echo "the ceph-osd that was built lacks the patch" >&2
    exit 1
}
echo "The packages of version $version+regrow1 are in $(dirname "$PWD")."
