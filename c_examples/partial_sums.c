/* Repairs across four racks, each of which sends one sum in place of its helpers' payloads. */
#include "example.h"

enum { RACKS = 4 }; /* Shard i is in rack i % RACKS. */
enum { STRIPE_ID = 42 }; /* A sum with another tag is refused, so one of another stripe is too. */

int main(void)
{
    const store s = open_store("rs k=10 m=4");
    regrow_ctx *ctx = s.ctx;
    const uint32_t lost = 0, home_rack = lost % RACKS;
    const regrow_request request = {.size = sizeof request,
                                    .lost = &lost,
                                    .lost_count = 1,
                                    .flags = REGROW_PLAN_TRANSFER_ONLY};
    regrow_plan *plan;
    regrow_plan_info info = {.size = sizeof info};
    check(ctx, regrow_plan_new(ctx, s.code, &request, &plan));
    check(ctx, regrow_plan_get_info(ctx, plan, &WHOLE, &info));

    const regrow_out total = allocate(info.sum_bytes), sum = allocate(info.sum_bytes);
    size_t payload_bytes = 0, sum_bytes = 0;
    check(ctx, regrow_sum_start_tagged(ctx, plan, &WHOLE, STRIPE_ID, total));
    for (uint32_t rack = 0; rack < RACKS; rack++) {
        /* Inside the rack. */
        check(ctx, regrow_sum_start_tagged(ctx, plan, &WHOLE, STRIPE_ID, sum));
        for (size_t i = 0; i < regrow_plan_helper_count(plan); i++) {
            const uint32_t shard = helper_at(&s, plan, i, &WHOLE).shard;
            if (shard % RACKS != rack)
                continue;
            const regrow_in payload = help(&s, plan, i, &WHOLE);
            check(ctx, regrow_sum_add(ctx, plan, &WHOLE, shard, payload, sum));
            payload_bytes += rack == home_rack ? 0 : payload.len;
            free((void *)payload.ptr);
        }
        /* On the new node. */
        check(ctx, regrow_sum_merge(ctx, plan, &WHOLE, input(sum), total));
        sum_bytes += rack == home_rack ? 0 : sum.len;
    }

    const regrow_out rebuilt = allocate(info.output_bytes);
    check(ctx, regrow_sum_finish(ctx, plan, &WHOLE, input(total), &rebuilt, 1));
    require(memcmp(rebuilt.ptr, s.in[lost].ptr, SHARD_BYTES) == 0, "the rebuilt shard differs");
    printf("across racks: %zu bytes of sums in place of %zu of payloads\n", sum_bytes,
           payload_bytes);

    free(rebuilt.ptr);
    free(sum.ptr);
    free(total.ptr);
    regrow_plan_free(plan);
    close_store(&s);
    return EXIT_SUCCESS;
}
