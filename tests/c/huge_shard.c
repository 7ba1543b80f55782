/* Shards whose length fits neither an int nor 32 bits give the right bytes, in little memory.
 *
 * The data is zero but for an island at the end of each sub-chunk. Codes are linear and work on
 * each position alone, so an output is zero too, but for islands equal to a small stripe's shard.
 * Its zeros all land in one small file, which is mapped over and over.
 *
 * Touching so many pages takes most of a minute, so this runs only with REGROW_TEST_HUGE=1. */
#include "harness.h"

#include <sys/mman.h>
#include <unistd.h>

#if SIZE_MAX > UINT32_MAX
enum { ISLAND_BYTES = 5003, SINK_BYTES = 4 << 20, MOST_SHARDS = 4 };

static const size_t ZERO_BYTES = (size_t)1 << 32; /* in each shard */

typedef struct {
    stripe small; /* the islands, joined */
    size_t sub_chunk_bytes, shard_bytes;
    int sink_file;
    uint8_t *sink;
} layout;

static uint8_t *island(const layout *l, uint8_t *shard, size_t sub_chunk)
{
    return shard + (sub_chunk + 1) * l->sub_chunk_bytes - ISLAND_BYTES;
}

/* Zeros that take no memory, and writable islands: copies of `islands`, or else unwritten. */
static uint8_t *map_shard(const layout *l, const uint8_t *islands)
{
    const uintptr_t page_bytes = (uintptr_t)sysconf(_SC_PAGESIZE);
    uint8_t *shard = mmap(NULL, l->shard_bytes, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(shard != MAP_FAILED);
#ifdef MADV_HUGEPAGE
    madvise(shard, l->shard_bytes, MADV_HUGEPAGE); /* Only a hint, which saves page faults. */
#endif
    for (size_t at = 0; !islands && at < ZERO_BYTES; at += SINK_BYTES)
        CHECK(mmap(shard + at, SINK_BYTES, PROT_READ | PROT_WRITE,
                   MAP_SHARED | MAP_FIXED | MAP_POPULATE, l->sink_file, 0) != MAP_FAILED);

    for (size_t i = 0; i < l->small.sub_chunks; i++) {
        /* The last island's pages also cover what the sink leaves of the shard. */
        uint8_t *start = island(l, shard, i);
        const size_t before = i * ISLAND_BYTES + (uintptr_t)(start - i * ISLAND_BYTES) % page_bytes;
        CHECK(mmap(start - before, before + ISLAND_BYTES, PROT_READ | PROT_WRITE,
                   MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) != MAP_FAILED);
        if (islands)
            memcpy(start, islands + i * ISLAND_BYTES, ISLAND_BYTES);
        else
            memset(start, UNWRITTEN, ISLAND_BYTES);
    }
    return shard;
}

/* Checks that an output is shard number `shard`, and makes its islands unwritten again. */
static void check_output(const layout *l, uint8_t *output, size_t shard)
{
    CHECK(all_bytes_are(l->sink, SINK_BYTES, 0));
    for (size_t i = 0; i < l->small.sub_chunks; i++) {
        const uint8_t *expected = l->small.in[shard].ptr + i * ISLAND_BYTES;
        CHECK(same_bytes(island(l, output, i), expected, ISLAND_BYTES));
        memset(island(l, output, i), UNWRITTEN, ISLAND_BYTES);
    }
}

static void check_profile(regrow_ctx *ctx, const char *profile, int sink_file, uint8_t *sink)
{
    regrow_code *code = new_code(ctx, profile);
    layout l = {new_stripe(ctx, code, ISLAND_BYTES), 0, 0, sink_file, sink};
    const size_t k = l.small.k, m = l.small.m;
    l.shard_bytes = ZERO_BYTES + l.small.shard_bytes;
    l.sub_chunk_bytes = l.shard_bytes / l.small.sub_chunks;

    regrow_in shards[MOST_SHARDS] = {{NULL, 0}}, payloads[MOST_SHARDS] = {{NULL, 0}};
    regrow_out outputs[MOST_SHARDS] = {{NULL, 0}};
    for (size_t i = 0; i < k + m; i++)
        shards[i] = (regrow_in){map_shard(&l, l.small.in[i].ptr), l.shard_bytes};
    for (size_t i = 0; i < m; i++)
        outputs[i] = (regrow_out){map_shard(&l, NULL), l.shard_bytes};

    memset(sink, UNWRITTEN, SINK_BYTES);
    OK(regrow_encode(ctx, code, shards, k, outputs, m));
    for (size_t i = 0; i < m; i++)
        check_output(&l, outputs[i].ptr, k + i);

    const uint32_t lost = 0;
    const regrow_window whole = {l.shard_bytes, 0, REGROW_TO_END};
    regrow_plan *plan = new_plan(ctx, code, &lost, 1, REGROW_PLAN_TRANSFER_ONLY);
    const size_t helper_count = regrow_plan_helper_count(plan);
    for (size_t i = 0; i < helper_count; i++) {
        const regrow_helper_info helper = helper_info(ctx, plan, i, &whole);
        regrow_range range;
        size_t count;
        OK(regrow_plan_ranges(ctx, plan, helper.shard, &whole, 0, &range, 1, &count));
        CHECK(count == 1 && range.len == helper.send_bytes);
        payloads[i] = (regrow_in){shards[helper.shard].ptr + range.offset, range.len};
    }
    memset(sink, UNWRITTEN, SINK_BYTES);
    OK(regrow_rebuild(ctx, plan, &whole, payloads, helper_count, outputs, 1));
    check_output(&l, outputs[0].ptr, lost);

    for (size_t i = 0; i < k + m; i++)
        CHECK(munmap((void *)shards[i].ptr, l.shard_bytes) == 0);
    for (size_t i = 0; i < m; i++)
        CHECK(munmap(outputs[i].ptr, l.shard_bytes) == 0);
    free_stripe(&l.small);
    regrow_plan_free(plan);
    regrow_code_free(code);
}

int main(void)
{
    const char *wanted = getenv("REGROW_TEST_HUGE");
    if (!wanted || strcmp(wanted, "1") != 0) {
        puts("skipped: set REGROW_TEST_HUGE=1 to run this");
        return EXIT_SKIPPED;
    }

    FILE *file = tmpfile();
    CHECK(file && ftruncate(fileno(file), SINK_BYTES) == 0);
    uint8_t *sink = mmap(NULL, SINK_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, fileno(file), 0);
    CHECK(sink != MAP_FAILED);

    regrow_ctx *ctx = new_ctx();
    check_profile(ctx, "rs k=2 m=1", fileno(file), sink);
    check_profile(ctx, "long k=2 m=2 sub_chunks=2", fileno(file), sink);
    regrow_ctx_free(ctx);
    fclose(file);
    return 0;
}
#else
int main(void)
{
    puts("skipped: this needs 64-bit addresses");
    return EXIT_SKIPPED;
}
#endif
