/* Gives the planner prices: trace repair wins if the network is dear, plain decoding if disks are. */
#include "example.h"

static regrow_strategy repair_at(const store *s, const char *title, regrow_cost price)
{
    const uint32_t lost = 3;
    regrow_cost costs[SHARDS];
    for (size_t i = 0; i < SHARDS; i++)
        costs[i] = price; /* A far or busy shard would get a higher price of its own. */
    const regrow_request request = {.size = sizeof request,
                                    .lost = &lost,
                                    .lost_count = 1,
                                    .costs = costs,
                                    .cost_count = SHARDS,
                                    .cost_shard_len = SHARD_BYTES};
    regrow_plan *plan;
    regrow_plan_info info = {.size = sizeof info};
    check(s->ctx, regrow_plan_new(s->ctx, s->code, &request, &plan));
    check(s->ctx, regrow_plan_get_info(s->ctx, plan, &WHOLE, &info));

    regrow_in payloads[SHARDS];
    const size_t sent_bytes = fetch(s, plan, &WHOLE, payloads);
    rebuild_and_compare(s, plan, payloads, s->in[lost]);
    printf("%s: %s sent %zu bytes and read %" PRIu64 ", at %.0f%% of plain decoding's cost\n",
           title, regrow_strategy_name(info.strategy), sent_bytes, info.totals.read_bytes,
           100 * info.totals.cost / info.plain.cost);

    free_payloads(plan, payloads);
    regrow_plan_free(plan);
    return info.strategy;
}

int main(void)
{
    const store s = open_store("rs k=10 m=4");
    const regrow_cost dear_network = {.per_byte_sent = 10, .per_byte_read = 1};
    const regrow_cost dear_disks = {.per_byte_sent = 1, .per_byte_read = 10};
    require(repair_at(&s, "dear network", dear_network) != REGROW_STRATEGY_PLAIN_DECODING,
            "plain decoding sends more than it must");
    require(repair_at(&s, "dear disks", dear_disks) == REGROW_STRATEGY_PLAIN_DECODING,
            "any other repair reads more than it must");
    close_store(&s);
    return EXIT_SUCCESS;
}
