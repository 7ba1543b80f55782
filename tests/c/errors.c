/* Each mistake gets its status and a message that names the cause, and nothing is written. */
#include "harness.h"

enum { K = 10, M = 4, N = K + M, SHARD_BYTES = 1000, LOST = 3 };
enum { INVALID = REGROW_INVALID_ARGUMENT, LENGTH = REGROW_BAD_LENGTH };

static regrow_ctx *ctx;
static regrow_code *code;
static regrow_plan *plan;
static stripe s;
static regrow_in good_payloads[N];
static size_t helpers;

/* Every output of every call here. There is a gap after each shard. */
static struct {
    uint8_t shards[N][SHARD_BYTES + 8];
    regrow_code *code;
    regrow_plan *plan;
    regrow_range ranges[4];
    size_t total;
} outputs;

/* Right arguments, of which a case spoils one. */
static regrow_in in[N], payloads[N];
static regrow_out out[N], want[N];
static regrow_window window;
static regrow_request request;

static void reset_arguments(void)
{
    static const uint32_t lost = LOST;
    for (size_t i = 0; i < N; i++) {
        in[i] = s.in[i];
        payloads[i] = good_payloads[i];
        out[i] = (regrow_out){outputs.shards[i], SHARD_BYTES};
        want[i] = (regrow_out){NULL, 0};
    }
    window = s.whole;
    request = (regrow_request){.size = sizeof request, .lost = &lost, .lost_count = 1};
}

#define CASE(...)                                                                                  \
    do {                                                                                           \
        REFUSED(__VA_ARGS__);                                                                      \
        CHECK(all_bytes_are(&outputs, sizeof outputs, UNWRITTEN));                                 \
        reset_arguments();                                                                         \
    } while (0)

static void *misaligned(const void *pointer)
{
    return (void *)((uintptr_t)pointer + 1);
}

static void making_a_code(void)
{
    static const char *const BAD[][2] = {
        {"", "profile"},
        {"raid k=4 m=2", "raid"},
        {"rs k=4 m=2 colour=red", "colour"},
        {"rs k=4 m=2 matrix=hilbert", "hilbert"},
        {"rs k=four m=2", "four"},
        {"rs k=0 m=2", "k=0"},
        {"rs k=6 m=5 matrix=isal-vandermonde", "allow_non_mds"},
        {"rs k=4 m=2 \xff", "UTF-8"},
    };
    for (size_t i = 0; i < COUNT(BAD); i++)
        CASE(regrow_code_new(ctx, BAD[i][0], &outputs.code), REGROW_BAD_PROFILE, BAD[i][1]);

    char oversized[5000] = {0};
    memset(oversized, 'x', sizeof oversized - 1);
    CASE(regrow_code_new(ctx, oversized, &outputs.code), REGROW_OVER_LIMIT, "4999", "4096");
    CASE(regrow_code_new(ctx, NULL, &outputs.code), INVALID, "profile is NULL");
    CASE(regrow_code_new(ctx, "rs k=4 m=2", NULL), INVALID, "out is NULL");
    CASE(regrow_code_new(ctx, "rs k=4 m=2", misaligned(&outputs.code)), INVALID, "out", "aligned");

    regrow_code_info info = {.size = sizeof info};
    CASE(regrow_code_get_info(ctx, NULL, &info), INVALID, "code is NULL");
    CHECK(info.data_shards == 0);
    CASE(regrow_code_get_info(ctx, code, NULL), INVALID, "out is NULL");
}

static regrow_status encode(void)
{
    return regrow_encode(ctx, code, in, K, out, M);
}

static void encoding(void)
{
    CASE(regrow_encode(ctx, NULL, in, K, out, M), INVALID, "code is NULL");
    CASE(regrow_encode(ctx, code, NULL, K, out, M), INVALID, "data is NULL");
    CASE(regrow_encode(ctx, code, in, K, NULL, M), INVALID, "parity is NULL");
    CASE(regrow_encode(ctx, code, misaligned(in), K, out, M), INVALID, "data", "aligned");
    CASE(regrow_encode(ctx, code, in, K - 1, out, M), INVALID, "data", "9", "10");
    CASE(regrow_encode(ctx, code, in, K, out, M + 1), INVALID, "parity", "5", "4");
    CASE(regrow_encode(ctx, code, in, SIZE_MAX, out, M), INVALID, "data", "10");

    in[7].ptr = NULL;
    CASE(encode(), INVALID, "data[7] is NULL", "1000");
    out[3].ptr = NULL;
    CASE(encode(), INVALID, "parity[3] is NULL");
    in[9].len = 996;
    CASE(encode(), LENGTH, "shard 9", "996", "1000");
    out[3].len = 1004;
    CASE(encode(), LENGTH, "shard 13", "1004", "1000");
    in[2].len = SIZE_MAX;
    CASE(encode(), LENGTH, "data[2]", "memory");
    out[1].ptr = (uint8_t *)(UINTPTR_MAX - 10);
    CASE(encode(), LENGTH, "parity[1]", "memory");
    for (size_t i = 0; i < N; i++)
        in[i].len = out[i].len = 999;
    CASE(encode(), LENGTH, "999", "multiple", "4");

    out[3] = out[0];
    CASE(encode(), INVALID, "overlaps", "parity[3]", "parity[0]");
    out[2].ptr = out[1].ptr + SHARD_BYTES - 1;
    CASE(encode(), INVALID, "overlaps", "parity[2]", "parity[1]");
    in[5].ptr = out[1].ptr + SHARD_BYTES - 1;
    CASE(encode(), INVALID, "overlaps", "parity[1]", "data[5]");
    in[5].ptr = out[1].ptr - SHARD_BYTES + 1;
    CASE(encode(), INVALID, "overlaps", "data[5]");
    out[0] = (regrow_out){(uint8_t *)in, sizeof in};
    CASE(encode(), INVALID, "parity[0]", "overlaps data (");
}

/* Decodes the first `absent_count` shards. */
static regrow_status decode(size_t absent_count)
{
    for (size_t i = 0; i < absent_count; i++) {
        in[i] = (regrow_in){NULL, 0};
        want[i] = out[i];
    }
    return regrow_decode(ctx, code, in, want, N);
}

static void decoding(void)
{
    CASE(regrow_decode(ctx, NULL, in, want, N), INVALID, "code is NULL");
    CASE(regrow_decode(ctx, code, NULL, want, N), INVALID, "have is NULL");
    CASE(regrow_decode(ctx, code, in, NULL, N), INVALID, "want is NULL");
    CASE(regrow_decode(ctx, code, in, want, K), INVALID, "10", "14");
    CASE(decode(M + 1), REGROW_UNRECOVERABLE, "9", "10");
    CASE(decode(N), REGROW_UNRECOVERABLE, "10");

    in[12].len = 500;
    CASE(decode(2), LENGTH, "shard 12", "500", "1000");
    out[1].len = 500;
    CASE(decode(2), LENGTH, "500", "1000");
    out[1] = out[0];
    CASE(decode(2), INVALID, "overlaps", "want[1]", "want[0]");
    in[13].ptr = out[1].ptr;
    CASE(decode(2), INVALID, "overlaps", "want[1]", "have[13]");
}

static regrow_status make_plan(void)
{
    return regrow_plan_new(ctx, code, &request, &outputs.plan);
}

static void planning(void)
{
    static const uint32_t five[] = {0, 1, 2, 12, 13}, twice[] = {7, 2, 7}, beyond[] = {41};

    CASE(regrow_plan_new(ctx, NULL, &request, &outputs.plan), INVALID, "code is NULL");
    CASE(regrow_plan_new(ctx, code, NULL, &outputs.plan), INVALID, "request is NULL");
    CASE(regrow_plan_new(ctx, code, &request, NULL), INVALID, "out is NULL");

    request.lost = NULL;
    CASE(make_plan(), INVALID, "request->lost is NULL");
    request.unavailable_count = 2;
    CASE(make_plan(), INVALID, "request->unavailable is NULL");
    request.lost_count = SIZE_MAX;
    CASE(make_plan(), INVALID, "request->lost", "256");
    request.flags = REGROW_PLAN_TRANSFER_ONLY | (uint64_t)1 << 63;
    CASE(make_plan(), INVALID, "flags", "0x8000000000000000");
    request.strategy = (uint64_t)1 << 32 | REGROW_STRATEGY_PLAIN_DECODING;
    CASE(make_plan(), INVALID, "request->strategy", "4294967297");
    request.strategy = REGROW_STRATEGY_COLLISIONS;
    CASE(make_plan(), REGROW_UNRECOVERABLE, "collisions");
    request.lost = beyond;
    CASE(make_plan(), INVALID, "41", "14");
    request.unavailable = beyond, request.unavailable_count = 1;
    CASE(make_plan(), INVALID, "41", "14");
    request.lost = twice, request.lost_count = 3;
    CASE(make_plan(), INVALID, "shard 7");
    request.lost = five, request.lost_count = 5;
    CASE(make_plan(), REGROW_UNRECOVERABLE, "9", "10");
    request.unavailable = five, request.unavailable_count = 4;
    CASE(make_plan(), REGROW_UNRECOVERABLE, "9", "10");
}

static regrow_status list_ranges(uint32_t shard, regrow_range *to, size_t capacity, size_t *total)
{
    return regrow_plan_ranges(ctx, plan, shard, &window, 0, to, capacity, total);
}

static void asking_a_plan(void)
{
    regrow_helper_info info = {.size = sizeof info};
    CASE(regrow_plan_helper(ctx, NULL, 0, &window, &info), INVALID, "plan is NULL");
    CASE(regrow_plan_helper(ctx, plan, 0, NULL, &info), INVALID, "window is NULL");
    CASE(regrow_plan_helper(ctx, plan, 0, &window, NULL), INVALID, "out is NULL");
    CASE(regrow_plan_helper(ctx, plan, 77, &window, &info), INVALID, "77", "13");
    window.shard_len = 1001;
    CASE(regrow_plan_helper(ctx, plan, 0, &window, &info), LENGTH, "1001", "4");
    CHECK(info.read_bytes == 0);

    regrow_range *ranges = outputs.ranges;
    size_t *total = &outputs.total;
    CASE(regrow_plan_ranges(ctx, NULL, 0, &window, 0, ranges, 4, total), INVALID, "plan is NULL");
    CASE(regrow_plan_ranges(ctx, plan, 0, NULL, 0, ranges, 4, total), INVALID, "window is NULL");
    CASE(list_ranges(0, NULL, 4, total), INVALID, "out is NULL");
    CASE(list_ranges(0, ranges, 4, NULL), INVALID, "total is NULL");
    CASE(list_ranges(0, ranges, SIZE_MAX / 2, total), LENGTH, "out", "memory");
    CASE(list_ranges(0, ranges, 4, (size_t *)(ranges + 3)), INVALID, "out", "overlaps total");
    CASE(list_ranges(41, ranges, 4, total), INVALID, "41", "14");

    const regrow_window outside[] = {
        {SHARD_BYTES, 200, 51}, {SHARD_BYTES, 251, REGROW_TO_END}, {SHARD_BYTES, UINT64_MAX, 2}};
    for (size_t i = 0; i < COUNT(outside); i++) {
        window = outside[i];
        CASE(list_ranges(0, ranges, 4, total), LENGTH, "window", "250");
    }
}

static void helping(void)
{
    const regrow_helper_info helper = helper_info(ctx, plan, 0, &window);
    const uint32_t shard = helper.shard;
    const regrow_in read = {in[shard].ptr, helper.read_bytes};
    const regrow_out payload = {out[0].ptr, helper.send_bytes};
    const regrow_in no_read = {NULL, read.len}, short_read = {read.ptr, 17};
    const regrow_in aliased_read = {payload.ptr, read.len};
    const regrow_out no_payload = {NULL, payload.len}, short_payload = {payload.ptr, 19};

#define COMPUTE(...) regrow_helper_compute(ctx, __VA_ARGS__)
    CASE(COMPUTE(NULL, shard, &window, read, payload), INVALID, "plan is NULL");
    CASE(COMPUTE(plan, shard, NULL, read, payload), INVALID, "window is NULL");
    CASE(COMPUTE(plan, LOST, &window, read, payload), INVALID, "shard 3");
    CASE(COMPUTE(plan, shard, &window, no_read, payload), INVALID, "read is NULL");
    CASE(COMPUTE(plan, shard, &window, read, no_payload), INVALID, "payload is NULL");
    CASE(COMPUTE(plan, shard, &window, short_read, payload), LENGTH, "read", "17");
    CASE(COMPUTE(plan, shard, &window, read, short_payload), LENGTH, "payload", "19");
    CASE(COMPUTE(plan, shard, &window, aliased_read, payload), INVALID, "payload", "overlaps read");
}

static void rebuilding(void)
{
#define REBUILD(...) regrow_rebuild(ctx, __VA_ARGS__)
    CASE(REBUILD(NULL, &window, payloads, helpers, out, 1), INVALID, "plan is NULL");
    CASE(REBUILD(plan, NULL, payloads, helpers, out, 1), INVALID, "window is NULL");
    CASE(REBUILD(plan, &window, NULL, helpers, out, 1), INVALID, "payloads is NULL");
    CASE(REBUILD(plan, &window, payloads, helpers, NULL, 1), INVALID, "lost is NULL");
    CASE(REBUILD(plan, &window, payloads, helpers - 1, out, 1), INVALID, "payloads", "12", "13");
    CASE(REBUILD(plan, &window, payloads, helpers, out, 2), INVALID, "lost has 2", "needs 1");

    payloads[12].len = 17;
    CASE(REBUILD(plan, &window, payloads, helpers, out, 1), LENGTH, "payload", "17");
    out[0].len = 996;
    CASE(REBUILD(plan, &window, payloads, helpers, out, 1), LENGTH, "996", "1000");
    payloads[4].ptr = out[0].ptr + 1;
    CASE(REBUILD(plan, &window, payloads, helpers, out, 1), INVALID, "lost[0]", "payloads[4]");
}

static void null_handles(void)
{
    CHECK(regrow_ctx_new(NULL) == INVALID);
    CHECK(regrow_code_new(NULL, "raid", &outputs.code) == REGROW_BAD_PROFILE);
    CHECK(regrow_encode(misaligned(ctx), code, in, K, out, M) == INVALID);
    CHECK(all_bytes_are(&outputs, sizeof outputs, UNWRITTEN));
    CHECK(*regrow_ctx_error(NULL) == '\0' && *regrow_code_profile(NULL) == '\0');
    CHECK(regrow_plan_id(NULL) == 0 && regrow_plan_helper_count(NULL) == 0);
    regrow_ctx_free(NULL);
    regrow_code_free(NULL);
    regrow_plan_free(NULL);
}

/* The checks stop short of what is allowed, and failures leave the context fit for use. */
static void near_misses_succeed(void)
{
    uint8_t *packed = (uint8_t *)&outputs;
    for (size_t i = 0; i < M; i++)
        out[i].ptr = packed + i * SHARD_BYTES;
    CHECK(*regrow_ctx_error(ctx) != '\0');
    OK(encode());
    CHECK(*regrow_ctx_error(ctx) == '\0');
    for (size_t i = 0; i < M; i++)
        CHECK(same_bytes(out[i].ptr, s.in[K + i].ptr, SHARD_BYTES));

    want[9] = (regrow_out){out[0].ptr + 1, 0}; /* An empty buffer overlaps nothing. */
    OK(decode(1));
    CHECK(same_bytes(out[0].ptr, s.in[0].ptr, SHARD_BYTES));

    in[0] = in[1]; /* Inputs may overlap. */
    OK(encode());
}

int main(void)
{
    const uint32_t lost = LOST;
    ctx = new_ctx();
    CHECK(*regrow_ctx_error(ctx) == '\0');
    code = new_code(ctx, "long k=10 m=4 sub_chunks=4");
    plan = new_plan(ctx, code, &lost, 1, 0);
    s = new_stripe(ctx, code, SHARD_BYTES / 4);
    helpers = regrow_plan_helper_count(plan);
    for (size_t i = 0; i < helpers; i++)
        good_payloads[i] = make_payload(ctx, plan, &s, i, &s.whole);
    memset(&outputs, UNWRITTEN, sizeof outputs);
    reset_arguments();

    making_a_code();
    encoding();
    decoding();
    planning();
    asking_a_plan();
    helping();
    rebuilding();
    null_handles();
    near_misses_succeed();

    for (size_t i = 0; i < helpers; i++)
        free((void *)good_payloads[i].ptr);
    free_stripe(&s);
    regrow_plan_free(plan);
    regrow_code_free(code);
    regrow_ctx_free(ctx);
    return 0;
}
