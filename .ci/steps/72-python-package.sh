# shellcheck shell=bash
# The Python package, as its users get it: from the release's wheel and sdist, and from a git URL.
need_apt python3-venv git

source=$PWD/bindings/python
url="git+file://$PWD@$(git rev-parse HEAD)#subdirectory=bindings/python"
export PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_QUIET=1 PYTHONDONTWRITEBYTECODE=1
bash tools/release.sh "$REGROW_STAGE/python/dist" source python
cd "$REGROW_STAGE/python" || exit

for venv in from-wheel from-sdist from-git; do
    /usr/bin/python3 -m venv "$venv"
done
from-wheel/bin/pip install dist/regrow-*manylinux_2_17_x86_64*.whl pytest zfec pyeclib
from-wheel/bin/python -c 'import pyeclib.ec_iface, zfec'
# These are the same library again, so they are left unoptimised.
export CARGO_TARGET_DIR=$CARGO_TARGET_DIR/pip CARGO_PROFILE_RELEASE_OPT_LEVEL=0
from-sdist/bin/pip install dist/regrow-*[0-9].tar.gz
from-git/bin/pip install "$url"

for venv in from-wheel from-sdist from-git; do
    "$venv/bin/python" "$source/examples/repair.py"
done
from-wheel/bin/pytest -q -p no:cacheprovider "$source/tests"
from-wheel/bin/python "$source/benchmarks/ratios.py"

{
    echo "#!$PWD/from-wheel/bin/python"
    cat "$source/tests/interop.py"
} >"$REGROW_STAGE/interop/python"
chmod +x "$REGROW_STAGE/interop/python"
