# shellcheck shell=bash
# The Python package, as its users get it: from a wheel, and from a git URL.
need_apt python3-venv git

source=$PWD/bindings/python
url="git+file://$PWD@$(git rev-parse HEAD)#subdirectory=bindings/python"
export PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_QUIET=1 PYTHONDONTWRITEBYTECODE=1
mkdir "$REGROW_STAGE/python"
cd "$REGROW_STAGE/python" || exit

/usr/bin/python3 -m venv from-wheel
from-wheel/bin/pip wheel --no-deps --wheel-dir dist "$source"
from-wheel/bin/pip install dist/regrow-*-py3-none-linux_*.whl pytest

/usr/bin/python3 -m venv from-git
from-git/bin/pip install "$url" pytest

for venv in from-wheel from-git; do
    "$venv/bin/python" "$source/examples/repair.py"
    "$venv/bin/pytest" -q -p no:cacheprovider "$source/tests"
done
from-wheel/bin/python "$source/benchmarks/ratios.py"

{
    echo "#!$PWD/from-wheel/bin/python"
    cat "$source/tests/interop.py"
} >"$REGROW_STAGE/interop/python"
chmod +x "$REGROW_STAGE/interop/python"
