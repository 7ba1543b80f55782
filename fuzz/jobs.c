/* One trial of a job, whose every choice the fuzzer makes. Spoilt copies of the job run first:
 * they never give REGROW_INTERNAL, and write nothing if they are refused. */
#include "trials.h"

static const char *const PROFILES[] = {
    "rs k=3 m=2",   "rs k=6 m=3",       "rs k=1 m=1", "long k=4 m=2 sub_chunks=2",
    "clay k=4 m=2", "clay k=3 m=3 d=4", "product-matrix k=3 m=2", "shift k=3 m=2 sub_chunks=4"};

static regrow_in choices;

/* Once the bytes run out, every choice is 0. */
static size_t choose(size_t count)
{
    size_t number = 0;
    for (size_t range = 1; range < count && choices.len; range <<= 8, choices.len--)
        number = number << 8 | *choices.ptr++;
    return number % count;
}

/* A near miss, a small number, or one that might overflow. */
static uint64_t near(uint64_t right)
{
    switch (choose(5)) {
    case 0: return right + 1;
    case 1: return right - 1;
    case 2: return choose(256);
    case 3: return (uint64_t)1 << choose(64);
    default: return UINT64_MAX >> choose(64);
    }
}

/* Changes a job, whose pointers stay valid. */
static void spoil(regrow_job *job, regrow_operand *operands, size_t count)
{
    regrow_operand *one = &operands[choose(count)];
    uint64_t *numbers[] = {&job->stripe_count, &job->window.shard_len, &job->window.offset,
                           &job->window.width, &job->checksum_len,     &job->caching,
                           &job->object_len,   &job->tag,              &one->flags,
                           &one->stride,       &job->site};
    const size_t choice = choose(COUNT(numbers) + 8);
    switch (choice) {
    case 0: job->task = (regrow_task)choose(LAST_TASK + 2); break;
    case 1: job->shard = (uint32_t)near(job->shard); break;
    case 2:
        one->segment_count = choose(one->segment_count + 1);
        one->segments = one->segment_count || choose(2) ? one->segments : NULL;
        break;
    case 3: one->checksum_count = choose(one->checksum_count + 1); break;
    case 4: *one = operands[choose(count)]; break;
    case 5: job->window.width = REGROW_TO_END; break;
    case 6:
    case 7: /* Short operands fit a job of any size. */
        for (size_t i = 0; i < count; i++)
            operands[i].flags |= operands[i].segment_count ? REGROW_OPERAND_SHORT : 0;
        break;
    default: *numbers[choice - 8] = near(*numbers[choice - 8]);
    }
}

/* Saves all that a job might write, or restores it and says whether it had changed. */
static int snapshot(const regrow_job *job, uint8_t **saved, int restores)
{
    int differs = 0;
    for (size_t i = 0; i < job->input_count + job->output_count; i++) {
        const regrow_operand *operand = &job->inputs[i]; /* The outputs follow. */
        const regrow_segment table = {(uint8_t *)operand->checksums, 4 * operand->checksum_count};
        for (size_t j = 0; j <= operand->segment_count; j++, saved++) {
            const regrow_segment live = j < operand->segment_count ? operand->segments[j] : table;
            if (live.len && restores) {
                differs |= !same_bytes(live.ptr, *saved, live.len);
                memcpy(live.ptr, *saved, live.len);
                free(*saved);
            } else if (live.len) {
                *saved = memcpy(allocate(live.len), live.ptr, live.len);
            }
        }
    }
    return differs;
}

enum { MOST_SEGMENTS = 12 };

static regrow_status run(regrow_ctx *ctx, const regrow_job *job)
{
    const size_t count = job->input_count + job->output_count;
    uint64_t scratch;
    for (size_t left = choose(3); left > 0; left--) {
        regrow_operand operands[MOST_OPERANDS];
        uint8_t *saved[MOST_OPERANDS * (MOST_SEGMENTS + 1)];
        regrow_verdict verdict = {.size = sizeof verdict};
        regrow_job spoilt = *job;
        spoilt.inputs = memcpy(operands, job->inputs, count * sizeof *operands);
        spoilt.outputs = operands + job->input_count;
        for (size_t changes = 1 + choose(5); changes > 0; changes--)
            spoil(&spoilt, operands, count);
        spoilt.verdict = has_verdict(spoilt.task) ? &verdict : NULL;

        snapshot(job, saved, 0);
        const regrow_status measured = regrow_job_scratch(ctx, &spoilt, &scratch);
        const regrow_status status = regrow_run(ctx, &spoilt);
        if (measured == REGROW_INTERNAL || status == REGROW_INTERNAL)
            FAIL("a spoilt job: %s", regrow_ctx_error(ctx));
        CHECK(measured == REGROW_OK || status != REGROW_OK);
        CHECK((status == REGROW_OK) == (*regrow_ctx_error(ctx) == 0));
        CHECK(!snapshot(job, saved, 1) || status == REGROW_OK);
    }

    const uint64_t keep = near(0);
    CHECK(choose(4) || regrow_ctx_trim(ctx, keep) <= keep);
    OK(regrow_job_scratch(ctx, job, &scratch));
    const uint64_t held = regrow_ctx_trim(ctx, UINT64_MAX);
    const regrow_status status = regrow_run(ctx, job);
    CHECK(found_damage(job) ||
          regrow_ctx_trim(ctx, UINT64_MAX) <= held + scratch + bookkeeping_bytes(job));
    return status;
}

void fuzz_jobs(const uint8_t *bytes, size_t count)
{
    static const size_t WIDTHS[] = {1, 1, 1, 1, 1, 500, 1000, 8190};
    static const uint32_t SITE_COUNTS[] = {0, 2, 5};
    static bench benches[COUNT(SITE_COUNTS)][COUNT(PROFILES)];
    choices = (regrow_in){bytes, count};
    regrow_ctx *ctx = new_ctx();
    const size_t index = choose(COUNT(PROFILES)), layout = choose(COUNT(SITE_COUNTS));
    bench *b = &benches[layout][index];
    if (!b->code) {
        *b = new_bench(ctx, PROFILES[index], index % 5 == 0 ? REGROW_PLAN_SPARE_HELPER : 0,
                       SITE_COUNTS[layout]);
        b->most_segments = MOST_SEGMENTS, b->run = run, b->choose = choose;
    }
    const regrow_task task = (regrow_task)(1 + choose(LAST_TASK));
    size_t width = WIDTHS[choose(COUNT(WIDTHS))];
    width += choose(80);
    try_job(ctx, b, task, width, 1 + choose(width < 100 ? 12 : 3), 0);
    regrow_ctx_free(ctx);
}
