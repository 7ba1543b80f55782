# shellcheck shell=bash
need_apt shellcheck

git ls-files -z --cached --others --exclude-standard .ci/run '*.sh' | xargs -0 shellcheck
