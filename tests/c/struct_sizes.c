/* Layouts and numbers never change, and callers from other releases are served by `size`. */
#include "harness.h"

/* The structs of the first release, as programs that are already compiled pass them. */
typedef struct {
    size_t size;
    uint32_t data_shards, parity_shards;
    uint64_t sub_chunks;
} first_code_info;

typedef struct {
    size_t size;
    const uint32_t *lost;
    size_t lost_count;
    const uint32_t *unavailable;
    size_t unavailable_count;
    uint64_t flags;
} first_request;

typedef struct {
    size_t size;
    uint32_t shard, must_compute;
    uint64_t range_count, read_bytes, send_bytes;
} first_helper_info;

/* Room for a struct of any release. */
typedef union {
    size_t size;
    uint8_t bytes[1024];
    first_code_info code_info;
    first_request request;
    first_helper_info helper_info;
    regrow_request whole_request;
    regrow_query query;
    regrow_job job;
} any_struct;

enum { NEWER_BYTES = 1000 };

static const regrow_window WHOLE = {4000, 0, REGROW_TO_END};
static const uint32_t LOST = 3;

static any_struct unwritten_struct(size_t size)
{
    any_struct value;
    memset(&value, UNWRITTEN, sizeof value);
    value.size = size;
    return value;
}

static int unwritten_from(const any_struct *value, size_t offset)
{
    return all_bytes_are(value->bytes + offset, sizeof *value - offset, UNWRITTEN);
}

static void fixed_numbers_and_layouts(void)
{
    CHECK(REGROW_OK == 0 && REGROW_INVALID_ARGUMENT == -1 && REGROW_BAD_PROFILE == -2);
    CHECK(REGROW_BAD_LENGTH == -3 && REGROW_UNRECOVERABLE == -4 && REGROW_OVER_LIMIT == -5);
    CHECK(REGROW_NO_MEMORY == -6 && REGROW_INTERNAL == -7 && sizeof(regrow_status) == 4);
    CHECK(REGROW_PLAN_TRANSFER_ONLY == 1 && REGROW_PLAN_EQUAL_PAYLOADS == 2);
    CHECK(REGROW_TO_END == UINT64_MAX);
    CHECK(REGROW_PLAN_ON_FLASH == 8 && REGROW_PLAN_ON_DISK == 16 && REGROW_PLAN_LEAST_TRAFFIC == 32);
    CHECK(REGROW_BEST_SITE == UINT32_MAX && REGROW_STRATEGY_ALIGNED == 9 && REGROW_TASK_SITE == 17);

    CHECK(sizeof(regrow_in) == 2 * sizeof(size_t) && offsetof(regrow_in, ptr) == 0);
    CHECK(sizeof(regrow_out) == 2 * sizeof(size_t) && offsetof(regrow_out, ptr) == 0);
    CHECK(sizeof(regrow_range) == 16 && offsetof(regrow_range, len) == 8);
    CHECK(sizeof(regrow_window) == 24 && offsetof(regrow_window, offset) == 8);
    CHECK(offsetof(regrow_window, width) == 16);
}

static void outputs_of_other_releases(regrow_ctx *ctx, const regrow_code *code,
                                      const regrow_plan *plan, int newer)
{
    size_t size = newer ? NEWER_BYTES : sizeof(first_code_info);
    any_struct out = unwritten_struct(size);
    OK(regrow_code_get_info(ctx, code, (regrow_code_info *)&out));
    CHECK(out.size == size && unwritten_from(&out, size));
    CHECK(out.code_info.data_shards == 10 && out.code_info.parity_shards == 4);
    CHECK(out.code_info.sub_chunks == 16);
    if (newer)
        CHECK(all_bytes_are(out.bytes + size / 2, size / 2, 0));

    const regrow_helper_info now = helper_info(ctx, plan, 5, &WHOLE);
    size = newer ? NEWER_BYTES : sizeof(first_helper_info);
    out = unwritten_struct(size);
    OK(regrow_plan_helper(ctx, plan, 5, &WHOLE, (regrow_helper_info *)&out));
    CHECK(out.size == size && unwritten_from(&out, size));
    const first_helper_info then = out.helper_info;
    CHECK(then.shard == now.shard && then.must_compute == now.must_compute);
    CHECK(then.range_count == now.range_count && then.read_bytes == now.read_bytes);
    CHECK(then.send_bytes == now.send_bytes);
    if (newer)
        CHECK(all_bytes_are(out.bytes + size / 2, size / 2, 0));
}

static void requests_of_other_releases(regrow_ctx *ctx, const regrow_code *code, uint64_t id)
{
    const first_request first = {sizeof first, &LOST, 1, NULL, 0, 0};
    any_struct in = unwritten_struct(0); /* Junk follows the older struct. */
    const regrow_request *request = (const regrow_request *)&in;
    regrow_plan *plan;

    memcpy(&in, &first, sizeof first);
    OK(regrow_plan_new(ctx, code, request, &plan));
    CHECK(regrow_plan_id(plan) == id);
    regrow_plan_free(plan);

    in.size = NEWER_BYTES;
    memset(in.bytes + sizeof first, 0, NEWER_BYTES - sizeof first);
    OK(regrow_plan_new(ctx, code, request, &plan));
    CHECK(regrow_plan_id(plan) == id);
    regrow_plan_free(plan);

    plan = NULL;
    in.bytes[NEWER_BYTES - 1] = 1;
    REFUSED(regrow_plan_new(ctx, code, request, &plan), REGROW_INVALID_ARGUMENT, "unknown field",
            "byte 999");
    CHECK(plan == NULL);
}

/* A struct that ends before `field` gets the fields that it has, and a newer one gets zeros too. */
#define FILLS_UP_TO(type, field, call)                                                             \
    do {                                                                                           \
        const size_t sizes[] = {NEWER_BYTES, offsetof(type, field)}, first = sizeof(size_t);       \
        any_struct room[] = {unwritten_struct(sizes[0]), unwritten_struct(sizes[1])};              \
        for (size_t i = 0; i < 2; i++) {                                                           \
            type *out = (type *)&room[i];                                                          \
            OK(call);                                                                              \
            CHECK(room[i].size == sizes[i] && unwritten_from(&room[i], sizes[i]));                 \
        }                                                                                          \
        CHECK(same_bytes(room[0].bytes + first, room[1].bytes + first, sizes[1] - first));         \
        CHECK(all_bytes_are(room[0].bytes + sizeof(type), NEWER_BYTES - sizeof(type), 0));         \
    } while (0)

/* The first `size` bytes of a struct, with junk after them. */
static any_struct older_struct(const void *now, size_t size)
{
    any_struct value = unwritten_struct(0);
    memcpy(&value, now, size);
    value.size = size;
    return value;
}

static void structs_from_before_sites(regrow_ctx *ctx, const regrow_code *code,
                                      const regrow_plan *plan)
{
    const regrow_request request = {.lost = &LOST, .lost_count = 1};
    any_struct in = older_struct(&request, offsetof(regrow_request, sites));
    regrow_plan *made;
    regrow_read *read;
    regrow_plan_info info = {.size = sizeof info};
    OK(regrow_plan_new(ctx, code, &in.whole_request, &made));
    OK(regrow_plan_get_info(ctx, made, &WHOLE, &info));
    CHECK(regrow_plan_id(made) == regrow_plan_id(plan) && info.at == REGROW_BEST_SITE);
    OK(regrow_read_new(ctx, code, NULL, &in.whole_request, 4000, (regrow_range){0, 9}, &read));

    const regrow_query query = {.data_shards = 2, .parity_shards = 1};
    regrow_advice *advice;
    in = older_struct(&query, offsetof(regrow_query, sites));
    OK(regrow_advice_recommend(ctx, &in.query, &advice));

    const regrow_segment sum = {allocate(info.sum_bytes), info.sum_bytes};
    const regrow_operand output = {.size = sizeof output, .segments = &sum, .segment_count = 1};
    const regrow_job job = {.task = REGROW_TASK_SUM_START, .plan = plan, .window = WHOLE,
                            .outputs = &output, .output_count = 1};
    in = older_struct(&job, offsetof(regrow_job, site));
    OK(regrow_run(ctx, &in.job));

    FILLS_UP_TO(regrow_helper_info, site, regrow_plan_helper(ctx, plan, 5, &WHOLE, out));
    FILLS_UP_TO(regrow_plan_info, cross_site_bytes, regrow_plan_get_info(ctx, plan, &WHOLE, out));
    FILLS_UP_TO(regrow_read_info, cross_site_bytes, regrow_read_get_info(ctx, read, out));
    FILLS_UP_TO(regrow_advice_info, plain_sent, regrow_advice_get(ctx, advice, 0, out));
    any_struct newer = unwritten_struct(NEWER_BYTES);
    OK(regrow_plan_site(ctx, plan, 0, &WHOLE, (regrow_site_info *)&newer));
    CHECK(all_bytes_are(newer.bytes + sizeof(regrow_site_info), NEWER_BYTES - sizeof(regrow_site_info), 0));
    CHECK(unwritten_from(&newer, NEWER_BYTES));

    free(sum.ptr);
    regrow_advice_free(advice);
    regrow_read_free(read);
    regrow_plan_free(made);
}

static void impossible_sizes(regrow_ctx *ctx, const regrow_code *code, const regrow_plan *plan)
{
    const size_t sizes[] = {0, sizeof(void *), sizeof(first_code_info) - 1, 1 << 20, SIZE_MAX};
    for (size_t i = 0; i < COUNT(sizes); i++) {
        any_struct value = unwritten_struct(sizes[i]);
        regrow_plan *made = NULL;
        REFUSED(regrow_code_get_info(ctx, code, (regrow_code_info *)&value),
                REGROW_INVALID_ARGUMENT, "out->size");
        REFUSED(regrow_plan_helper(ctx, plan, 0, &WHOLE, (regrow_helper_info *)&value),
                REGROW_INVALID_ARGUMENT, "out->size");
        REFUSED(regrow_plan_site(ctx, plan, 0, &WHOLE, (regrow_site_info *)&value),
                REGROW_INVALID_ARGUMENT, "out->size");
        REFUSED(regrow_plan_new(ctx, code, (const regrow_request *)&value, &made),
                REGROW_INVALID_ARGUMENT, "request->size");
        CHECK(value.size == sizes[i] && unwritten_from(&value, sizeof(size_t)) && made == NULL);
    }
}

int main(void)
{
    regrow_ctx *ctx = new_ctx();
    regrow_code *code = new_code(ctx, "long k=10 m=4 sub_chunks=16");
    regrow_plan *plan = new_plan(ctx, code, &LOST, 1, 0);

    fixed_numbers_and_layouts();
    outputs_of_other_releases(ctx, code, plan, 0);
    outputs_of_other_releases(ctx, code, plan, 1);
    requests_of_other_releases(ctx, code, regrow_plan_id(plan));
    structs_from_before_sites(ctx, code, plan);
    impossible_sizes(ctx, code, plan);

    regrow_plan_free(plan);
    regrow_code_free(code);
    regrow_ctx_free(ctx);
    return 0;
}
