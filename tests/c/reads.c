/* A degraded read gives its range in order, with or without a cache, and refuses bad input. */
#include "harness.h"

enum { MAX_PAYLOADS = REGROW_MAX_PARTS * MAX_SHARDS };

#define INVALID(call, ...) REFUSED(call, REGROW_INVALID_ARGUMENT, __VA_ARGS__)
#define BAD_LENGTH(call, ...) REFUSED(call, REGROW_BAD_LENGTH, __VA_ARGS__)

static regrow_ctx *ctx;
static const uint32_t LOST[] = {3, 0};

static regrow_request request_for(size_t lost_count)
{
    return (regrow_request){.size = sizeof(regrow_request), .lost = LOST, .lost_count = lost_count};
}

static regrow_cache_info cache_info(const regrow_cache *cache)
{
    regrow_cache_info info = {.size = sizeof info};
    OK(regrow_cache_get_info(ctx, cache, &info));
    CHECK(info.memory_bytes <= info.limit_bytes);
    return info;
}

/* Makes every payload, and compares their number and length with what the read reports. */
static size_t fetch(const regrow_read *read, const stripe *s, regrow_in *payloads)
{
    regrow_read_info info = {.size = sizeof info};
    OK(regrow_read_get_info(ctx, read, &info));
    size_t count = 0, sent_bytes = 0;
    for (size_t i = 0; i < info.part_count; i++) {
        regrow_window window;
        regrow_plan *plan;
        OK(regrow_read_part(ctx, read, i, &window, &plan));
        for (size_t j = 0; j < regrow_plan_helper_count(plan); j++, count++) {
            payloads[count] = make_payload(ctx, plan, s, j, &window);
            sent_bytes += payloads[count].len;
        }
        regrow_plan_free(plan);
    }
    CHECK(info.payload_count == count && info.totals.send_bytes == sent_bytes);
    return count;
}

static void free_all(const regrow_in *payloads, size_t count)
{
    for (size_t i = 0; i < count; i++)
        free((void *)payloads[i].ptr);
}

/* Serves a read and frees it. Returns the number of payloads. */
static size_t serve(regrow_read *read, const stripe *s, size_t lost_count, regrow_range range)
{
    regrow_in payloads[MAX_PAYLOADS];
    regrow_out outputs[COUNT(LOST)];
    const size_t count = fetch(read, s, payloads);
    for (size_t i = 0; i < lost_count; i++)
        outputs[i] = (regrow_out){allocate(range.len), range.len};
    OK(regrow_read_rebuild(ctx, read, payloads, count, outputs, lost_count));
    for (size_t i = 0; i < lost_count; i++) {
        CHECK(same_bytes(outputs[i].ptr, s->in[LOST[i]].ptr + range.offset, range.len));
        free(outputs[i].ptr);
    }
    free_all(payloads, count);
    regrow_read_free(read);
    return count;
}

static void ranges_of(const char *profile, regrow_cache *cache)
{
    regrow_code *code = new_code(ctx, profile);
    const stripe s = new_stripe(ctx, code, 101);
    const uint64_t len = s.shard_bytes;
    const regrow_range ranges[] = {{0, 0}, {len, 0}, {7, 1}, {len / 2 - 5, 9}, {3, len - 9}, {0, len}};
    for (size_t lost_count = 1; lost_count <= COUNT(LOST); lost_count++) {
        for (size_t i = 0; i < COUNT(ranges); i++) {
            const regrow_request request = request_for(lost_count);
            regrow_read *read;
            OK(regrow_read_new(ctx, code, cache, &request, len, ranges[i], &read));
            serve(read, &s, lost_count, ranges[i]);
        }
    }
    free_stripe(&s);
    regrow_code_free(code);
}

/* The read also outlives its code and its cache. */
static void more_payloads_than_a_stripe_has_shards(void)
{
    regrow_code *code = new_code(ctx, "diagonal k=130 m=2 sub_chunks=2");
    const stripe s = new_stripe(ctx, code, 10);
    const regrow_range range = {7, 6};
    const regrow_request request = request_for(2);
    regrow_cache *cache;
    regrow_read *read;
    OK(regrow_cache_new(ctx, UINT64_MAX, &cache));
    OK(regrow_read_new(ctx, code, cache, &request, s.shard_bytes, range, &read));
    regrow_cache_free(cache);
    regrow_code_free(code);
    CHECK(serve(read, &s, 2, range) > MAX_SHARDS);
    free_stripe(&s);
}

/* A cached plan is the one that regrow_plan_new gives, and outlives the cache. */
static void whole_plans(void)
{
    regrow_code *code = new_code(ctx, "clay k=4 m=2");
    const stripe s = new_stripe(ctx, code, 10);
    regrow_request request = request_for(1);
    regrow_plan *fresh = new_plan(ctx, code, LOST, 1, 0), *first, *second, *refused = NULL;
    regrow_cache *cache;
    OK(regrow_cache_new(ctx, 1 << 20, &cache));
    OK(regrow_cache_plan(ctx, cache, code, &request, &first));
    OK(regrow_cache_plan(ctx, cache, code, &request, &second));
    CHECK(cache_info(cache).misses == 1 && cache_info(cache).hits == 1);
    CHECK(regrow_plan_id(first) == regrow_plan_id(fresh));

    INVALID(regrow_cache_plan(ctx, NULL, code, &request, &refused), "cache is NULL");
    INVALID(regrow_cache_plan(ctx, cache, NULL, &request, &refused), "code is NULL");
    INVALID(regrow_cache_plan(ctx, cache, code, &request, NULL), "out is NULL");
    request.lost = &(uint32_t){6};
    INVALID(regrow_cache_plan(ctx, cache, code, &request, &refused), "6");
    CHECK(refused == NULL);

    regrow_plan_free(first);
    regrow_cache_free(cache);
    check_repair(ctx, second, &s, LOST, 1, &s.whole);
    regrow_plan_free(second);
    regrow_plan_free(fresh);
    free_stripe(&s);
    regrow_code_free(code);
}

static void refusals(regrow_cache *cache)
{
    regrow_code *code = new_code(ctx, "clay k=4 m=2");
    const stripe s = new_stripe(ctx, code, 10);
    const regrow_range range = {7, 6}, outside = {79, 2}, wrapping = {2, UINT64_MAX};
    regrow_request request = request_for(1);
    regrow_read *read = NULL;
    INVALID(regrow_cache_new(ctx, 1, NULL), "out is NULL");
    INVALID(regrow_cache_get_info(ctx, NULL, &(regrow_cache_info){.size = 0}), "cache is NULL");
    INVALID(regrow_cache_get_info(ctx, cache, &(regrow_cache_info){.size = 0}), "size is 0");
    INVALID(regrow_read_new(ctx, NULL, cache, &request, 80, range, &read), "code is NULL");
    INVALID(regrow_read_new(ctx, code, cache, NULL, 80, range, &read), "request is NULL");
    INVALID(regrow_read_new(ctx, code, cache, &request, 80, range, NULL), "out is NULL");
    BAD_LENGTH(regrow_read_new(ctx, code, cache, &request, 81, range, &read), "81", "multiple");
    BAD_LENGTH(regrow_read_new(ctx, code, cache, &request, 80, outside, &read), "not within");
    BAD_LENGTH(regrow_read_new(ctx, code, cache, &request, 80, wrapping, &read), "not within");
    request.sub_chunk_count = 1;
    INVALID(regrow_read_new(ctx, code, cache, &request, 80, range, &read), "names sub-chunks");
    CHECK(read == NULL);

    request = request_for(1);
    OK(regrow_read_new(ctx, code, cache, &request, 80, range, &read));
    regrow_window window = {1, 2, 3};
    regrow_plan *plan = NULL;
    INVALID(regrow_read_get_info(ctx, read, &(regrow_read_info){.size = 0}), "size is 0");
    INVALID(regrow_read_part(ctx, read, 2, &window, &plan), "index 2", "there are 2");
    INVALID(regrow_read_part(ctx, read, 0, NULL, &plan), "window is NULL");
    INVALID(regrow_read_part(ctx, read, 0, &window, NULL), "plan is NULL");
    INVALID(regrow_read_part(ctx, read, 0, &window, (void *)&window), "overlaps");
    CHECK(plan == NULL && window.shard_len == 1);

    regrow_in payloads[MAX_PAYLOADS];
    const size_t count = fetch(read, &s, payloads);
    const regrow_out out = {allocate(6), 6}, cut = {out.ptr, 5};
    const regrow_out over = {(uint8_t *)payloads[0].ptr, payloads[0].len};
    INVALID(regrow_read_rebuild(ctx, NULL, payloads, count, &out, 1), "read is NULL");
    INVALID(regrow_read_rebuild(ctx, read, payloads, count - 1, &out, 1), "payloads has");
    INVALID(regrow_read_rebuild(ctx, read, payloads, count, &out, 2), "lost has 2");
    INVALID(regrow_read_rebuild(ctx, read, payloads, count, &over, 1), "overlaps");
    BAD_LENGTH(regrow_read_rebuild(ctx, read, payloads, count, &cut, 1), "5 bytes", "6 are");
    payloads[count - 1].len--;
    BAD_LENGTH(regrow_read_rebuild(ctx, read, payloads, count, &out, 1), "payload of shard");
    CHECK(all_bytes_are(out.ptr, out.len, UNWRITTEN));

    free(out.ptr);
    free_all(payloads, count);
    regrow_read_free(read);
    regrow_read_free(NULL);
    regrow_cache_free(NULL);
    free_stripe(&s);
    regrow_code_free(code);
}

int main(void)
{
    regrow_cache *cache;
    ctx = new_ctx();
    OK(regrow_cache_new(ctx, 8 << 20, &cache));
    ranges_of("rs k=4 m=2", cache);
    ranges_of("long k=4 m=2 sub_chunks=4", NULL);
    ranges_of("clay k=4 m=2", cache);

    const regrow_cache_info cold = cache_info(cache);
    ranges_of("clay k=4 m=2", cache);
    const regrow_cache_info warm = cache_info(cache);
    CHECK(cold.plan_count == cold.misses && warm.misses == cold.misses && warm.hits > cold.hits);

    more_payloads_than_a_stripe_has_shards();
    whole_plans();
    refusals(cache);
    regrow_cache_free(cache);
    regrow_ctx_free(ctx);
    return 0;
}
