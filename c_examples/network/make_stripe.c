/* Writes one stripe of arbitrary data as the files DIRECTORY/0, DIRECTORY/1 and so on. */
#include "common.h"

static void fill(regrow_out shard, uint64_t seed)
{
    for (size_t i = 0; i < shard.len; i++) {
        seed = seed * 6364136223846793005u + 1442695040888963407u;
        shard.ptr[i] = (uint8_t)(seed >> 56);
    }
}

static void write_shard(const char *directory, size_t number, regrow_out shard)
{
    char path[4096];
    require(snprintf(path, sizeof path, "%s/%zu", directory, number) < (int)sizeof path,
            "the directory's name is too long");
    const int fd = open(path, O_WRONLY | O_CREAT | O_EXCL, 0666);
    require_os(fd >= 0, path);
    FILE *file = fdopen(fd, "wb");
    require_os(file && fwrite(shard.ptr, 1, shard.len, file) == shard.len && fclose(file) == 0, path);
}

int main(int argc, char **argv)
{
    require(argc == 4, "usage: make_stripe PROFILE SHARD_BYTES DIRECTORY");
    const size_t shard_bytes = parse_number("SHARD_BYTES", argv[2], 0, SIZE_MAX / MAX_SHARDS);
    regrow_ctx *ctx;
    regrow_code *code;
    regrow_code_info shape = {.size = sizeof shape};
    require(regrow_ctx_new(&ctx) == REGROW_OK, "out of memory");
    check(ctx, regrow_code_new(ctx, argv[1], &code));
    check(ctx, regrow_code_get_info(ctx, code, &shape));

    const size_t k = shape.data_shards, m = shape.parity_shards;
    regrow_in data[MAX_SHARDS];
    regrow_out shards[MAX_SHARDS];
    for (size_t i = 0; i < k + m; i++) {
        shards[i] = (regrow_out){allocate(shard_bytes), shard_bytes};
        if (i < k) {
            fill(shards[i], i);
            data[i] = (regrow_in){shards[i].ptr, shard_bytes};
        }
    }
    check(ctx, regrow_encode(ctx, code, data, k, shards + k, m));
    for (size_t i = 0; i < k + m; i++) {
        write_shard(argv[3], i, shards[i]);
        free(shards[i].ptr);
    }
    regrow_code_free(code);
    regrow_ctx_free(ctx);
    return EXIT_SUCCESS;
}
