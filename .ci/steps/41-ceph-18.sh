# shellcheck shell=bash
# after: cmake
need_apt mmdebstrap

bash integrations/ceph/in_release.sh 18.2 bash .ci/ceph.sh recovery takeover-by-profile read-error
