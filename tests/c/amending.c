/* An amended plan rebuilds from what has arrived and what it asks for, and refuses bad input. */
#include "harness.h"

#define INVALID(call, ...) REFUSED(call, REGROW_INVALID_ARGUMENT, __VA_ARGS__)

static regrow_ctx *ctx;
static const uint32_t LOST = 1;

/* In each of the first `failures` rounds, the last helper fails and all others send. */
static void repair(const char *profile, size_t failures)
{
    regrow_code *code = new_code(ctx, profile);
    const stripe s = new_stripe(ctx, code, 600);
    regrow_plan *plan = new_plan(ctx, code, &LOST, 1, 0);
    regrow_in payloads[MAX_SHARDS];
    uint32_t senders[MAX_SHARDS], failed[MAX_SHARDS];
    size_t count = 0, sent_bytes = 0;
    for (size_t round = 0;; round++) {
        CHECK(regrow_plan_kept_count(plan) == count);
        for (size_t i = 0; i < count; i++) {
            uint32_t shard;
            uint64_t bytes;
            OK(regrow_plan_kept(ctx, plan, i, &s.whole, &shard, &bytes));
            CHECK(shard == senders[i] && bytes == payloads[i].len);
        }

        const size_t before = count, helpers = regrow_plan_helper_count(plan);
        const int fails = round < failures && helpers > 0;
        for (size_t i = 0; i < helpers - (size_t)fails; i++, count++) {
            senders[count] = helper_info(ctx, plan, i, &s.whole).shard;
            payloads[count] = make_payload(ctx, plan, &s, i, &s.whole);
            sent_bytes += payloads[count].len;
        }
        if (!fails)
            break;
        failed[round] = helper_info(ctx, plan, helpers - 1, &s.whole).shard;
        const regrow_request request = {.size = sizeof request, .lost = &LOST, .lost_count = 1,
                                        .unavailable = failed, .unavailable_count = round + 1};
        regrow_plan *earlier = plan;
        OK(regrow_plan_amend(ctx, code, earlier, senders + before, count - before, &request, &plan));
        regrow_plan_free(earlier);
    }

    const regrow_out rebuilt = {allocate(s.shard_bytes), s.shard_bytes};
    INVALID(regrow_rebuild(ctx, plan, &s.whole, payloads, regrow_plan_helper_count(plan), &rebuilt, 1),
            "payloads has");
    OK(regrow_rebuild(ctx, plan, &s.whole, payloads, count, &rebuilt, 1));
    CHECK(same_bytes(rebuilt.ptr, s.in[LOST].ptr, s.shard_bytes));
    printf("%s, %zu failing: %.2f shards\n", profile, failures, (double)sent_bytes / s.shard_bytes);

    for (size_t i = 0; i < count; i++)
        free((void *)payloads[i].ptr);
    free(rebuilt.ptr);
    regrow_plan_free(plan);
    free_stripe(&s);
    regrow_code_free(code);
}

static void refusals(void)
{
    regrow_code *code = new_code(ctx, "clay k=4 m=2"), *other = new_code(ctx, "rs k=4 m=2");
    regrow_plan *plan = new_plan(ctx, code, &LOST, 1, 0), *rest = NULL;
    const uint32_t arrived[] = {0, 2};
    const regrow_request request = {.size = sizeof request, .lost = &LOST, .lost_count = 1};
    INVALID(regrow_plan_amend(ctx, NULL, plan, arrived, 2, &request, &rest), "code is NULL");
    INVALID(regrow_plan_amend(ctx, code, NULL, arrived, 2, &request, &rest), "earlier is NULL");
    INVALID(regrow_plan_amend(ctx, code, plan, NULL, 2, &request, &rest), "arrived is NULL");
    INVALID(regrow_plan_amend(ctx, code, plan, arrived, 257, &request, &rest), "257 entries");
    INVALID(regrow_plan_amend(ctx, code, plan, arrived, 2, NULL, &rest), "request is NULL");
    INVALID(regrow_plan_amend(ctx, code, plan, arrived, 2, &request, NULL), "out is NULL");
    INVALID(regrow_plan_amend(ctx, code, plan, &LOST, 1, &request, &rest), "not a helper");
    INVALID(regrow_plan_amend(ctx, other, plan, arrived, 2, &request, &rest), "another code");
    CHECK(rest == NULL && regrow_plan_kept_count(NULL) == 0);

    OK(regrow_plan_amend(ctx, code, plan, arrived, 2, &request, &rest));
    const regrow_window window = {80, 0, REGROW_TO_END}, uneven = {81, 0, 1};
    uint32_t shard = 99;
    uint64_t bytes = 99;
    INVALID(regrow_plan_kept(ctx, rest, 2, &window, &shard, &bytes), "2");
    INVALID(regrow_plan_kept(ctx, rest, 0, &window, NULL, &bytes), "shard is NULL");
    INVALID(regrow_plan_kept(ctx, rest, 0, &window, &shard, NULL), "bytes is NULL");
    INVALID(regrow_plan_kept(ctx, rest, 0, &window, (void *)&bytes, &bytes), "overlaps");
    REFUSED(regrow_plan_kept(ctx, rest, 0, &uneven, &shard, &bytes), REGROW_BAD_LENGTH, "81");
    CHECK(shard == 99 && bytes == 99);

    regrow_plan_free(rest);
    regrow_plan_free(plan);
    regrow_code_free(other);
    regrow_code_free(code);
}

int main(void)
{
    ctx = new_ctx();
    for (size_t failures = 1; failures <= 2; failures++) {
        repair("rs k=6 m=3", failures);
        repair("long k=6 m=3 sub_chunks=9", failures);
    }
    refusals();
    regrow_ctx_free(ctx);
    return 0;
}
