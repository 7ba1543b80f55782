/* Encoding, decoding and repair through the C ABI give back the bytes that were lost. */
#include "harness.h"

static const struct {
    const char *profile;
    double most_shards_sent; /* by the repair of any one shard */
} CODES[] = {
    {"rs k=1 m=1", 1},
    {"rs k=3 m=2", 2.25},
    {"rs k=10 m=4", 6.25},
    {"rs k=10 m=4 matrix=backblaze", 6.25},
    {"rs k=6 m=3 matrix=jerasure", 3.875},
    {"rs k=6 m=3 matrix=isal-vandermonde", 4},
    {"long k=4 m=2 sub_chunks=2", 3},
    {"long k=10 m=4 sub_chunks=4", 4.75},
    {"long k=10 m=4 sub_chunks=16", 4},
    {"long k=10 m=4 sub_chunks=64", 3.25},
};

static void each_single_loss(regrow_ctx *ctx, const regrow_code *code, double most_shards_sent)
{
    const stripe even = new_stripe(ctx, code, 512), odd = new_stripe(ctx, code, 613);
    const stripe empty = new_stripe(ctx, code, 0);
    const regrow_window windows[] = {{odd.shard_bytes, 0, REGROW_TO_END},
                                     {odd.shard_bytes, 7, 100},
                                     {odd.shard_bytes, 600, REGROW_TO_END},
                                     {odd.shard_bytes, 612, 1}};

    for (uint32_t lost = 0; lost < even.n; lost++) {
        regrow_plan *plan = new_plan(ctx, code, &lost, 1, 0);
        const size_t sent_bytes = check_repair(ctx, plan, &even, &lost, 1, &even.whole);
        CHECK(sent_bytes <= most_shards_sent * even.shard_bytes);
        CHECK(check_repair(ctx, plan, &empty, &lost, 1, &empty.whole) == 0);
        for (size_t i = 0; i < COUNT(windows); i++)
            check_repair(ctx, plan, &odd, &lost, 1, &windows[i]);
        regrow_plan_free(plan);
    }
    free_stripe(&even);
    free_stripe(&odd);
}

/* From no loss to m. Parity is listed before data, so outputs must follow the request's order. */
static void several_losses(regrow_ctx *ctx, const regrow_code *code)
{
    const stripe s = new_stripe(ctx, code, 77);
    uint32_t lost[MAX_SHARDS] = {0};
    for (size_t i = 0; i < s.m; i++)
        lost[i] = (uint32_t)(i % 2 ? i / 2 : s.n - 1 - i / 2);

    for (size_t count = 0; count <= s.m; count++) {
        regrow_plan *plan = new_plan(ctx, code, count ? lost : NULL, count, 0);
        CHECK((regrow_plan_helper_count(plan) == 0) == (count == 0));
        check_repair(ctx, plan, &s, lost, count, &s.whole);
        if (count == 0)
            OK(regrow_rebuild(ctx, plan, &s.whole, NULL, 0, NULL, 0));
        check_decode(ctx, code, &s, lost, s.m, count);
        regrow_plan_free(plan);
    }
    free_stripe(&s);
}

static void flags_and_unavailable_shards(regrow_ctx *ctx, const regrow_code *code)
{
    const stripe s = new_stripe(ctx, code, 512);
    const uint32_t lost = 0, unavailable[] = {lost, 1};
    for (uint64_t flags = 0; flags < 4; flags++) {
        for (size_t count = 0; count <= (s.m > 1 ? 2 : 1); count++) {
            const regrow_request request = {
                .size = sizeof request, .lost = &lost, .lost_count = 1,
                .unavailable = unavailable, .unavailable_count = count, .flags = flags};
            regrow_plan *plan;
            OK(regrow_plan_new(ctx, code, &request, &plan));
            CHECK(check_repair(ctx, plan, &s, &lost, 1, &s.whole) <= s.k * s.shard_bytes);

            for (size_t i = 0; i < regrow_plan_helper_count(plan); i++) {
                const regrow_helper_info helper = helper_info(ctx, plan, i, &s.whole);
                if (count == 2)
                    CHECK(helper.shard != unavailable[1]);
                if (flags & REGROW_PLAN_TRANSFER_ONLY)
                    CHECK(!helper.must_compute);
                if (flags & REGROW_PLAN_EQUAL_PAYLOADS)
                    CHECK(helper.send_bytes == helper_info(ctx, plan, 0, &s.whole).send_bytes);
            }
            regrow_plan_free(plan);
        }
    }
    free_stripe(&s);
}

/* Two hosts agree on a plan from the canonical profile, and a plan outlives its code. */
static void handles_are_independent(regrow_ctx *ctx, const char *profile)
{
    const uint32_t lost = 0, other = 1;
    regrow_code *first = new_code(ctx, profile);
    regrow_code *second = new_code(ctx, regrow_code_profile(first));
    CHECK(strcmp(regrow_code_profile(first), regrow_code_profile(second)) == 0);
    regrow_plan *plan = new_plan(ctx, first, &lost, 1, 0);
    regrow_code_free(first);

    const stripe s = new_stripe(ctx, second, 40);
    regrow_plan *same = new_plan(ctx, second, &lost, 1, 0);
    regrow_plan *different = new_plan(ctx, second, &other, 1, 0);
    regrow_code_free(second);
    CHECK(regrow_plan_id(plan) == regrow_plan_id(same));
    CHECK(regrow_plan_id(plan) != regrow_plan_id(different));
    regrow_plan_free(same);
    regrow_plan_free(different);

    check_repair(ctx, plan, &s, &lost, 1, &s.whole);
    regrow_plan_free(plan);
    free_stripe(&s);
}

int main(void)
{
    regrow_ctx *ctx = new_ctx();
    for (size_t i = 0; i < COUNT(CODES); i++) {
        printf("%s\n", CODES[i].profile);
        regrow_code *code = new_code(ctx, CODES[i].profile);
        each_single_loss(ctx, code, CODES[i].most_shards_sent);
        several_losses(ctx, code);
        several_losses(NULL, code);
        flags_and_unavailable_shards(ctx, code);
        handles_are_independent(ctx, CODES[i].profile);
        regrow_code_free(code);
    }

    regrow_code *widest = new_code(ctx, "rs k=250 m=6");
    several_losses(ctx, widest);
    regrow_code_free(widest);
    regrow_ctx_free(ctx);
    return 0;
}
