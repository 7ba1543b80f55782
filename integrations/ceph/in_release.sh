#!/usr/bin/env bash
# Runs a command in a Debian root that has one release of Ceph, and makes that root if it is missing.
#
#     bash integrations/ceph/in_release.sh 18.2|20.2 COMMAND...
#
# Needs root and mmdebstrap. The roots are kept in /var/tmp/regrow-ceph; each takes 1 GB. The command
# runs in the current folder, and also sees /var/tmp, the Rust toolchain and Cargo's target folder.
# The mounts are private to it. A root that was made earlier is usable from within, for upgrades.
set -euo pipefail

declare -A suites=([18.2]=trixie [20.2]=forky)
roots=/var/tmp/regrow-ceph
if (($# < 2)) || [[ -z $1 || -z ${suites[$1]:-} ]]; then
    echo "usage: in_release.sh 18.2|20.2 COMMAND..." >&2
    exit 2
fi
root=$roots/$1

make_root() {
    local suite=${suites[$1]} mirror=http://deb.debian.org/debian dates version
    local packages=(ceph-base ceph-mon ceph-osd librados-dev libradospp-dev cmake make g++ dpkg-dev
        python3-rados python3-yaml libboost-dev libfmt-dev)
    dates=$(apt-config dump | grep -E '^Acquire::Check-(Date|Valid-Until) ' || true)
    mkdir -p "$roots"
    rm -rf --one-file-system "$root.new"
    unshare --mount mmdebstrap --quiet --mode=root --variant=apt --include="${packages[*]}" \
        --aptopt="${dates:-Acquire::Check-Date true}" --dpkgopt=force-unsafe-io \
        --skip=cleanup/apt/lists "$suite" "$root.new" "deb $mirror $suite main" \
        "deb-src $mirror $suite main"
    version=$(dpkg-query --root="$root.new" -W -f '${Version}' ceph-osd)
    if [[ $version != "$1".* ]]; then
        echo "Debian's $suite now has Ceph $version, and not $1" >&2
        exit 1
    fi
    mv "$root.new" "$root"
}

enter() {
    local each folder
    for each in "$roots"/*.2; do
        for folder in /proc /sys /dev "${shared[@]}" /var/tmp; do
            [[ -d $folder ]] || continue
            mkdir -p "$each$folder"
            mount --rbind "$folder" "$each$folder"
        done
    done
    exec chroot "$root" env --chdir="$PWD" PATH="/usr/bin:/usr/sbin:$PATH" TMPDIR=/var/tmp \
        LC_ALL=C.UTF-8 "$@"
}

if [[ -z ${REGROW_HAS_OWN_MOUNTS:-} ]]; then
    [[ -d $root ]] || make_root "$1"
    REGROW_HAS_OWN_MOUNTS=1 exec unshare --mount bash "$0" "$@"
fi
unset REGROW_HAS_OWN_MOUNTS
shared=("$PWD" "${CARGO_TARGET_DIR:-}" "${CARGO_HOME:-$HOME/.cargo}" "${RUSTUP_HOME:-$HOME/.rustup}")
enter "${@:2}"
