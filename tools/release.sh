#!/usr/bin/env bash
# Builds the release files from a clean clone of the last commit.
#
#     bash tools/release.sh FOLDER [PART...]
#
# source    the source archive, and the crate
# c         the C library's Debian package
# commands  regrow and regrow-seaweedfs, with the manual page and the completions
# python    the manylinux wheel, and the sdist
# ceph      the plugin's Debian package for each release of Ceph
#
# It is for x86-64 Debian 12, with Rust, micromamba, and the packages cmake, make, g++, dpkg-dev, file
# and python3-venv. The part ceph also needs root, mmdebstrap, ceph-osd and libradospp-dev.
set -euo pipefail

all=(source c commands python ceph)
usage() {
    echo "usage: tools/release.sh FOLDER [PART...]; the parts are: ${all[*]}" >&2
    exit 2
}
(($# > 0)) || usage
parts=("${@:2}")
((${#parts[@]} > 0)) || parts=("${all[@]}")
for part in "${parts[@]}"; do
    [[ " ${all[*]} " == *" $part "* ]] || usage
done
mkdir -p "$1"
out=$(realpath "$1")

# Not in /tmp, since the roots for Ceph must see it.
work=$(mktemp -d /var/tmp/regrow-release.XXXXXX)
trap 'rm -rf "$work"' EXIT
git clone --quiet "$(dirname "${BASH_SOURCE[0]}")/.." "$work/regrow"
cd "$work/regrow"
export CARGO_TARGET_DIR=$work/target
version=$(sed -n '0,/^version = "\(.*\)"/s//\1/p' Cargo.toml)

# portably COMMAND...: has Cargo link against glibc 2.17, so that the result runs on any later one.
portably() {
    local root=$work/glibc/x86_64-conda-linux-gnu/sysroot
    if [[ ! -d $root ]]; then
        micromamba create -y -q -p "$work/glibc" -c conda-forge sysroot_linux-64=2.17
        # This machine's libgcc_s names a newer glibc, but the result does not bring it along.
        local options="--sysroot=$root -B$root/usr/lib64 -L$root/usr/lib64 -L$root/lib64"
        printf '#!/bin/sh\nexec cc %s "$@" -Wl,--allow-shlib-undefined\n' "$options" >"$work/linker"
        chmod +x "$work/linker"
    fi
    CARGO_TARGET_DIR=$work/portable CARGO_TARGET_X86_64_UNKNOWN_LINUX_GNU_LINKER=$work/linker "$@"
}

build_source() {
    git archive --prefix="regrow-$version/" -o "$out/regrow-$version-source.tar.gz" HEAD
    cargo package --locked --no-verify -p regrow
    cp "$CARGO_TARGET_DIR/package/regrow-$version.crate" "$out"
}

build_c() {
    cmake -B "$work/c" -DREGROW_BUILD_EXAMPLES=OFF -DREGROW_BUILD_TESTS=OFF
    cmake --build "$work/c"
    cpack --config "$work/c/CPackConfig.cmake" -B "$work/c"
    cp "$work"/c/*.deb "$out"
}

build_commands() {
    local name=regrow-$version-x86_64-linux
    local tree=$work/$name
    portably cargo build --locked --release -p regrow -p regrow-seaweedfs --bins
    install -Ds -t "$tree/bin" "$work"/portable/release/regrow{,-seaweedfs}
    install -D -m 644 -t "$tree/share/doc/regrow" LICENSE-* integrations/seaweedfs/*.service
    mkdir -p "$tree"/share/{man/man1,bash-completion/completions,zsh/site-functions} \
        "$tree/share/fish/vendor_completions.d"
    "$tree/bin/regrow" manual >"$tree/share/man/man1/regrow.1"
    "$tree/bin/regrow" completions bash >"$tree/share/bash-completion/completions/regrow"
    "$tree/bin/regrow" completions zsh >"$tree/share/zsh/site-functions/_regrow"
    "$tree/bin/regrow" completions fish >"$tree/share/fish/vendor_completions.d/regrow.fish"
    tar -C "$work" --owner=0 --group=0 -czf "$out/$name.tar.gz" "$name"
}

build_python() {
    /usr/bin/python3 -m venv "$work/python"
    "$work/python/bin/pip" install --quiet --disable-pip-version-check build auditwheel patchelf
    # This builds the wheel from the sdist.
    portably "$work/python/bin/python" -m build --outdir "$work/dist" bindings/python
    PATH=$work/python/bin:$PATH auditwheel repair --plat manylinux_2_17_x86_64 --only-plat \
        --wheel-dir "$out" "$work"/dist/*.whl
    cp "$work"/dist/*.tar.gz "$out"
}

build_ceph() {
    local release within
    for release in here 18.2 20.2; do
        within=(bash integrations/ceph/in_release.sh "$release")
        [[ $release != here ]] || within=()
        "${within[@]}" cmake -B "$work/ceph-$release" -DREGROW_CEPH=ON
        "${within[@]}" cmake --build "$work/ceph-$release" --parallel "$(nproc)" --target ceph_deb
        cp "$work/ceph-$release"/*.deb "$out"
    done
}

for part in "${parts[@]}"; do
    "build_$part"
done
if [[ -n $(git status --porcelain --ignored) ]]; then
    echo "the builds wrote into the clone: $(git status --porcelain --ignored)" >&2
    exit 1
fi
cd "$out"
rm -f SHA256SUMS
sums=$(sha256sum -- *)
echo "$sums" | tee SHA256SUMS
