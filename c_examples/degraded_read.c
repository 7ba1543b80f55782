/* Serves byte ranges of a lost shard, fetching only what each depends on. */
#include "example.h"

static const uint32_t LOST = 3;

/* Reads a range into `answer`. Returns the bytes sent. */
static size_t read_range(const store *s, regrow_cache *cache, regrow_range range, regrow_out answer)
{
    regrow_ctx *ctx = s->ctx;
    const regrow_request request = {.size = sizeof request, .lost = &LOST, .lost_count = 1};
    regrow_read *read;
    regrow_read_info info = {.size = sizeof info};
    check(ctx, regrow_read_new(ctx, s->code, cache, &request, SHARD_BYTES, range, &read));
    check(ctx, regrow_read_get_info(ctx, read, &info));

    /* Helpers serve each part as they would any repair. */
    regrow_in payloads[REGROW_MAX_PARTS * SHARDS];
    size_t count = 0, sent_bytes = 0;
    for (size_t i = 0; i < info.part_count; i++) {
        regrow_window window;
        regrow_plan *plan;
        check(ctx, regrow_read_part(ctx, read, i, &window, &plan));
        sent_bytes += fetch(s, plan, &window, payloads + count);
        count += regrow_plan_helper_count(plan);
        regrow_plan_free(plan);
    }

    check(ctx, regrow_read_rebuild(ctx, read, payloads, count, &answer, 1));
    for (size_t i = 0; i < count; i++)
        free((void *)payloads[i].ptr);
    regrow_read_free(read);
    return sent_bytes;
}

int main(void)
{
    const store s = open_store("long k=10 m=4 sub_chunks=16");
    regrow_cache *cache;
    check(s.ctx, regrow_cache_new(s.ctx, 16 << 20, &cache));

    /* The first crosses from one sub-chunk into the next, and the second finds its plan cached. */
    const regrow_range wanted[] = {{8000, 1000}, {9000, 200}, {1234, 60000}};
    for (size_t i = 0; i < sizeof wanted / sizeof *wanted; i++) {
        const regrow_out answer = allocate(wanted[i].len);
        const size_t sent_bytes = read_range(&s, cache, wanted[i], answer);
        require(memcmp(answer.ptr, s.in[LOST].ptr + wanted[i].offset, answer.len) == 0,
                "the bytes read differ from the lost ones");
        printf("reading %zu bytes fetched %zu\n", answer.len, sent_bytes);
        free(answer.ptr);
    }

    regrow_cache_info info = {.size = sizeof info};
    check(s.ctx, regrow_cache_get_info(s.ctx, cache, &info));
    printf("the cache holds %" PRIu64 " plans in %" PRIu64 " bytes, and had %" PRIu64 " hits\n",
           info.plan_count, info.memory_bytes, info.hits);

    regrow_cache_free(cache);
    close_store(&s);
    return EXIT_SUCCESS;
}
