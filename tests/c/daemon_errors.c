/* Costs, exports, sums, updates, checks and advice refuse bad input with a status and its
 * cause, and leave their outputs as they were. */
#include "harness.h"

#define INVALID(call, ...) REFUSED(call, REGROW_INVALID_ARGUMENT, __VA_ARGS__)
#define BAD_LENGTH(call, ...) REFUSED(call, REGROW_BAD_LENGTH, __VA_ARGS__)
#define BAD_DATA(call, ...) REFUSED(call, REGROW_BAD_DATA, __VA_ARGS__)
#define UNTOUCHED(object) CHECK(all_bytes_are(&(object), sizeof(object), UNWRITTEN))

/* `call` fills `out.known`, a struct of `type`, only within the size that it is given. */
#define KEEPS_TO_SIZE(type, call)                                                                  \
    do {                                                                                           \
        struct {                                                                                   \
            type known;                                                                            \
            uint64_t later;                                                                        \
        } out;                                                                                     \
        memset(&out, UNWRITTEN, sizeof out);                                                       \
        out.known.size = 0;                                                                        \
        INVALID(call, "size");                                                                     \
        CHECK(all_bytes_are((char *)&out + sizeof(size_t), sizeof out - sizeof(size_t),            \
                            UNWRITTEN));                                                           \
        out.known.size = sizeof out.known;                                                         \
        OK(call);                                                                                  \
        UNTOUCHED(out.later);                                                                      \
        out.known.size = sizeof out;                                                               \
        OK(call);                                                                                  \
        CHECK(out.known.size == sizeof out && out.later == 0);                                     \
    } while (0)

static const uint32_t LOST = 0;
static regrow_ctx *ctx;
static regrow_code *code;
static regrow_plan *plan;
static stripe s;

static void requests(void)
{
    regrow_cost costs[6] = {{1, 0, 0}, {1, 0, 0}, {1, 0, -1}};
    regrow_request r = {.size = sizeof r, .lost = &LOST, .lost_count = 1, .cost_count = 6};
    regrow_plan *made = NULL;
    uint32_t shard = 99;
    r.cost_shard_len = 4096;
    INVALID(regrow_plan_new(ctx, code, &r, &made), "costs", "NULL");
    r.costs = costs;
    INVALID(regrow_plan_new(ctx, code, &r, &made), "shard 2", "negative");
    costs[2].per_seek = 0;
    r.cost_count = 5;
    INVALID(regrow_plan_new(ctx, code, &r, &made), "5", "needs 6");
    r.cost_count = 6;
    r.cost_shard_len = 0;
    INVALID(regrow_plan_new(ctx, code, &r, &made), "length");
    r.costs = NULL, r.cost_count = 0;
    r.sub_chunk_count = s.sub_chunks + 1;
    INVALID(regrow_plan_new(ctx, code, &r, &made), "sub-chunks");
    INVALID(regrow_plan_lost(ctx, plan, 1, &shard), "1");
    CHECK(made == NULL && shard == 99);
    KEEPS_TO_SIZE(regrow_plan_info, regrow_plan_get_info(ctx, plan, &s.whole, &out.known));
}

static void exports(void)
{
    size_t len, unset = 7;
    regrow_plan *made = NULL;
    OK(regrow_plan_export(ctx, plan, (regrow_out){NULL, 0}, &len));
    const regrow_out room = {allocate(len), len};
    BAD_LENGTH(regrow_plan_export(ctx, plan, (regrow_out){room.ptr, len - 1}, &unset), "bytes");
    INVALID(regrow_plan_export(ctx, NULL, room, &unset), "plan", "NULL");
    INVALID(regrow_plan_export(ctx, plan, room, NULL), "len", "NULL");
    INVALID(regrow_plan_export_helper(ctx, plan, LOST, room, &unset), "not a helper");
    CHECK(unset == 7 && all_bytes_are(room.ptr, len, UNWRITTEN));

    OK(regrow_plan_export(ctx, plan, room, &len));
    INVALID(regrow_plan_import(ctx, (regrow_in){NULL, len}, &made), "NULL");
    for (size_t i = 0; i < len; i++) {
        BAD_DATA(regrow_plan_import(ctx, (regrow_in){room.ptr, i}, &made), "plan");
        room.ptr[i] ^= 0x10;
        BAD_DATA(regrow_plan_import(ctx, (regrow_in){room.ptr, len}, &made), "plan");
        room.ptr[i] ^= 0x10;
    }
    CHECK(made == NULL);
    OK(regrow_plan_import(ctx, (regrow_in){room.ptr, len}, &made));
    check_repair(ctx, made, &s, &LOST, 1, &s.whole);
    regrow_plan_free(made);
    free(room.ptr);
}

static void sums(void)
{
    const regrow_window *w = &s.whole;
    const size_t len = s.shard_bytes + 64;
    const uint32_t shard = helper_info(ctx, plan, 0, w).shard;
    const regrow_in payload = make_payload(ctx, plan, &s, 0, w);
    const regrow_out sum = {allocate(len), len}, copy = {allocate(len), len};
    const regrow_in sum_in = {sum.ptr, len}, copy_in = {copy.ptr, len};
    const regrow_out rebuilt = {allocate(s.shard_bytes), s.shard_bytes};
    regrow_plan *other = new_plan(ctx, code, &shard, 1, 0);

    BAD_LENGTH(regrow_sum_start(ctx, plan, w, (regrow_out){sum.ptr, len - 1}), "sum");
    INVALID(regrow_sum_start(ctx, plan, NULL, sum), "window", "NULL");
    BAD_DATA(regrow_sum_add(ctx, plan, w, shard, payload, sum), "never started");
    CHECK(all_bytes_are(sum.ptr, len, UNWRITTEN));

    OK(regrow_sum_start(ctx, plan, w, sum));
    BAD_LENGTH(regrow_sum_add(ctx, plan, w, shard, (regrow_in){payload.ptr, 1}, sum), "1 bytes");
    OK(regrow_sum_add(ctx, plan, w, shard, payload, sum));
    memcpy(copy.ptr, sum.ptr, len);
    INVALID(regrow_sum_add(ctx, plan, w, shard, payload, sum), "already");
    INVALID(regrow_sum_add(ctx, plan, w, LOST, payload, sum), "not a helper");
    INVALID(regrow_sum_add(ctx, plan, w, shard, (regrow_in){sum.ptr, payload.len}, sum), "overlap");
    INVALID(regrow_sum_merge(ctx, plan, w, copy_in, sum), "already");
    INVALID(regrow_sum_merge(ctx, plan, w, sum_in, sum), "overlap");
    INVALID(regrow_sum_finish(ctx, plan, w, sum_in, &rebuilt, 1), "lacks");
    BAD_DATA(regrow_sum_finish(ctx, other, w, sum_in, &rebuilt, 1), "another plan");
    CHECK(same_bytes(sum.ptr, copy.ptr, len));
    OK(regrow_sum_start(ctx, other, w, copy));
    BAD_DATA(regrow_sum_merge(ctx, plan, w, copy_in, sum), "another plan");

    for (size_t i = 1; i < regrow_plan_helper_count(plan); i++) {
        const regrow_in next = make_payload(ctx, plan, &s, i, w);
        OK(regrow_sum_add(ctx, plan, w, helper_info(ctx, plan, i, w).shard, next, sum));
        free((void *)next.ptr);
    }
    INVALID(regrow_sum_finish(ctx, plan, w, sum_in, &rebuilt, 0), "0 entries", "needs 1");
    CHECK(all_bytes_are(rebuilt.ptr, rebuilt.len, UNWRITTEN));
    OK(regrow_sum_finish(ctx, plan, w, sum_in, &rebuilt, 1));
    CHECK(same_bytes(rebuilt.ptr, s.in[LOST].ptr, rebuilt.len));
    regrow_plan_free(other);
    free(rebuilt.ptr);
    free(copy.ptr);
    free(sum.ptr);
    free((void *)payload.ptr);
}

static void updates(void)
{
    const regrow_range range = {1, 2}, outside = {s.shard_bytes, 1};
    regrow_update *update = NULL;
    INVALID(regrow_update_new(ctx, NULL, 0, s.shard_bytes, range, &update), "code", "NULL");
    INVALID(regrow_update_new(ctx, code, 4, s.shard_bytes, range, &update), "holds parity");
    BAD_LENGTH(regrow_update_new(ctx, code, 0, s.shard_bytes, outside, &update), "not within");
    CHECK(update == NULL);
    OK(regrow_update_new(ctx, code, 0, s.shard_bytes, range, &update));

    uint8_t room[4] = {UNWRITTEN, UNWRITTEN, UNWRITTEN, UNWRITTEN};
    const regrow_in a = {(const uint8_t *)"aa", 2}, b = {(const uint8_t *)"bb", 2};
    const regrow_out good[] = {{room, 2}, {room + 2, 2}}, cut[] = {{room, 2}, {room + 2, 1}};
    INVALID(regrow_update_apply(ctx, update, a, b, good, 1), "parity has 1", "needs 2");
    INVALID(regrow_update_apply(ctx, update, a, (regrow_in){room, 2}, good, 2), "overlap");
    BAD_LENGTH(regrow_update_apply(ctx, update, a, (regrow_in){b.ptr, 1}, good, 2), "1 bytes");
    BAD_LENGTH(regrow_update_apply(ctx, update, a, b, cut, 2), "1 bytes");
    UNTOUCHED(room);
    regrow_update_free(update);
    regrow_update_free(NULL);
}

static void checks(void)
{
    regrow_in have[6];
    regrow_verdict verdict = {.size = sizeof verdict, .consistent = 7};
    uint32_t consistent = 7;
    memcpy(have, s.in, sizeof have);
    INVALID(regrow_verify(ctx, code, have, 5, &verdict), "have has 5", "needs 6");
    INVALID(regrow_verify(ctx, code, NULL, 6, &verdict), "NULL");
    INVALID(regrow_plan_check(ctx, plan, &s.whole, have, regrow_plan_helper_count(plan),
                              &consistent),
            "no spare");
    have[5].len--;
    BAD_LENGTH(regrow_verify(ctx, code, have, 6, &verdict), "shard 5");
    have[4].len = have[5].len = 0;
    REFUSED(regrow_verify(ctx, code, have, 6, &verdict), REGROW_UNRECOVERABLE, "5 are needed");
    CHECK(verdict.consistent == 7 && consistent == 7);
    KEEPS_TO_SIZE(regrow_verdict, regrow_verify(ctx, code, s.in, 6, &out.known));
}

static void advice(void)
{
    struct {
        regrow_query known;
        uint64_t later;
    } query = {{.size = sizeof query, .data_shards = 2, .parity_shards = 2}, 1};
    regrow_advice *list = NULL;
    regrow_advice_info info = {.size = sizeof info};
    INVALID(regrow_advice_recommend(ctx, NULL, &list), "query", "NULL");
    INVALID(regrow_advice_recommend(ctx, &query.known, &list), "query");
    query.later = 0;
    query.known.flags = 64;
    INVALID(regrow_advice_recommend(ctx, &query.known, &list), "flags");
    CHECK(list == NULL && regrow_advice_count(NULL) == 0);
    query.known.flags = 0;
    OK(regrow_advice_recommend(ctx, &query.known, &list));
    INVALID(regrow_advice_get(ctx, list, 999, &info), "999");
    CHECK(info.profile == NULL);
    KEEPS_TO_SIZE(regrow_advice_info, regrow_advice_get(ctx, list, 0, &out.known));
    OK(regrow_advice_get(ctx, list, 0, &info));
    CHECK(info.cost > 0 && *regrow_advice_reason(list) && !*regrow_advice_reason(NULL));
    regrow_advice_free(list);
    regrow_advice_free(NULL);
}

static void recommendations(void)
{
    const regrow_query good = {.size = sizeof good, .data_shards = 4, .parity_shards = 2};
    regrow_query query = good;
    regrow_advice *list = NULL;
    query.medium = 9;
    INVALID(regrow_advice_recommend(ctx, &query, &list), "medium", "9");
    query = good, query.host = 9;
    INVALID(regrow_advice_recommend(ctx, &query, &list), "host", "9");
    query = good, query.second_away = -0.5;
    INVALID(regrow_advice_recommend(ctx, &query, &list), "0 to 1");
    query = good, query.shard_len = query.object_len = 8;
    INVALID(regrow_advice_recommend(ctx, &query, &list), "shard_len", "object_len");
    CHECK(list == NULL);

    const double shares[] = {REGROW_NEVER_AWAY, 0, 0.1};
    double costs[COUNT(shares)];
    regrow_advice_info info = {.size = sizeof info};
    for (size_t i = 0; i < COUNT(shares); i++) {
        query = good, query.host = REGROW_HOST_CEPH, query.second_away = shares[i];
        OK(regrow_advice_recommend(ctx, &query, &list));
        OK(regrow_advice_get(ctx, list, 0, &info));
        CHECK(strstr(regrow_advice_reason(list), "2.50") && strstr(info.ceph_profile, info.profile));
        CHECK(info.flags == (REGROW_PLAN_TRANSFER_ONLY | REGROW_PLAN_EQUAL_PAYLOADS));
        costs[i] = info.cost;
        regrow_advice_free(list);
    }
    CHECK(costs[0] < costs[1] && costs[1] == costs[2]);

    query = good, query.object_len = 8;
    OK(regrow_advice_recommend(ctx, &query, &list));
    OK(regrow_advice_get(ctx, list, 0, &info));
    CHECK(info.shard_len == 2 && info.two_lost_sent == 4 && info.ceph_profile == NULL);
    regrow_advice_free(list);
}

/* The flag keeps the recommendation, and puts all unbeaten profiles after it: here, that one too. */
static void all_unbeaten(void)
{
    regrow_query query = {.size = sizeof query, .data_shards = 4, .parity_shards = 2};
    regrow_advice *few, *all;
    regrow_advice_info best = {.size = sizeof best}, info = best;
    OK(regrow_advice_recommend(ctx, &query, &few));
    query.flags = REGROW_ADVICE_ALL_UNBEATEN;
    OK(regrow_advice_recommend(ctx, &query, &all));
    OK(regrow_advice_get(ctx, few, 0, &best));
    CHECK(regrow_advice_count(all) > regrow_advice_count(few));

    int has_plain = 0, computes = 0, bests = 0;
    for (size_t i = 0, sub_chunks = 0; i < regrow_advice_count(all); i++) {
        OK(regrow_advice_get(ctx, all, i, &info));
        bests += !strcmp(info.profile, best.profile) && info.flags == best.flags;
        CHECK(bests > 0);
        CHECK(info.cost > 0 && info.one_away_sent == 4 && info.sub_chunks >= sub_chunks);
        sub_chunks = i ? info.sub_chunks : 0;
        has_plain |= info.sub_chunks == 1 && info.mean_sent == 4;
        computes |= !(info.flags & REGROW_PLAN_TRANSFER_ONLY);
    }
    CHECK(has_plain && computes && bests == 2);
    regrow_advice_free(all);
    regrow_advice_free(few);
}

/* No check covers shard 1 of this code. That is not damage, and the verdict tells the two apart. */
static void unchecked_shards(void)
{
    regrow_code *weak = new_code(ctx, "rs k=2 m=1 rows=0100 allow_non_mds=yes");
    const uint8_t a = 'a', b = 'b';
    const regrow_in sound[] = {{&a, 1}, {&b, 1}, {&a, 1}}, damaged[] = {{&a, 1}, {&b, 1}, {&b, 1}};
    regrow_verdict verdict = {.size = sizeof verdict};
    OK(regrow_verify(ctx, weak, sound, 3, &verdict));
    CHECK(!verdict.consistent && verdict.corrupt_count == 0 && verdict.unchecked);
    OK(regrow_verify(ctx, weak, damaged, 3, &verdict));
    CHECK(!verdict.consistent && verdict.corrupt_count == 0 && !verdict.unchecked);
    regrow_code_free(weak);
}

int main(void)
{
    ctx = new_ctx();
    code = new_code(ctx, "rs k=4 m=2");
    plan = new_plan(ctx, code, &LOST, 1, 0);
    s = new_stripe(ctx, code, 256);
    requests();
    exports();
    sums();
    updates();
    checks();
    advice();
    recommendations();
    all_unbeaten();
    unchecked_shards();
    free_stripe(&s);
    regrow_plan_free(plan);
    regrow_code_free(code);
    regrow_ctx_free(ctx);
    return 0;
}
