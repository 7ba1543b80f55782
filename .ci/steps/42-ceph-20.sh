# shellcheck shell=bash
# after: test cmake ceph-18
need_apt mmdebstrap
need_command

# The upgrade starts from this one.
bash integrations/ceph/in_release.sh 18.2 true
bash integrations/ceph/in_release.sh 20.2 bash .ci/ceph.sh
bash integrations/ceph/in_release.sh 20.2 python3 -B integrations/ceph/tests/differential.py \
    "$CARGO_TARGET_DIR/ceph-20/integrations/ceph" "$REGROW"
