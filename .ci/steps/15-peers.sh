# shellcheck shell=bash
need_apt libisal2 libjerasure2 ceph-osd
need_conda isa-l 'isa-l>=2.32'

# With both packages selected, here and in the step seaweedfs, the library is built once.
lightly_optimised light
cargo test --locked -p regrow-peers -p regrow-seaweedfs

if [[ -d $REGROW_SHARED/vectors ]]; then
    cargo test --locked -p regrow-peers -p regrow-seaweedfs --test vectors -- --ignored
else
    echo "skipped the recorded sums of Ceph and Hadoop: REGROW_SHARED names no folder that has them"
fi
