/* Repairs along a chain of helpers. Each adds its payload to a sum and passes that on, so no link
 * carries more than one sum. For a cluster in racks, see racks.c. */
#include "example.h"

enum { STRIPE_ID = 42 }; /* A sum with another tag is refused, so one of another stripe is too. */

int main(void)
{
    const store s = open_store("rs k=10 m=4");
    regrow_ctx *ctx = s.ctx;
    const uint32_t lost = 0;
    const regrow_request request = {.size = sizeof request,
                                    .lost = &lost,
                                    .lost_count = 1,
                                    .flags = REGROW_PLAN_TRANSFER_ONLY};
    regrow_plan *plan;
    regrow_plan_info info = {.size = sizeof info};
    check(ctx, regrow_plan_new(ctx, s.code, &request, &plan));
    check(ctx, regrow_plan_get_info(ctx, plan, &WHOLE, &info));

    /* The first helper starts the sum, and every helper adds to it. */
    const regrow_out sum = allocate(info.sum_bytes);
    size_t payload_bytes = 0;
    check(ctx, regrow_sum_start_tagged(ctx, plan, &WHOLE, STRIPE_ID, sum));
    for (size_t i = 0; i < regrow_plan_helper_count(plan); i++) {
        const uint32_t shard = helper_at(&s, plan, i, &WHOLE).shard;
        const regrow_in payload = help(&s, plan, i, &WHOLE);
        check(ctx, regrow_sum_add(ctx, plan, &WHOLE, shard, payload, sum));
        payload_bytes += payload.len;
        free((void *)payload.ptr);
    }

    /* On the new node. Were there several chains, regrow_sum_merge would join their sums. */
    const regrow_out rebuilt = allocate(info.output_bytes);
    check(ctx, regrow_sum_finish(ctx, plan, &WHOLE, input(sum), &rebuilt, 1));
    require(memcmp(rebuilt.ptr, s.in[lost].ptr, SHARD_BYTES) == 0, "the rebuilt shard differs");
    printf("the new node received a sum of %zu bytes in place of %zu of payloads\n", sum.len,
           payload_bytes);

    free(rebuilt.ptr);
    free(sum.ptr);
    regrow_plan_free(plan);
    close_store(&s);
    return EXIT_SUCCESS;
}
