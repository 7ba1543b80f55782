/* Lists the profiles worth considering for four data and two parity shards, and has one chosen. */
#include "example.h"

int main(void)
{
    const regrow_query query = {.size = sizeof query,
                                .data_shards = 4,
                                .parity_shards = 2,
                                .shard_len = SHARD_BYTES,
                                .least_read_bytes = 4096};
    regrow_ctx *ctx;
    regrow_advice *advice;
    require(regrow_ctx_new(&ctx) == REGROW_OK, "out of memory");
    check(ctx, regrow_advice_new(ctx, &query, &advice));

    double least_sent = query.data_shards;
    printf("%10s %10s %9s %6s %5s  profile\n", "sub-chunks", "worst sent", "mean read", "seeks",
           "flags");
    for (size_t i = 0; i < regrow_advice_count(advice); i++) {
        regrow_advice_info info = {.size = sizeof info};
        check(ctx, regrow_advice_get(ctx, advice, i, &info));
        require(query.shard_len / info.sub_chunks >= query.least_read_bytes, "reads are too small");
        printf("%10" PRIu64 " %10.2f %9.2f %6.1f %5" PRIu64 "  %s\n", info.sub_chunks,
               info.worst_sent, info.mean_read, info.mean_seeks, info.flags, info.profile);
        if (info.worst_sent < least_sent)
            least_sent = info.worst_sent;
    }
    require(least_sent < query.data_shards, "nothing beats plain decoding");
    printf("the best sends %.2f shards, where plain decoding sends %" PRIu32 "\n", least_sent,
           query.data_shards);

    regrow_advice_free(advice);

    const regrow_query store = {.size = sizeof store,
                                .data_shards = 4,
                                .parity_shards = 2,
                                .object_len = 64 << 20,
                                .medium = REGROW_MEDIUM_DISK,
                                .second_away = 0.2};
    regrow_advice_info best = {.size = sizeof best};
    check(ctx, regrow_advice_recommend(ctx, &store, &advice));
    check(ctx, regrow_advice_get(ctx, advice, 0, &best));
    printf("for objects of 64 MiB on disks, use %s\n%s\n", best.profile,
           regrow_advice_reason(advice));
    regrow_advice_free(advice);
    regrow_ctx_free(ctx);
    return EXIT_SUCCESS;
}
