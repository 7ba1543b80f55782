# shellcheck shell=bash
# after: cmake
# Every build type with both compilers, since each level of optimisation has warnings of its own.
# Cargo has built the library for the cmake step. Each compiler keeps one tree, so that a new build
# type compiles only the C and C++ again.
need_apt cmake ninja-build g++ clang

for compilers in gcc:g++ clang:clang++; do
    build=$REGROW_STAGE/build-types-${compilers%:*}
    for type in "" Debug Release RelWithDebInfo MinSizeRel; do
        echo "${compilers%:*}, ${type:-no build type}"
        cmake -B "$build" -G Ninja --log-level=WARNING -DCMAKE_BUILD_TYPE="$type" \
            -DCMAKE_C_COMPILER="${compilers%:*}" -DCMAKE_CXX_COMPILER="${compilers#*:}"
        cmake --build "$build" --parallel "$(nproc)" -- --quiet
        ctest --test-dir "$build" --output-on-failure --no-tests=error -R 'round_trip|exports'
    done
done
