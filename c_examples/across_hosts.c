/* Sends each helper its own part of a plan, so that it needs neither the code nor this release. */
#include "example.h"

int main(void)
{
    const store s = open_store("rs k=10 m=4");
    regrow_ctx *ctx = s.ctx;
    const uint32_t lost = 3;
    const regrow_request request = {.size = sizeof request, .lost = &lost, .lost_count = 1};
    const regrow_out only_measure = {NULL, 0};
    regrow_plan *plan;
    check(ctx, regrow_plan_new(ctx, s.code, &request, &plan));

    regrow_in payloads[SHARDS];
    size_t plan_bytes = 0, sent_bytes = 0;
    for (size_t i = 0; i < regrow_plan_helper_count(plan); i++) {
        /* On the new node. */
        const uint32_t shard = helper_at(&s, plan, i, &WHOLE).shard;
        size_t len;
        check(ctx, regrow_plan_export_helper(ctx, plan, shard, only_measure, &len));
        const regrow_out message = allocate(len);
        check(ctx, regrow_plan_export_helper(ctx, plan, shard, message, &len));
        plan_bytes += len;

        /* On the helper, which is the only one in its part. */
        regrow_plan *part;
        check(ctx, regrow_plan_import(ctx, input(message), &part));
        require(regrow_plan_id(part) == regrow_plan_id(plan), "the part is of another plan");
        payloads[i] = help(&s, part, 0, &WHOLE);
        sent_bytes += payloads[i].len;
        regrow_plan_free(part);
        free(message.ptr);
    }
    rebuild_and_compare(&s, plan, payloads, s.in[lost]);
    printf("%zu bytes of plans, sent once; %zu of payloads a stripe, where plain decoding sends %d\n",
           plan_bytes, sent_bytes, K * SHARD_BYTES);

    free_payloads(plan, payloads);
    regrow_plan_free(plan);
    close_store(&s);
    return EXIT_SUCCESS;
}
