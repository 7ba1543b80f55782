# shellcheck shell=bash
need_apt python3-venv

tools=$PWD/target/tools/python
[[ -x $tools/bin/pip ]] || /usr/bin/python3 -m venv "$tools"
"$tools/bin/pip" install --quiet --disable-pip-version-check ruff==0.17.8 mypy==2.5.0 \
    hatchling==1.33.0 types-cffi==2.1.0.20261217

"$tools/bin/ruff" check --no-cache .
mapfile -t files < <(git ls-files --cached --others --exclude-standard '*.py')
"$tools/bin/ruff" format --no-cache --check "${files[@]}"

mapfile -t sources < <(printf '%s\n' "${files[@]}" | grep -Ev '(^|/)(tests/|test_)')
"$tools/bin/mypy" --strict --cache-dir "$tools/cache" "${sources[@]}"
