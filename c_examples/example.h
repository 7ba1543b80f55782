/* What the short examples share: one stripe in memory, and a helper's part in a repair.
 * One process plays every node. repair.c shows the same steps in a single file. */
#ifndef EXAMPLE_H
#define EXAMPLE_H

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <regrow.h>

enum { K = 10, M = 4, SHARDS = K + M, SHARD_BYTES = 65536 };

static const regrow_window WHOLE = {SHARD_BYTES, 0, REGROW_TO_END};

static inline void require(int condition, const char *complaint)
{
    if (!condition) {
        fprintf(stderr, "error: %s\n", complaint);
        exit(EXIT_FAILURE);
    }
}

static inline void check(const regrow_ctx *ctx, regrow_status status)
{
    require(status == REGROW_OK, regrow_ctx_error(ctx));
}

static inline regrow_out allocate(size_t bytes)
{
    const regrow_out buffer = {calloc(bytes + 1, 1), bytes};
    require(buffer.ptr != NULL, "out of memory");
    return buffer;
}

static inline regrow_in input(regrow_out buffer)
{
    return (regrow_in){buffer.ptr, buffer.len};
}

typedef struct {
    regrow_ctx *ctx;
    regrow_code *code;
    regrow_in in[SHARDS]; /* Every shard, as an input and as an output. */
    regrow_out out[SHARDS];
} store;

/* One encoded stripe of arbitrary data. */
static inline store open_store(const char *profile)
{
    store s;
    require(regrow_ctx_new(&s.ctx) == REGROW_OK, "out of memory");
    check(s.ctx, regrow_code_new(s.ctx, profile, &s.code));
    for (size_t i = 0; i < SHARDS; i++) {
        s.out[i] = allocate(SHARD_BYTES);
        s.in[i] = input(s.out[i]);
        for (size_t j = 0; i < K && j < SHARD_BYTES; j++)
            s.out[i].ptr[j] = (uint8_t)(rand() >> 7);
    }
    check(s.ctx, regrow_encode(s.ctx, s.code, s.in, K, s.out + K, M));
    return s;
}

static inline void close_store(const store *s)
{
    for (size_t i = 0; i < SHARDS; i++)
        free(s->out[i].ptr);
    regrow_code_free(s->code);
    regrow_ctx_free(s->ctx);
}

static inline regrow_helper_info helper_at(const store *s, const regrow_plan *plan, size_t index,
                                           const regrow_window *window)
{
    regrow_helper_info helper = {.size = sizeof helper};
    check(s->ctx, regrow_plan_helper(s->ctx, plan, index, window, &helper));
    return helper;
}

/* What helper number `index` sends, in new memory. */
static inline regrow_in help(const store *s, const regrow_plan *plan, size_t index,
                             const regrow_window *window)
{
    const regrow_helper_info helper = helper_at(s, plan, index, window);
    const regrow_out read = allocate(helper.read_bytes), payload = allocate(helper.send_bytes);
    for (size_t i = 0, filled = 0, total; i < helper.range_count; i++) {
        regrow_range range;
        check(s->ctx, regrow_plan_ranges(s->ctx, plan, helper.shard, window, i, &range, 1, &total));
        memcpy(read.ptr + filled, s->in[helper.shard].ptr + range.offset, range.len);
        filled += range.len;
    }
    check(s->ctx, regrow_helper_compute(s->ctx, plan, helper.shard, window, input(read), payload));
    free(read.ptr);
    return input(payload);
}

/* Fills in every helper's payload, and returns the bytes sent. */
static inline size_t fetch(const store *s, const regrow_plan *plan, const regrow_window *window,
                           regrow_in payloads[SHARDS])
{
    size_t sent_bytes = 0;
    for (size_t i = 0; i < regrow_plan_helper_count(plan); i++) {
        payloads[i] = help(s, plan, i, window);
        sent_bytes += payloads[i].len;
    }
    return sent_bytes;
}

static inline void free_payloads(const regrow_plan *plan, const regrow_in *payloads)
{
    for (size_t i = 0; i < regrow_plan_helper_count(plan); i++)
        free((void *)payloads[i].ptr);
}

/* Rebuilds the plan's one lost shard, and compares it with `original`. */
static inline void rebuild_and_compare(const store *s, const regrow_plan *plan,
                                       const regrow_in *payloads, regrow_in original)
{
    const regrow_out rebuilt = allocate(SHARD_BYTES);
    check(s->ctx, regrow_rebuild(s->ctx, plan, &WHOLE, payloads, regrow_plan_helper_count(plan),
                                 &rebuilt, 1));
    require(memcmp(rebuilt.ptr, original.ptr, SHARD_BYTES) == 0, "the rebuilt shard differs");
    free(rebuilt.ptr);
}

#endif
