# shellcheck shell=bash
# after: cmake
# The C library, as its users get it: installed, as a Debian package, and inside their own build.
need_prefix
need_apt dpkg-dev file clang lld mold

consumer=$REGROW_STAGE/consumer
cp -r tests/consumers/cmake "$consumer"
cp c_examples/repair.c "$consumer"

# build NAME OPTION...: builds the consumer with these CMake options, and runs a repair.
build() {
    cmake -S "$consumer" -B "$consumer/$1" "${@:2}"
    cmake --build "$consumer/$1" --parallel "$(nproc)"
    "$consumer/$1/repair_static"
}
build installed -DCMAKE_PREFIX_PATH="$REGROW_STAGE/prefix"
cp "$consumer/installed/interop" "$REGROW_STAGE/interop/c++"
build subdirectory -DREGROW_SOURCE="$PWD"
for linker in lld mold; do
    CC=clang CXX=clang++ LDFLAGS=-fuse-ld=$linker build "$linker" -DREGROW_SOURCE="$PWD"
done
# The dev profile at level 0 is the quickest way through one more build of the crate.
CARGO_TARGET_DIR=$CARGO_TARGET_DIR/unoptimised CARGO_PROFILE_DEV_OPT_LEVEL=0 build fetched \
    -DREGROW_URL="file://$PWD" -DREGROW_COMMIT="$(git rev-parse HEAD)" -DREGROW_CARGO_PROFILE=dev

read -ra flags < <(pkg-config --cflags --libs regrow)
cc -Wall -Wextra -Werror "$consumer/repair.c" "${flags[@]}" -o "$consumer/shared"
"$consumer/shared"
[[ $(readelf -d "$consumer/shared") == *'[libregrow.so.0]'* ]] || fail "the SONAME is not libregrow.so.0"
read -ra flags < <(pkg-config --static --cflags --libs regrow)
cc -static "$consumer/repair.c" "${flags[@]}" -o "$consumer/static"
"$consumer/static"

cpack --config "$CARGO_TARGET_DIR/cmake/CPackConfig.cmake" -B "$REGROW_STAGE/deb"
dpkg-deb --extract "$REGROW_STAGE"/deb/libregrow_*.deb "$REGROW_STAGE/deb/root"
build debian -DCMAKE_PREFIX_PATH="$REGROW_STAGE/deb/root/usr"
