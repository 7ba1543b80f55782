# shellcheck shell=bash
# The environment and functions that every step has.

# One target directory for every step, CMake's included, so that dependencies are built once.
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$PWD/target}
export CARGO_INCREMENTAL=0 CARGO_PROFILE_DEV_DEBUG=false
# Makes warnings in C and C++ errors, in CMake's builds and in `cargo test`.
export REGROW_WERROR=1
REGROW_SHARED=$(realpath -m "${REGROW_SHARED:-../shared}")
export REGROW_SHARED
# Where packages are installed and tried, away from the checkout. .ci/run makes and removes it.
export REGROW_STAGE
mkdir -p "$REGROW_STAGE/interop"

fail() {
    echo "$*" >&2
    exit 1
}

# alone NAME COMMAND...: runs the command while no other step runs one under this name.
alone() {
    flock "$REGROW_STAGE/$1.lock" "${@:2}"
}

# need_apt PACKAGE...: installs those of the Debian packages that are missing.
need_apt() {
    local package missing=()
    for package in "$@"; do
        if [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) != installed ]]; then
            missing+=("$package")
        fi
    done
    ((${#missing[@]} > 0)) || return 0
    alone apt apt-get update -qq
    DEBIAN_FRONTEND=noninteractive alone apt apt-get install -y -qq --no-install-recommends \
        -o DPkg::Lock::Timeout=120 "${missing[@]}"
}

# need_conda NAME SPEC...: makes target/tools/NAME hold these conda-forge packages.
need_conda() {
    local prefix=$PWD/target/tools/$1
    shift
    if [[ -f $prefix/.specs && $(<"$prefix/.specs") == "$*" ]]; then
        return 0
    fi
    command -v micromamba >/dev/null || fail "micromamba is needed to install $* from conda-forge"
    rm -rf "$prefix"
    alone conda micromamba create -y -q -p "$prefix" -c conda-forge "$@"
    echo "$*" >"$prefix/.specs"
}

# need_command: builds $REGROW, the command, as `cargo test` does, which spares a build of the crate.
export REGROW=$CARGO_TARGET_DIR/debug/regrow
need_command() {
    cargo test --locked --quiet --test cli --no-run
}

# lightly_optimised FOLDER: builds there, much sooner, for steps that test something other than the
# library's own logic.
lightly_optimised() {
    export CARGO_TARGET_DIR=$CARGO_TARGET_DIR/$1 CARGO_PROFILE_DEV_OPT_LEVEL=1
    export CARGO_PROFILE_DEV_DEBUG_ASSERTIONS=false
}

# need_prefix: installs the C library in $REGROW_STAGE/prefix, and lets programs find it there.
# It is installed elsewhere and then moved, which shows that the prefix is relocatable.
need_prefix() {
    local prefix=$REGROW_STAGE/prefix build=$CARGO_TARGET_DIR/cmake
    need_apt cmake make g++ pkg-config
    if [[ ! -d $prefix ]]; then
        cmake -B "$build"
        cmake --build "$build" --target regrow regrow_static
        cmake --install "$build" --prefix "$prefix.before"
        mv "$prefix.before" "$prefix"
    fi
    export PKG_CONFIG_PATH=$prefix/lib/pkgconfig LD_LIBRARY_PATH=$prefix/lib
}
