# shellcheck shell=bash
need_apt libisal2 libjerasure2 ceph-osd
need_conda isa-l 'isa-l>=2.32'

cargo test --locked -p regrow-peers
