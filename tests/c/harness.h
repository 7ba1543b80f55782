/* What the harnesses share: checks, stripes of seeded data, and a whole repair.
 * Include it first, as it selects the system's features. A harness exits with 0 if it passes. */
#ifndef HARNESS_H
#define HARNESS_H

#ifndef _DEFAULT_SOURCE
#define _DEFAULT_SOURCE
#endif

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <regrow.h>

enum { MAX_SHARDS = 256, EXIT_SKIPPED = 77 };

/* What outputs hold before a call, to show which bytes it wrote. */
enum { UNWRITTEN = 0xa5 };

#define COUNT(array) (sizeof(array) / sizeof *(array))

#define FAIL(...)                                                                                  \
    (fprintf(stderr, "%s:%d: ", __FILE__, __LINE__), fprintf(stderr, __VA_ARGS__),                 \
     fputc('\n', stderr), exit(EXIT_FAILURE))

#define CHECK(condition) ((condition) ? (void)0 : FAIL("%s is false", #condition))

/* The call succeeds. A variable `ctx` is in scope. */
#define OK(call) ((call) == REGROW_OK ? (void)0 : FAIL("%s: %s", #call, regrow_ctx_error(ctx)))

/* The call gives `status`, with a message in `ctx` that contains each of the strings after it. */
#define REFUSED(call, status, ...)                                                                 \
    check_refusal(__FILE__, __LINE__, ctx, call, status, (const char *[]){__VA_ARGS__, NULL})

static inline void check_refusal(const char *file, int line, const regrow_ctx *ctx,
                                 regrow_status got, regrow_status expected, const char **parts)
{
    const char *message = regrow_ctx_error(ctx);
    for (; *parts; parts++) {
        if (got != expected || !strstr(message, *parts)) {
            fprintf(stderr, "%s:%d: expected status %d and \"%s\", got %d and \"%s\"\n", file, line,
                    (int)expected, *parts, (int)got, message);
            exit(EXIT_FAILURE);
        }
    }
}

static inline int all_bytes_are(const void *memory, size_t bytes, uint8_t value)
{
    for (size_t i = 0; i < bytes; i++)
        if (((const uint8_t *)memory)[i] != value)
            return 0;
    return 1;
}

/* Exactly `bytes` unwritten bytes, so that a memory checker sees any overrun; NULL for none. */
static inline void *allocate(size_t bytes)
{
    if (bytes == 0)
        return NULL;
    void *memory = malloc(bytes);
    CHECK(memory);
    return memset(memory, UNWRITTEN, bytes);
}

/* Unlike memcmp, this takes NULL with a length of 0. */
static inline int same_bytes(const void *a, const void *b, size_t bytes)
{
    return bytes == 0 || memcmp(a, b, bytes) == 0;
}

static inline void fill_random(uint8_t *memory, size_t bytes, uint64_t seed)
{
    uint64_t state = seed * 0x9e3779b97f4a7c15u;
    for (size_t i = 0; i < bytes; i++) {
        state = state * 6364136223846793005u + 1442695040888963407u;
        memory[i] = (uint8_t)(state >> 56);
    }
}

static inline regrow_ctx *new_ctx(void)
{
    regrow_ctx *ctx;
    CHECK(regrow_ctx_new(&ctx) == REGROW_OK);
    return ctx;
}

static inline regrow_code *new_code(regrow_ctx *ctx, const char *profile)
{
    regrow_code *code;
    OK(regrow_code_new(ctx, profile, &code));
    return code;
}

static inline regrow_code_info code_info(regrow_ctx *ctx, const regrow_code *code)
{
    regrow_code_info info = {.size = sizeof info};
    OK(regrow_code_get_info(ctx, code, &info));
    return info;
}

static inline regrow_plan *new_plan(regrow_ctx *ctx, const regrow_code *code, const uint32_t *lost,
                                    size_t lost_count, uint64_t flags)
{
    const regrow_request request = {
        .size = sizeof request, .lost = lost, .lost_count = lost_count, .flags = flags};
    regrow_plan *plan;
    OK(regrow_plan_new(ctx, code, &request, &plan));
    return plan;
}

/* Shard i is at site i % site_count, and the lost shard's site rebuilds it. 0 stands for no sites. */
static inline regrow_plan *new_dealt_plan(regrow_ctx *ctx, const regrow_code *code, uint32_t lost,
                                          uint32_t site_count, uint64_t flags)
{
    if (site_count == 0)
        return new_plan(ctx, code, &lost, 1, flags);
    const regrow_code_info info = code_info(ctx, code);
    uint32_t sites[MAX_SHARDS];
    for (uint32_t i = 0; i < MAX_SHARDS; i++)
        sites[i] = i % site_count;
    const regrow_request request = {.size = sizeof request, .lost = &lost, .lost_count = 1,
                                    .flags = flags, .sites = sites, .at = sites[lost],
                                    .site_count = info.data_shards + info.parity_shards};
    regrow_plan *plan;
    OK(regrow_plan_new(ctx, code, &request, &plan));
    return plan;
}

static inline regrow_site_info site_info(regrow_ctx *ctx, const regrow_plan *plan, size_t index,
                                         const regrow_window *window)
{
    regrow_site_info info = {.size = sizeof info};
    OK(regrow_plan_site(ctx, plan, index, window, &info));
    return info;
}

/* The same by the site's number. */
static inline regrow_site_info find_site(regrow_ctx *ctx, const regrow_plan *plan, uint64_t site,
                                         const regrow_window *window)
{
    size_t index = 0;
    while (site_info(ctx, plan, index, window).site != site)
        index++;
    return site_info(ctx, plan, index, window);
}

static inline regrow_helper_info helper_info(regrow_ctx *ctx, const regrow_plan *plan, size_t index,
                                             const regrow_window *window)
{
    regrow_helper_info info = {.size = sizeof info};
    OK(regrow_plan_helper(ctx, plan, index, window, &info));
    return info;
}

typedef struct {
    size_t k, m, n, sub_chunks, shard_bytes;
    regrow_in in[MAX_SHARDS]; /* Every shard, as an input and as an output. */
    regrow_out out[MAX_SHARDS];
    regrow_window whole;
} stripe;

/* Seeded data and its parity. */
static inline stripe new_stripe(regrow_ctx *ctx, const regrow_code *code, size_t sub_chunk_bytes)
{
    const regrow_code_info info = code_info(ctx, code);
    stripe s = {.k = info.data_shards, .m = info.parity_shards, .sub_chunks = info.sub_chunks};
    s.n = s.k + s.m;
    s.shard_bytes = s.sub_chunks * sub_chunk_bytes;
    s.whole = (regrow_window){s.shard_bytes, 0, REGROW_TO_END};
    for (size_t i = 0; i < s.n; i++) {
        s.out[i] = (regrow_out){allocate(s.shard_bytes), s.shard_bytes};
        s.in[i] = (regrow_in){s.out[i].ptr, s.shard_bytes};
        if (i < s.k)
            fill_random(s.out[i].ptr, s.shard_bytes, i);
    }
    OK(regrow_encode(ctx, code, s.in, s.k, s.out + s.k, s.m));
    return s;
}

static inline void free_stripe(const stripe *s)
{
    for (size_t i = 0; i < s->n; i++)
        free(s->out[i].ptr);
}

/* The planned ranges of a shard, joined in new memory. */
static inline regrow_in gather(regrow_ctx *ctx, const regrow_plan *plan, const stripe *s,
                               uint32_t shard, const regrow_window *window)
{
    size_t count, bytes = 0, filled = 0;
    OK(regrow_plan_ranges(ctx, plan, shard, window, 0, NULL, 0, &count));
    regrow_range *ranges = allocate(count * sizeof *ranges);
    OK(regrow_plan_ranges(ctx, plan, shard, window, 0, ranges, count, &count));
    for (size_t i = 0; i < count; i++)
        bytes += ranges[i].len;

    uint8_t *joined = allocate(bytes);
    for (size_t i = 0; i < count; filled += ranges[i++].len) {
        CHECK(ranges[i].len > 0 && ranges[i].offset + ranges[i].len <= s->shard_bytes);
        memcpy(joined + filled, s->in[shard].ptr + ranges[i].offset, ranges[i].len);
    }
    free(ranges);
    return (regrow_in){joined, bytes};
}

/* What a site sends, in new memory, from only what its own helpers read. */
static inline regrow_in make_site_payload(regrow_ctx *ctx, const regrow_plan *plan, const stripe *s,
                                          uint32_t site, const regrow_window *window)
{
    regrow_in reads[MAX_SHARDS] = {{NULL, 0}};
    for (size_t i = 0; i < regrow_plan_helper_count(plan); i++) {
        const regrow_helper_info helper = helper_info(ctx, plan, i, window);
        if (helper.site == site)
            reads[helper.shard] = gather(ctx, plan, s, helper.shard, window);
    }
    const size_t bytes = find_site(ctx, plan, site, window).totals.send_bytes;
    const regrow_out payload = {allocate(bytes), bytes};
    OK(regrow_site_compute(ctx, plan, site, window, reads, s->n, payload));
    for (size_t i = 0; i < s->n; i++)
        free((void *)reads[i].ptr);
    return (regrow_in){payload.ptr, payload.len};
}

/* What helper number `index` sends, in new memory. */
static inline regrow_in make_payload(regrow_ctx *ctx, const regrow_plan *plan, const stripe *s,
                                     size_t index, const regrow_window *window)
{
    const regrow_helper_info helper = helper_info(ctx, plan, index, window);
    const regrow_out payload = {allocate(helper.send_bytes), helper.send_bytes};
    if (helper.site != helper.shard || regrow_plan_site_count(plan) < regrow_plan_helper_count(plan)) {
        const regrow_in all = make_site_payload(ctx, plan, s, (uint32_t)helper.site, window);
        CHECK(helper.site_offset + payload.len <= all.len);
        if (payload.len)
            memcpy(payload.ptr, all.ptr + helper.site_offset, payload.len);
        free((void *)all.ptr);
        return (regrow_in){payload.ptr, payload.len};
    }
    const regrow_in read = gather(ctx, plan, s, helper.shard, window);
    CHECK(read.len == helper.read_bytes);
    OK(regrow_helper_compute(ctx, plan, helper.shard, window, read, payload));
    if (!helper.must_compute)
        CHECK(payload.len == read.len && same_bytes(payload.ptr, read.ptr, read.len));
    free((void *)read.ptr);
    return (regrow_in){payload.ptr, payload.len};
}

/* Rebuilds a window from only the bytes that the plan asks for, and compares it with the stripe.
 * Returns the bytes sent. */
static inline size_t check_repair(regrow_ctx *ctx, const regrow_plan *plan, const stripe *s,
                                  const uint32_t *lost, size_t lost_count,
                                  const regrow_window *window)
{
    const size_t helper_count = regrow_plan_helper_count(plan);
    regrow_in payloads[MAX_SHARDS] = {{NULL, 0}};
    size_t sent_bytes = 0;
    for (size_t i = 0; i < helper_count; i++) {
        for (size_t j = 0; j < lost_count; j++)
            CHECK(helper_info(ctx, plan, i, window).shard != lost[j]);
        payloads[i] = make_payload(ctx, plan, s, i, window);
        sent_bytes += payloads[i].len;
    }

    const size_t rest = s->shard_bytes / s->sub_chunks - window->offset;
    const size_t bytes = (window->width == REGROW_TO_END ? rest : window->width) * s->sub_chunks;
    regrow_out rebuilt[MAX_SHARDS] = {{NULL, 0}};
    for (size_t i = 0; i < lost_count; i++)
        rebuilt[i] = (regrow_out){allocate(bytes), bytes};
    OK(regrow_rebuild(ctx, plan, window, payloads, helper_count, rebuilt, lost_count));

    for (size_t i = 0; i < lost_count; i++) {
        const regrow_in expected = gather(ctx, plan, s, lost[i], window);
        CHECK(expected.len == bytes && same_bytes(rebuilt[i].ptr, expected.ptr, bytes));
        free((void *)expected.ptr);
        free(rebuilt[i].ptr);
    }
    for (size_t i = 0; i < helper_count; i++)
        free((void *)payloads[i].ptr);
    return sent_bytes;
}

/* Decodes the first `wanted_count` of the absent shards, and compares them with the stripe. */
static inline void check_decode(regrow_ctx *ctx, const regrow_code *code, const stripe *s,
                                const uint32_t *absent, size_t absent_count, size_t wanted_count)
{
    regrow_in have[MAX_SHARDS];
    regrow_out want[MAX_SHARDS] = {{NULL, 0}};
    memcpy(have, s->in, sizeof have);
    for (size_t i = 0; i < absent_count; i++)
        have[absent[i]] = (regrow_in){NULL, 0};
    for (size_t i = 0; i < wanted_count; i++)
        want[absent[i]] = (regrow_out){allocate(s->shard_bytes), s->shard_bytes};

    OK(regrow_decode(ctx, code, have, want, s->n));
    for (size_t i = 0; i < wanted_count; i++) {
        CHECK(same_bytes(want[absent[i]].ptr, s->in[absent[i]].ptr, s->shard_bytes));
        free(want[absent[i]].ptr);
    }
}

#endif
