/* regrow_run gives the bytes of each task's own call, whatever form its operands have, and refuses
 * a bad job before it writes anything. `jobs N` makes N rounds of the seeded trials. */
#include "trials.h"

static void every_task_in_every_form(regrow_ctx *ctx, size_t rounds)
{
    static const struct {
        const char *profile;
        uint64_t flags;
        uint32_t site_count;
    } CODES[] = {{"rs k=3 m=2", REGROW_PLAN_SPARE_HELPER, 0},
                 {"rs k=6 m=3", 0, 0}, /* Trace repair, whose payloads are packed. */
                 {"long k=4 m=2 sub_chunks=2", 0, 0},
                 {"clay k=3 m=3 d=4", REGROW_PLAN_SPARE_HELPER, 0},
                 {"product-matrix k=3 m=2", 0, 0},
                 {"rs k=6 m=3", 0, 5}, /* Sites that combine packed payloads. */
                 {"clay k=4 m=2", REGROW_PLAN_SPARE_HELPER, 2}};
    /* Gathered rows, rows in place, and rows whose checksums are computed block by block. */
    static const size_t SHAPES[][2] = {{1, 5}, {37, 21}, {1024, 1}, {1500, 3}, {20480, 1}, {9001, 2}};
    for (size_t i = 0; i < COUNT(CODES); i++) {
        const bench b = new_bench(ctx, CODES[i].profile, CODES[i].flags, CODES[i].site_count);
        for (size_t round = 0; round < rounds; round++)
            for (regrow_task task = 1; task <= LAST_TASK; task++)
                for (size_t j = 0; j < COUNT(SHAPES); j++)
                    try_job(ctx, &b, task, SHAPES[j][0], SHAPES[j][1], round * COUNT(CODES) + i);
        /* More stripes than the library takes at a time. */
        for (regrow_task task = 1; i == 0 && task < REGROW_TASK_FINGERPRINT; task++)
            for (size_t round = 0; round < rounds; round++)
                try_job(ctx, &b, task, 30000, 9, round);
        free_bench(&b);
    }
}

enum { K = 3, N = 5, BYTES = 64, HALF = BYTES / 2, STRIPES = 10 };

/* A good job: it encodes a stripe of `rs k=3 m=2` whose shards have two segments and checksums. */
static struct {
    regrow_job job;
    regrow_operand operands[N];
    regrow_segment segments[N][2];
    uint32_t checksums[N][2];
    uint8_t shards[N][BYTES];
    regrow_verdict verdict;
    regrow_mismatch mismatch;
} now, before;

static void start_over(const regrow_code *code)
{
    memset(&now, UNWRITTEN, sizeof now);
    fill_random((uint8_t *)now.shards, K * BYTES, 1);
    for (size_t i = 0; i < N; i++) {
        now.segments[i][0] = (regrow_segment){now.shards[i], HALF};
        now.segments[i][1] = (regrow_segment){now.shards[i] + HALF, HALF};
        now.operands[i] = (regrow_operand){.size = sizeof(regrow_operand),
                                           .segments = now.segments[i],
                                           .segment_count = 2,
                                           .flags = i < K ? REGROW_OPERAND_WRITE_CHECKSUMS : 0,
                                           .checksums = now.checksums[i],
                                           .checksum_count = 2};
    }
    now.verdict.size = sizeof now.verdict;
    now.job = (regrow_job){.size = sizeof now.job,
                           .task = REGROW_TASK_ENCODE,
                           .code = code,
                           .window = {BYTES, 0, REGROW_TO_END},
                           .inputs = now.operands,
                           .input_count = K,
                           .outputs = now.operands + K,
                           .output_count = N - K,
                           .checksum_len = HALF};
}

/* After `change`, the good job is refused as REFUSED has it, and nothing is written. */
#define SPOILT(change, ...)                                                                        \
    (start_over(code), (change), memcpy(&before, &now, sizeof now),                                \
     REFUSED(regrow_run(ctx, job), __VA_ARGS__), CHECK(same_bytes(&now, &before, sizeof now)))

static void as_verify(void)
{
    now.job.task = REGROW_TASK_VERIFY, now.job.input_count = N, now.job.output_count = 0;
    now.job.verdict = &now.verdict;
    for (size_t i = K; i < N; i++)
        now.operands[i].flags = now.operands[0].flags;
}

static void bad_jobs_write_nothing(regrow_ctx *ctx, const regrow_code *code)
{
    const regrow_status INVALID = REGROW_INVALID_ARGUMENT, LENGTH = REGROW_BAD_LENGTH;
    regrow_job *job = &now.job;
    regrow_operand *last = &now.operands[N - 1];
    regrow_segment *end = &now.segments[N - 1][1];
    uint64_t bytes = 7;

    REFUSED(regrow_run(ctx, NULL), INVALID, "job is NULL");
    SPOILT(job->task = 0, INVALID, "job->task is 0");
    SPOILT(job->task = LAST_TASK + 1000, INVALID, "job->task");
    SPOILT(job->caching = 3, INVALID, "job->caching is 3");
    SPOILT(job->caching = (uint64_t)1 << 32, INVALID, "job->caching");
    SPOILT(last->flags = 16, INVALID, "job->outputs[1]", "unknown flags 0x10");
    SPOILT(last->flags = (uint64_t)1 << 63, INVALID, "unknown flags");

    SPOILT(job->code = NULL, INVALID, "job->code is NULL");
    SPOILT(job->task = REGROW_TASK_REBUILD, INVALID, "job->plan is NULL");
    SPOILT(job->task = REGROW_TASK_UPDATE, INVALID, "job->update is NULL");
    SPOILT(job->inputs = NULL, INVALID, "job->inputs", "NULL");
    SPOILT(job->outputs = NULL, INVALID, "job->outputs", "NULL");
    SPOILT(last->segments = NULL, INVALID, "job->outputs[1]", "NULL");
    SPOILT(last->checksums = NULL, INVALID, "job->outputs[1]", "NULL");
    SPOILT(end->ptr = NULL, INVALID, "job->outputs[1]", "NULL");
    SPOILT((as_verify(), job->verdict = NULL), INVALID, "job->verdict is NULL");
    SPOILT(last->segments = (void *)((char *)end + 1), INVALID, "not aligned");
    SPOILT(last->checksums = (void *)((char *)last->checksums + 1), INVALID, "not aligned");

    SPOILT(job->size = 0, INVALID, "job->size is 0");
    SPOILT(job->size = offsetof(regrow_job, verdict), INVALID, "job->size");
    SPOILT(job->size = SIZE_MAX, INVALID, "job->size");
    SPOILT(last->size = offsetof(regrow_operand, checksum_count), INVALID, "outputs[1]->size");
    SPOILT((as_verify(), now.verdict.size = 8), INVALID, "job->verdict->size");

    SPOILT(job->input_count = K - 1, INVALID, "job->inputs has 2 entries");
    SPOILT(job->output_count = SIZE_MAX, INVALID, "job->outputs", "needs 2");
    SPOILT(last->segment_count = REGROW_MAX_SEGMENTS + 1, REGROW_OVER_LIMIT, "segments");
    SPOILT(last->segment_count = SIZE_MAX, REGROW_OVER_LIMIT, "segments");
    SPOILT(last->checksum_count = SIZE_MAX / 4, LENGTH, "does not fit in memory");
    SPOILT(end->len = SIZE_MAX, LENGTH, "does not fit in memory");
    SPOILT(job->stripe_count = UINT64_MAX, LENGTH, "has 64 bytes");
    SPOILT(job->stripe_count = ((uint64_t)1 << 58) + 1, LENGTH, "has 64 bytes");
    SPOILT(last->stride = UINT64_MAX, REGROW_OVER_LIMIT, "bytes in an operand");
    SPOILT(job->checksum_len = UINT64_MAX, REGROW_OVER_LIMIT, "checksum");
    SPOILT((job->task = REGROW_TASK_ENCODE_SHARD, job->input_count = 1, job->shard = K), INVALID, "3");

    SPOILT(end->len--, LENGTH, "has 63 bytes, but 64");
    SPOILT(end->len++, LENGTH, "has 65 bytes, but 64");
    SPOILT((end->len++, last->flags = REGROW_OPERAND_SHORT), LENGTH, "has 65 bytes");
    SPOILT((last->segments = NULL, last->segment_count = 0), LENGTH, "has 0 bytes");
    SPOILT(job->stripe_count = 2, LENGTH, "but 128");
    SPOILT(job->window.width = HALF, LENGTH, "but 32");
    SPOILT(job->window.offset = BYTES + 1, LENGTH, "65");
    SPOILT(last->stride = BYTES - 1, LENGTH, "stride of 63");
    SPOILT(last->checksum_count = 1, LENGTH, "room for 1 checksums, but 2");
    SPOILT(job->checksum_len = 0, INVALID, "no length");
    SPOILT((job->window.width = 5, now.operands[0].flags |= REGROW_OPERAND_WHOLE), INVALID,
           "cuts through");

    SPOILT(end->ptr--, INVALID, "job->outputs[1]", "overlaps job->outputs[1]");
    SPOILT(end->ptr = now.shards[K] + 1, INVALID, "job->outputs[0]", "job->outputs[1]");
    SPOILT(end->ptr = now.shards[0] + 1, INVALID, "job->outputs[1]", "overlaps job->inputs[0]");
    SPOILT(end->ptr = (uint8_t *)now.segments[0], INVALID, "overlaps job->inputs[0]");
    SPOILT(end->ptr = (uint8_t *)now.segments[N - 1], INVALID, "overlaps job->outputs[1]");
    SPOILT(end->ptr = (uint8_t *)&now.operands[1], INVALID, "overlaps job->inputs (");
    SPOILT(last->checksums = (void *)last, INVALID, "overlaps job->outputs (");
    SPOILT(last->checksums = now.checksums[0] + 1, INVALID, "overlaps the checksums of");
    SPOILT(last->checksums = (void *)now.shards[0], INVALID, "overlaps job->inputs[0]");
    SPOILT(last->checksums = (void *)now.shards[K], INVALID, "overlaps");
    SPOILT(now.operands[0].checksums = (void *)now.segments[1], INVALID, "overlaps job->inputs[1]");
    SPOILT((as_verify(), end->ptr = (uint8_t *)&now.verdict), INVALID,
           "job->verdict", "overlaps");

    start_over(code);
    REFUSED(regrow_job_scratch(ctx, job, NULL), INVALID, "bytes is NULL");
    end->len--;
    REFUSED(regrow_job_scratch(ctx, job, &bytes), LENGTH, "has 63 bytes");
    CHECK(bytes == 7);

    /* Inputs may overlap, and no context is needed. */
    start_over(code);
    now.segments[0][0] = now.segments[1][0];
    CHECK(regrow_run(NULL, job) == REGROW_OK);
    CHECK(now.checksums[N - 1][1] == crc32c(end->ptr, HALF));
}

/* Fields that are left at 0, set without their partner, or set for a task that has no use for them. */
static void slips_end_in_a_status(regrow_ctx *ctx, const regrow_code *code)
{
    const regrow_status INVALID = REGROW_INVALID_ARGUMENT, LENGTH = REGROW_BAD_LENGTH;
    const uint64_t COMPARE = REGROW_OPERAND_COMPARE_CHECKSUMS;
    regrow_job *job = &now.job;
    regrow_operand *first = now.operands, *last = &now.operands[N - 1];

    SPOILT(job->window.width = 0, LENGTH, "width of 0");
    SPOILT((as_verify(), job->window.width = 0), LENGTH, "width of 0");
    SPOILT(job->window.offset = BYTES, LENGTH, "width of 0");
    SPOILT((job->window = (regrow_window){0, 0, 0}), LENGTH, "shard length is 0");
    SPOILT((job->window = (regrow_window){0, 0, 0}, first->stride = BYTES), LENGTH, "shard 0");

    SPOILT(last->segment_count = 0, INVALID, "job->outputs[1]", "segment_count is 0");
    SPOILT(last->checksum_count = 0, LENGTH, "room for 0 checksums");
    SPOILT(first->flags = 0, INVALID, "job->inputs[0]", "REGROW_OPERAND_COMPARE_CHECKSUMS");
    SPOILT(first->flags |= COMPARE, INVALID, "job->inputs[0]", "one of");
    SPOILT(last->flags = COMPARE, INVALID, "job->outputs[1]", "cannot be compared");
    SPOILT((first->checksums = NULL, first->checksum_count = 0), INVALID, "they are NULL");
    SPOILT(job->mismatch = &now.mismatch, INVALID, "job->mismatch", "no input compares");

    SPOILT(job->verdict = &now.verdict, INVALID, "job->verdict", "checks nothing");
    SPOILT(job->verdict_count = 1, INVALID, "job->verdict", "checks nothing");
    SPOILT((as_verify(), job->verdict_count = 2), INVALID, "job->verdict_count");
    SPOILT(job->tag = 1, INVALID, "only sums");
    SPOILT(job->object_len = K * BYTES + 1, LENGTH, "193", "192");

    SPOILT((last->flags = REGROW_OPERAND_SHORT, last->segment_count = 1), LENGTH, "ends early");
    SPOILT((first->flags = COMPARE | REGROW_OPERAND_SHORT, first->segment_count = 1), INVALID,
           "shard 0 ends before its stored checksums");
    SPOILT((as_verify(), last->flags = COMPARE, last->segment_count = 1, now.segments[N - 1]->len = 0),
           INVALID, "shard 4 has stored checksums but no bytes");
    SPOILT((as_verify(), last->flags |= REGROW_OPERAND_SHORT, last->segment_count = 1), LENGTH,
           "shard 4 ends early", "object's length");
    SPOILT((as_verify(), last->flags |= REGROW_OPERAND_SHORT, last->segment_count = 1,
            job->object_len = HALF + 1),
           LENGTH, "shard 4 has 32 bytes, but 33");
}

static void an_input_is_compared_with_its_stored_checksums(regrow_ctx *ctx, const regrow_code *code)
{
    start_over(code);
    OK(regrow_run(ctx, &now.job));
    memset(now.shards[K], UNWRITTEN, BYTES);
    for (size_t i = 0; i < K; i++)
        now.operands[i].flags = REGROW_OPERAND_COMPARE_CHECKSUMS;
    now.job.mismatch = &now.mismatch;
    now.shards[2][HALF] ^= 1;
    memcpy(&before, &now, sizeof now);
    before.mismatch = (regrow_mismatch){.input = 2, .block = 1};
    REFUSED(regrow_run(ctx, &now.job), REGROW_BAD_CHECKSUM, "block 1 of shard 2");
    CHECK(same_bytes(&now, &before, sizeof now));
    now.shards[2][HALF] ^= 1;
    OK(regrow_run(ctx, &now.job));
    CHECK(now.checksums[K][0] == crc32c(now.shards[K], HALF));
}

static void a_later_release_may_have_larger_structs(regrow_ctx *ctx, const regrow_code *code)
{
    struct {
        regrow_job known;
        uint64_t added;
    } job = {{0}, 0};
    struct {
        regrow_operand known;
        uint64_t added[3];
    } operands[N];
    start_over(code);
    OK(regrow_run(ctx, &now.job));
    before = now;

    start_over(code);
    memset(operands, 0, sizeof operands);
    for (size_t i = 0; i < N; i++)
        operands[i].known = now.operands[i], operands[i].known.size = sizeof *operands;
    job.known = now.job, job.known.size = sizeof job;
    job.known.inputs = &operands[0].known, job.known.outputs = &operands[K].known;

    job.added = 1;
    REFUSED(regrow_run(ctx, &job.known), REGROW_INVALID_ARGUMENT, "job sets an unknown field");
    job.added = 0, operands[N - 1].added[2] = 1;
    REFUSED(regrow_run(ctx, &job.known), REGROW_INVALID_ARGUMENT, "outputs[1] sets an unknown");
    operands[N - 1].added[2] = 0, operands[1].known.size -= 8;
    REFUSED(regrow_run(ctx, &job.known), REGROW_INVALID_ARGUMENT, "inputs[1] has another size");
    CHECK(all_bytes_are(now.shards[K], BYTES, UNWRITTEN));
    operands[1].known.size += 8;
    OK(regrow_run(ctx, &job.known));
    CHECK(same_bytes(now.shards, before.shards, sizeof now.shards));
}

/* Whole stripes lie end to end in one buffer, so that each operand lies in the others' gaps. */
static void strided_operands_interleave(regrow_ctx *ctx, const regrow_code *code)
{
    static uint8_t stripes[STRIPES][N][BYTES], unencoded[sizeof stripes];
    fill_random(unencoded, sizeof unencoded, 2);
    memcpy(stripes, unencoded, sizeof stripes);
    start_over(code);
    now.job.stripe_count = STRIPES;
    for (size_t i = 0; i < N; i++) {
        now.segments[i][0] = (regrow_segment){stripes[0][i], sizeof stripes - (N - 1) * BYTES};
        now.operands[i] = (regrow_operand){.size = sizeof(regrow_operand),
                                           .segments = now.segments[i],
                                           .segment_count = 1,
                                           .stride = N * BYTES};
    }
    /* Into the next operand, the one before, and the first of the next stripe. */
    static const int SHIFTS[][2] = {{K, 1}, {K, -1}, {N - 1, 1}};
    for (size_t i = 0; i < COUNT(SHIFTS); i++) {
        now.segments[SHIFTS[i][0]][0].ptr += SHIFTS[i][1];
        REFUSED(regrow_run(ctx, &now.job), REGROW_INVALID_ARGUMENT, "overlaps");
        now.segments[SHIFTS[i][0]][0].ptr -= SHIFTS[i][1];
    }
    now.operands[K].stride--, now.segments[K][0].len -= STRIPES - 1;
    REFUSED(regrow_run(ctx, &now.job), REGROW_INVALID_ARGUMENT, "overlaps");
    now.operands[K].stride++, now.segments[K][0].len += STRIPES - 1;
    CHECK(same_bytes(stripes, unencoded, sizeof stripes));

    OK(regrow_run(ctx, &now.job));
    for (size_t s = 0; s < STRIPES; s++) {
        const uint8_t *data = unencoded + s * N * BYTES;
        const regrow_in in[K] = {{data, BYTES}, {data + BYTES, BYTES}, {data + 2 * BYTES, BYTES}};
        const regrow_out out[N - K] = {{now.shards[K], BYTES}, {now.shards[K + 1], BYTES}};
        OK(regrow_encode(ctx, code, in, K, out, N - K));
        CHECK(same_bytes(stripes[s], data, K * BYTES));
        CHECK(same_bytes((uint8_t *)stripes[s] + K * BYTES, &now.shards[K], (N - K) * BYTES));
    }

    as_verify();
    OK(regrow_run(ctx, &now.job));
    CHECK(now.verdict.consistent);
    stripes[7][2][9] ^= 1, stripes[8][0][0] ^= 1;
    OK(regrow_run(ctx, &now.job));
    CHECK(!now.verdict.consistent && now.verdict.stripe == 7);
    CHECK(now.verdict.corrupt_count == 1 && now.verdict.corrupt[0] == 2);

    regrow_verdict each[STRIPES];
    for (size_t s = 0; s < STRIPES; s++)
        each[s] = (regrow_verdict){.size = sizeof *each};
    now.job.verdict = each, now.job.verdict_count = STRIPES;
    OK(regrow_run(ctx, &now.job));
    for (size_t s = 0; s < STRIPES; s++)
        CHECK(each[s].stripe == s && each[s].consistent == (s != 7 && s != 8));
    CHECK(each[7].corrupt[0] == 2 && each[8].corrupt_count == 1 && each[8].corrupt[0] == 0);
    each[STRIPES - 1].size = 0;
    REFUSED(regrow_run(ctx, &now.job), REGROW_INVALID_ARGUMENT, "job->verdict[9]");
}

static void an_object_is_split_and_joined(regrow_ctx *ctx, const regrow_code *code)
{
    uint8_t shards[N][4], object[14] = "";
    regrow_out out[N];
    regrow_in have[N];
    uint64_t bytes;
    OK(regrow_code_shard_len(ctx, code, 10, &bytes));
    CHECK(bytes == 4);
    REFUSED(regrow_code_shard_len(ctx, code, UINT64_MAX, &bytes), REGROW_OVER_LIMIT, "object");
    memset(shards, UNWRITTEN, sizeof shards);
    for (size_t i = 0; i < N; i++)
        out[i] = (regrow_out){shards[i], 4}, have[i] = (regrow_in){shards[i], i < 2 ? 0 : 4};

    REFUSED(regrow_split(ctx, code, (regrow_in){object, 13}, out, N), REGROW_BAD_LENGTH, "13");
    REFUSED(regrow_split(ctx, code, have[2], out, N), REGROW_INVALID_ARGUMENT, "overlaps");
    CHECK(all_bytes_are(shards, sizeof shards, UNWRITTEN));
    OK(regrow_split(ctx, code, (regrow_in){(const uint8_t *)"ten bytes.", 10}, out, N));
    CHECK(same_bytes(shards, "ten bytes.\0", 12));

    REFUSED(regrow_join(ctx, code, have, N, (regrow_out){object, 13}), REGROW_BAD_LENGTH, "13");
    have[3].len = 0;
    REFUSED(regrow_join(ctx, code, have, N, (regrow_out){object, 10}), REGROW_UNRECOVERABLE, "");
    CHECK(all_bytes_are(object, sizeof object, 0));
    have[3].len = 4;
    OK(regrow_join(ctx, code, have, N, (regrow_out){object, 10}));
    CHECK(strcmp((char *)object, "ten bytes.") == 0);
}

/* A payload of trace repair is whole only in windows that are cut between its blocks. */
static void a_packed_payload_is_not_cut_anywhere(regrow_ctx *ctx)
{
    const bench b = new_bench(ctx, "rs k=6 m=3", 0, 0);
    const regrow_code *code = b.code;
    regrow_job *job = &now.job;
    const regrow_window whole = {BYTES, 0, REGROW_TO_END};
    const regrow_helper_info helper = helper_info(ctx, b.plan, 0, &whole);
    CHECK(helper.send_bytes < BYTES);
    SPOILT((job->task = REGROW_TASK_HELPER, job->plan = b.plan, job->shard = helper.shard,
            job->input_count = job->output_count = 1, job->window.width = HALF,
            now.operands[K].flags = now.operands[0].flags |= REGROW_OPERAND_WHOLE,
            now.operands[K].segment_count = 1, now.segments[K][0].len = helper.send_bytes),
           REGROW_BAD_LENGTH, "multiples of 512");
    free_bench(&b);
}

int main(int argc, char **argv)
{
    regrow_ctx *ctx = new_ctx();
    regrow_code *code = new_code(ctx, "rs k=3 m=2");
    CHECK(crc32c((const uint8_t *)"123456789", 9) == 0xe3069283);
    every_task_in_every_form(ctx, argc > 1 ? strtoul(argv[1], NULL, 10) : 2);
    bad_jobs_write_nothing(ctx, code);
    slips_end_in_a_status(ctx, code);
    an_input_is_compared_with_its_stored_checksums(ctx, code);
    a_later_release_may_have_larger_structs(ctx, code);
    strided_operands_interleave(ctx, code);
    an_object_is_split_and_joined(ctx, code);
    a_packed_payload_is_not_cut_anywhere(ctx);
    regrow_code_free(code);
    regrow_ctx_free(ctx);
    return 0;
}
