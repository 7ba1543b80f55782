# shellcheck shell=bash
# after: cmake
# The C harnesses under memory checkers. Valgrind sees every access, but runs no AVX-512 or GFNI.
# AddressSanitizer runs every kernel, but inside the library, which is not instrumented, it sees
# only calls to libc. tests/c/guard_pages.c covers what both miss.
need_apt gcc valgrind

build=$CARGO_TARGET_DIR/cmake
work=$REGROW_STAGE/memory
[[ -f $build/libregrow.so ]] || fail "$build/libregrow.so is missing; run the cmake step first"
mkdir -p "$work"
export LD_LIBRARY_PATH=$build

compile=(cc -std=c99 -pedantic -Wall -Wextra -Werror -g -O1 -pthread -I include)
# tests/c/allocations.c needs its own malloc, which Valgrind would otherwise replace.
memcheck=(valgrind -q --error-exitcode=1 --leak-check=full --show-leak-kinds=all
    --errors-for-leak-kinds=all --soname-synonyms=somalloc=nouserintercepts)

passes_or_skips() {
    "$@" || (($? == 77)) || fail "failed: $*"
}

for source in tests/c/*.c; do
    name=$(basename "$source" .c)
    echo "$name, after $SECONDS s"
    "${compile[@]}" "$source" -L "$build" -lregrow -o "$work/$name"
    "${compile[@]}" -fsanitize=address "$source" -L "$build" -lregrow -o "$work/$name-asan"
    arguments=()
    [[ $name != guard_pages ]] || arguments=(97) # ctest has run it at every length.
    passes_or_skips "${memcheck[@]}" "$work/$name" "${arguments[@]}"
    passes_or_skips "$work/$name-asan" "${arguments[@]}"
done

"${compile[@]}" tests/c/standalone/unload.c -ldl -o "$work/unload"
# The allocator's count of bytes in use includes its per-thread caches, unless they are off.
GLIBC_TUNABLES=glibc.malloc.tcache_count=0 "$work/unload" "$build/libregrow.so" 20
"${memcheck[@]}" --suppressions=tests/c/standalone/loader.supp \
    "$work/unload" "$build/libregrow.so" 2
