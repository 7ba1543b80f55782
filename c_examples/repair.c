/* Encodes a file, loses a shard, repairs it, and prints the bytes that the helpers sent.
 *
 *     repair [FILE]      FILE defaults to this program's own executable
 *
 * One process plays every node here. In a store, each shard lives on a machine of its own, and
 * only the payloads cross the network.
 */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <regrow.h>

enum { DATA_SHARDS = 10, PARITY_SHARDS = 4, SHARDS = DATA_SHARDS + PARITY_SHARDS, LOST_SHARD = 3 };

static const char *const PROFILES[] = {
    "rs k=10 m=4",                 /* Reed-Solomon, byte for byte as ISA-L stores it */
    "long k=10 m=4 sub_chunks=16", /* array codes for new data, at the same storage cost */
    "long k=10 m=4 sub_chunks=64",
};

static void fail(const char *what, const char *why)
{
    fprintf(stderr, "repair: %s: %s\n", what, why);
    exit(EXIT_FAILURE);
}

static void check(const regrow_ctx *ctx, regrow_status status)
{
    if (status != REGROW_OK)
        fail("regrow", regrow_ctx_error(ctx));
}

/* Zeroed memory. The spare item keeps a count of 0 from looking like a failure. */
static void *allocate(size_t count, size_t item_bytes)
{
    void *memory = calloc(count + 1, item_bytes);
    if (!memory)
        fail("calloc", "out of memory");
    return memory;
}

/* Reads to the end without seeking, so that a pipe works too. */
static uint8_t *read_file(const char *path, size_t *file_bytes)
{
    FILE *file = fopen(path, "rb");
    if (!file)
        fail(path, strerror(errno));

    uint8_t *bytes = NULL;
    size_t used = 0;
    for (size_t room = 65536; !feof(file); room *= 2) {
        bytes = realloc(bytes, room);
        if (!bytes)
            fail(path, "too large for memory");
        used += fread(bytes + used, 1, room - used, file);
        if (ferror(file))
            fail(path, strerror(errno));
    }
    fclose(file);
    *file_bytes = used;
    return bytes;
}

/* Returns the shards, one after another: the file, padded with zeros, and then the parity. */
static uint8_t *encode(regrow_ctx *ctx, const regrow_code *code, const uint8_t *file,
                       size_t file_bytes, size_t shard_bytes)
{
    uint8_t *stripe = allocate(SHARDS, shard_bytes);
    memcpy(stripe, file, file_bytes);

    regrow_in data[DATA_SHARDS];
    regrow_out parity[PARITY_SHARDS];
    for (size_t i = 0; i < DATA_SHARDS; i++)
        data[i] = (regrow_in){stripe + i * shard_bytes, shard_bytes};
    for (size_t i = 0; i < PARITY_SHARDS; i++)
        parity[i] = (regrow_out){stripe + (DATA_SHARDS + i) * shard_bytes, shard_bytes};
    check(ctx, regrow_encode(ctx, code, data, DATA_SHARDS, parity, PARITY_SHARDS));
    return stripe;
}

/* A helper's part: reads the planned ranges of its shard, and returns the payload to send. */
static uint8_t *help(regrow_ctx *ctx, const regrow_plan *plan, const regrow_window *window,
                     const regrow_helper_info *helper, const uint8_t *shard)
{
    size_t range_count;
    regrow_range *ranges = allocate(helper->range_count, sizeof *ranges);
    check(ctx, regrow_plan_ranges(ctx, plan, helper->shard, window, 0, ranges, helper->range_count,
                                  &range_count));

    uint8_t *read = allocate(helper->read_bytes, 1);
    size_t filled = 0;
    for (size_t i = 0; i < range_count; i++) {
        memcpy(read + filled, shard + ranges[i].offset, ranges[i].len); /* in a store, pread */
        filled += ranges[i].len;
    }
    free(ranges);
    if (!helper->must_compute)
        return read;

    uint8_t *payload = allocate(helper->send_bytes, 1);
    check(ctx, regrow_helper_compute(ctx, plan, helper->shard, window, (regrow_in){read, filled},
                                     (regrow_out){payload, helper->send_bytes}));
    free(read);
    return payload;
}

/* Rebuilds the lost shard in place from the other shards' payloads. Returns the bytes sent. */
static size_t repair(regrow_ctx *ctx, const regrow_code *code, uint8_t *stripe, size_t shard_bytes)
{
    const uint32_t lost = LOST_SHARD;
    const regrow_request request = {.size = sizeof request, .lost = &lost, .lost_count = 1};
    regrow_plan *plan;
    check(ctx, regrow_plan_new(ctx, code, &request, &plan));

    const regrow_window whole = {shard_bytes, 0, REGROW_TO_END};
    const size_t helper_count = regrow_plan_helper_count(plan);
    regrow_in payloads[SHARDS];
    size_t sent_bytes = 0;
    for (size_t i = 0; i < helper_count; i++) {
        regrow_helper_info helper = {.size = sizeof helper};
        check(ctx, regrow_plan_helper(ctx, plan, i, &whole, &helper));
        payloads[i].ptr = help(ctx, plan, &whole, &helper, stripe + helper.shard * shard_bytes);
        payloads[i].len = helper.send_bytes;
        sent_bytes += helper.send_bytes;
    }

    const regrow_out rebuilt = {stripe + lost * shard_bytes, shard_bytes};
    check(ctx, regrow_rebuild(ctx, plan, &whole, payloads, helper_count, &rebuilt, 1));

    for (size_t i = 0; i < helper_count; i++)
        free((void *)payloads[i].ptr);
    regrow_plan_free(plan);
    return sent_bytes;
}

static void try_profile(regrow_ctx *ctx, const char *profile, const uint8_t *file,
                        size_t file_bytes)
{
    regrow_code *code;
    regrow_code_info info = {.size = sizeof info};
    check(ctx, regrow_code_new(ctx, profile, &code));
    check(ctx, regrow_code_get_info(ctx, code, &info));

    /* A shard's length is a multiple of the number of sub-chunks. */
    const size_t unit = DATA_SHARDS * info.sub_chunks;
    const size_t shard_bytes = (file_bytes + unit - 1) / unit * info.sub_chunks;
    uint8_t *stripe = encode(ctx, code, file, file_bytes, shard_bytes);

    /* Lose a shard, keeping a copy to compare with. */
    uint8_t *lost = stripe + LOST_SHARD * shard_bytes;
    uint8_t *original = memcpy(allocate(shard_bytes, 1), lost, shard_bytes);
    memset(lost, 0xff, shard_bytes);

    const size_t sent_bytes = repair(ctx, code, stripe, shard_bytes);
    if (memcmp(lost, original, shard_bytes) != 0)
        fail(profile, "the rebuilt shard differs from the lost one");
    printf("%-28s %12zu %12zu %15zu\n", profile, shard_bytes, sent_bytes,
           DATA_SHARDS * shard_bytes);

    free(original);
    free(stripe);
    regrow_code_free(code);
}

int main(int argc, char **argv)
{
    if (argc > 2) {
        fprintf(stderr, "usage: repair [FILE]\n");
        return 2;
    }
#ifdef __linux__
    const char *path = argc == 2 ? argv[1] : "/proc/self/exe";
#else
    const char *path = argv[argc - 1];
#endif
    size_t file_bytes;
    uint8_t *file = read_file(path, &file_bytes);

    regrow_ctx *ctx;
    if (regrow_ctx_new(&ctx) != REGROW_OK)
        fail("regrow", "out of memory");

    printf("%s: %zu bytes. Losing shard %d of %d; the kernel is %s.\n\n", argv[argc - 1],
           file_bytes, LOST_SHARD, SHARDS, regrow_kernel_name());
    printf("%-28s %12s %12s %15s\n", "profile", "shard bytes", "bytes sent", "plain decoding");
    for (size_t i = 0; i < sizeof PROFILES / sizeof *PROFILES; i++)
        try_profile(ctx, PROFILES[i], file, file_bytes);
    printf("\nEach rebuilt shard is identical to the lost one.\n");

    regrow_ctx_free(ctx);
    free(file);
    return EXIT_SUCCESS;
}
