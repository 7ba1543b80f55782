/* A program that knows only api.h, the core of the ABI, links and repairs a shard. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "api.h"

enum { K = 10, M = 4, SHARD_BYTES = 1 << 16, MOST_RANGES = 64 };

#define CHECK(condition)                                                                           \
    ((condition) ? (void)0                                                                         \
                 : (fprintf(stderr, "%s is false: %s\n", #condition, regrow_ctx_error(ctx)),       \
                    exit(EXIT_FAILURE)))
#define OK(call) CHECK((call) == REGROW_OK)

static const regrow_window WHOLE = {SHARD_BYTES, 0, REGROW_TO_END};
static const uint32_t LOST = 3;

static regrow_ctx *ctx;
static uint8_t shards[K + M][SHARD_BYTES], sent[K + M][SHARD_BYTES], rebuilt[SHARD_BYTES];

static regrow_in help(const regrow_plan *plan, size_t index)
{
    static uint8_t joined[SHARD_BYTES];
    regrow_helper_info helper = {.size = sizeof helper};
    regrow_range ranges[MOST_RANGES];
    size_t count, filled = 0;
    OK(regrow_plan_helper(ctx, plan, index, &WHOLE, &helper));
    OK(regrow_plan_ranges(ctx, plan, helper.shard, &WHOLE, 0, ranges, MOST_RANGES, &count));
    CHECK(helper.shard != LOST && count == helper.range_count && count <= MOST_RANGES);
    for (size_t i = 0; i < count; filled += ranges[i++].len)
        memcpy(joined + filled, shards[helper.shard] + ranges[i].offset, ranges[i].len);
    OK(regrow_helper_compute(ctx, plan, helper.shard, &WHOLE, (regrow_in){joined, filled},
                             (regrow_out){sent[index], helper.send_bytes}));
    return (regrow_in){sent[index], helper.send_bytes};
}

static void repair(const char *profile)
{
    regrow_code *code;
    regrow_code_info info = {.size = sizeof info};
    OK(regrow_code_new(ctx, profile, &code));
    OK(regrow_code_get_info(ctx, code, &info));
    CHECK(info.data_shards == K && info.parity_shards == M && SHARD_BYTES % info.sub_chunks == 0);

    regrow_in data[K], payloads[K + M];
    regrow_out parity[M];
    for (size_t i = 0; i < K; i++) {
        for (size_t at = 0; at < SHARD_BYTES; at++)
            shards[i][at] = (uint8_t)rand();
        data[i] = (regrow_in){shards[i], SHARD_BYTES};
    }
    for (size_t i = 0; i < M; i++)
        parity[i] = (regrow_out){shards[K + i], SHARD_BYTES};
    OK(regrow_encode(ctx, code, data, K, parity, M));

    const regrow_request request = {.size = sizeof request, .lost = &LOST, .lost_count = 1};
    regrow_plan *plan;
    OK(regrow_plan_new(ctx, code, &request, &plan));
    const size_t helper_count = regrow_plan_helper_count(plan);
    size_t sent_bytes = 0;
    for (size_t i = 0; i < helper_count; i++) {
        payloads[i] = help(plan, i);
        sent_bytes += payloads[i].len;
    }
    const regrow_out output = {rebuilt, SHARD_BYTES};
    OK(regrow_rebuild(ctx, plan, &WHOLE, payloads, helper_count, &output, 1));
    CHECK(memcmp(rebuilt, shards[LOST], SHARD_BYTES) == 0 && sent_bytes < K * SHARD_BYTES);
    printf("%s: rebuilt from %.2f shards\n", regrow_code_profile(code),
           (double)sent_bytes / SHARD_BYTES);
    regrow_plan_free(plan);
    regrow_code_free(code);
}

int main(void)
{
    OK(regrow_ctx_new(&ctx));
    repair("rs k=10 m=4");
    repair("clay k=10 m=4");
    regrow_ctx_free(ctx);
    return 0;
}
