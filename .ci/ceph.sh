#!/usr/bin/env bash
# Within a root of in_release.sh: builds and packages the plugin, checks its declarations against
# Ceph's own headers, and runs the cluster jobs that are named, or else all.
set -euo pipefail

version=$(ceph-osd --version | cut -d ' ' -f 3)
build=$CARGO_TARGET_DIR/ceph-${version%%.*}
source=/usr/src/ceph-$version
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

if [[ ! -d $source ]]; then
    # Only the upstream archive is needed.
    read -r uri _ _ sum < <(apt-get source --print-uris ceph | grep 'orig\.tar' | tr -d "'")
    /usr/lib/apt/apt-helper -o APT::Sandbox::User=root download-file "$uri" "$work/ceph.tar.xz" "$sum"
    mkdir -p "$source.new"
    tar -xf "$work/ceph.tar.xz" -C "$source.new" --strip-components=1 --wildcards \
        --no-wildcards-match-slash '*/src/'{ceph_release,common,crush,erasure-code,global} \
        '*/src/'{include,json_spirit,librados,log,msg,osd}
    mv "$source.new" "$source"
fi

if [[ $version == 20.* ]]; then
    patch --dry-run --fuzz=0 -p1 -d "$source" <integrations/ceph/patch/sub-chunk-repair.patch
fi

cmake -B "$build" -DREGROW_CEPH=ON
cmake --build "$build" --parallel 2 --target ec_regrow ec_checks ec_observe ceph_layout ceph_deb
cmake -B "$build-source" -DREGROW_CEPH=ON -DREGROW_CEPH_SOURCE="$source"
cmake --build "$build-source" --parallel 2 --target ec_regrow ceph_layout

"$build/integrations/ceph/ceph_layout" >"$work/ours"
"$build-source/integrations/ceph/ceph_layout" >"$work/theirs"
diff "$work/ours" "$work/theirs"
echo "$(wc -l <"$work/ours") facts of the layout agree with the headers of Ceph $version"

# The same checks, built with our declarations, load each build of the plugin.
cp "$build/integrations/ceph/libec_checks.so" "$build-source/integrations/ceph"
for each in "$build" "$build-source"; do
    ctest --test-dir "$each" --output-on-failure --no-tests=error -R ceph_plugin
done

# The package, installed and then put in a stock plugin's place as the manual says.
folder=$(ceph-conf -c /dev/null --show-config-value erasure_code_dir)
dpkg --install "$build"/ceph-plugin-regrow_*+ceph"$version"_*.deb
cp "$folder/libec_regrow.so" "$work"
for daemon in mon osd; do
    env "$(sed -n 's/^Environment=//p' "/usr/lib/systemd/system/ceph-$daemon@.service.d/regrow.conf")" \
        ceph-conf -c /dev/null --show-config-value osd_erasure_code_plugins | grep 'jerasure.*regrow'
done
(
    trap 'rm -f libec_clay.so; dpkg-divert --rename --remove "$PWD/libec_clay.so"' EXIT
    cd "$folder"
    dpkg-divert --rename --divert "$PWD/libec_clay.so.stock" "$PWD/libec_clay.so"
    ln -s libec_regrow.so libec_clay.so
    for profile in plugin=regrow,code=long plugin=clay plugin=clay,technique=cauchy_good; do
        ceph-erasure-code-tool -c /dev/null validate-profile "$profile,k=4,m=2"
    done
)
if dpkg --remove ceph-plugin-regrow 2>/dev/null; then
    echo "the package can be removed by accident" >&2
    exit 1
fi
dpkg --remove --force-remove-protected ceph-plugin-regrow

python3 -B integrations/ceph/cluster/run.py "$work/libec_regrow.so" "$@"
