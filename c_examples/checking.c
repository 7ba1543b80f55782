/* Notices a silently damaged helper through a spare one, finds it, and repairs without it. */
#include "example.h"

static const uint32_t LOST = 3, DAMAGED = 1;

/* Rebuilds the lost shard only if the payloads agree, and returns whether they did. */
static uint32_t checked_repair(const store *s, const uint32_t *avoid, size_t avoid_count)
{
    const regrow_request request = {.size = sizeof request,
                                    .lost = &LOST,
                                    .lost_count = 1,
                                    .unavailable = avoid,
                                    .unavailable_count = avoid_count,
                                    .flags = REGROW_PLAN_SPARE_HELPER | REGROW_PLAN_TRANSFER_ONLY};
    regrow_plan *plan;
    regrow_in payloads[SHARDS];
    uint32_t consistent;
    check(s->ctx, regrow_plan_new(s->ctx, s->code, &request, &plan));
    const size_t sent_bytes = fetch(s, plan, &WHOLE, payloads);
    check(s->ctx, regrow_plan_check(s->ctx, plan, &WHOLE, payloads, regrow_plan_helper_count(plan),
                                    &consistent));
    printf("%zu bytes of payloads %s\n", sent_bytes,
           consistent ? "agree" : "disagree, which saves a wrong rebuild");
    if (consistent)
        rebuild_and_compare(s, plan, payloads, s->in[LOST]);
    free_payloads(plan, payloads);
    regrow_plan_free(plan);
    return consistent;
}

int main(void)
{
    const store s = open_store("rs k=10 m=4");
    s.out[DAMAGED].ptr[12345] ^= 1;
    require(!checked_repair(&s, NULL, 0), "the damage went unnoticed");

    regrow_in have[SHARDS];
    memcpy(have, s.in, sizeof have);
    have[LOST] = (regrow_in){NULL, 0};
    regrow_verdict verdict = {.size = sizeof verdict};
    check(s.ctx, regrow_verify(s.ctx, s.code, have, SHARDS, &verdict));
    require(verdict.corrupt_count == 1 && verdict.corrupt[0] == DAMAGED, "the culprit was missed");
    printf("shard %" PRIu32 " is corrupt\n", verdict.corrupt[0]);

    require(checked_repair(&s, verdict.corrupt, verdict.corrupt_count), "sound shards disagree");
    close_store(&s);
    return EXIT_SUCCESS;
}
