# shellcheck shell=bash
# The plugin that the cmake step built, in real clusters on loopback.
need_apt ceph-mon ceph-osd ceph-base python3-rados

plugin=$CARGO_TARGET_DIR/cmake/integrations/ceph/libec_regrow.so
[[ -f $plugin ]] || fail "$plugin is missing; run the cmake step first"

# /tmp may be in memory, where the kernel counts no disk reads.
TMPDIR=/var/tmp integrations/ceph/cluster/run.py "$plugin"
