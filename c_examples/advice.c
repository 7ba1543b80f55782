/* Has a profile chosen for four data and two parity shards, and lists all that are worth considering. */
#include "example.h"

int main(void)
{
    const regrow_query query = {.size = sizeof query,
                                .data_shards = 4,
                                .parity_shards = 2,
                                .object_len = 64 << 20,
                                .least_read_bytes = 4096,
                                .medium = REGROW_MEDIUM_DISK,
                                .second_away = 0.2,
                                .flags = REGROW_ADVICE_ALL_UNBEATEN};
    regrow_ctx *ctx;
    regrow_advice *advice;
    regrow_advice_info info = {.size = sizeof info};
    require(regrow_ctx_new(&ctx) == REGROW_OK, "out of memory");
    check(ctx, regrow_advice_recommend(ctx, &query, &advice));

    check(ctx, regrow_advice_get(ctx, advice, 0, &info));
    require(info.mean_sent < query.data_shards, "nothing beats plain decoding");
    printf("for objects of 64 MiB on disks, use %s\n%s\n\n", info.profile,
           regrow_advice_reason(advice));

    printf("%6s %10s %10s %9s %6s %5s  profile\n", "cost", "sub-chunks", "worst sent", "mean read",
           "seeks", "flags");
    for (size_t i = 1; i < regrow_advice_count(advice); i++) {
        check(ctx, regrow_advice_get(ctx, advice, i, &info));
        require(info.shard_len / info.sub_chunks >= query.least_read_bytes, "reads are too small");
        printf("%6.2f %10" PRIu64 " %10.2f %9.2f %6.1f %5" PRIu64 "  %s\n", info.cost, info.sub_chunks,
               info.worst_sent, info.mean_read, info.mean_seeks, info.flags, info.profile);
    }

    regrow_advice_free(advice);
    regrow_ctx_free(ctx);
    return EXIT_SUCCESS;
}
