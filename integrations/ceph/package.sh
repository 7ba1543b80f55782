#!/bin/sh
# Makes the plugin's Debian package. CMake's target ceph_deb runs this.
#
#     package.sh PLUGIN ERASURE_CODE_DIR REGROW_VERSION CEPH_VERSION OUTPUT_DIR
set -eu
plugin=$1 folder=$2 version=$3 ceph=$4 output=$5
here=$(dirname "$0")
name='ceph-plugin-regrow'

# Debian's own revisions keep the version that a plugin is checked against. A vendor's may not.
case $ceph in
*[!0-9.]*) tie="ceph-base (= $(dpkg-query -W -f '${Version}' ceph-base))" ;;
*) tie="ceph-base (>= $ceph), ceph-base (<< ${ceph%.*}.$((${ceph##*.} + 1))~)" ;;
esac

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/debian/$name
umask 022
install -D -m 644 "$plugin" "$root$folder/libec_regrow.so"
install -D -m 644 "$here/COPYING" "$root/usr/share/doc/$name/copyright"
install -m 644 "$here/../../docs/ceph.md" "$root/usr/share/doc/$name"

# An OSD that first loads the plugin after an upgrade finds it built for another version, and aborts.
# So the daemons on this host load it as they start, unless the cluster has a list of its own.
stock=$(ceph-conf -c /dev/null --show-config-value osd_erasure_code_plugins | tr ' ' ,)
for daemon in mon osd; do
    install -D -m 644 /dev/stdin "$root/usr/lib/systemd/system/ceph-$daemon@.service.d/regrow.conf" <<UNIT
[Service]
Environment=CEPH_ARGS=--default-osd-erasure-code-plugins=$stock,regrow
UNIT
done
mkdir "$root/DEBIAN"
for script in postinst postrm; do
    install /dev/stdin "$root/DEBIAN/$script" <<'SCRIPT'
#!/bin/sh
[ ! -d /run/systemd/system ] || systemctl daemon-reload
SCRIPT
done
touch "$work/debian/control"
libraries=$(cd "$work" && dpkg-shlibdeps -O --warnings=0 "$root$folder/libec_regrow.so")

# Protected, since an upgrade of Ceph alone would otherwise remove it, and OSDs abort without it.
cat >"$root/DEBIAN/control" <<CONTROL
Package: $name
Version: $version+ceph$(echo "$ceph" | tr -- -_ ..)
Architecture: $(dpkg --print-architecture)
Maintainer: The regrow maintainers
Section: admin
Priority: optional
Protected: yes
Depends: $tie, ${libraries#shlibs:Depends=}
Description: erasure codes with cheap repair for Ceph $ceph
 The regrow plugin rebuilds lost shards from a fraction of the usual network
 traffic. It also serves pools that the clay, isa and jerasure plugins wrote.
CONTROL
dpkg-deb --root-owner-group --build "$root" "$output"
