/* Trials of regrow_run: a task on operands of seeded forms, compared with the task's own call on
 * gathered copies of them. A harness says where the operands lie, and may watch the call. */
#ifndef TRIALS_H
#define TRIALS_H

#include "harness.h"

enum { MOST_OPERANDS = 32, MOST_RANGES = 64, LAST_TASK = REGROW_TASK_SITE };

typedef struct {
    regrow_code *code;
    regrow_plan *plan; /* For shard 1. */
    const char *profile;
    size_t k, m, n, sub_chunks;
    size_t most_segments; /* In one operand. */
    void *(*place)(size_t bytes);
    void (*release)(void *memory);
    regrow_status (*run)(regrow_ctx *ctx, const regrow_job *job);
    size_t (*choose)(size_t count); /* If set, it makes the choices, and not the seed. */
} bench;

/* `site_count` is that of new_dealt_plan. */
static inline bench new_bench(regrow_ctx *ctx, const char *profile, uint64_t plan_flags,
                              uint32_t site_count)
{
    bench b = {.profile = profile, .most_segments = 40};
    b.place = allocate, b.release = free, b.run = regrow_run;
    b.code = new_code(ctx, profile);
    b.plan = new_dealt_plan(ctx, b.code, 1, site_count, plan_flags);
    const regrow_code_info info = code_info(ctx, b.code);
    b.k = info.data_shards, b.m = info.parity_shards, b.sub_chunks = info.sub_chunks;
    b.n = b.k + b.m;
    CHECK(2 * b.n <= MOST_OPERANDS && b.sub_chunks <= MOST_RANGES);
    return b;
}

static inline void free_bench(const bench *b)
{
    regrow_plan_free(b->plan);
    regrow_code_free(b->code);
}

/* What an operand should hold. One that is all zeros is absent. */
typedef struct {
    size_t stripe_bytes, range_count; /* The job uses these ranges of each stripe's bytes. */
    regrow_range ranges[MOST_RANGES];
    size_t used_bytes, stride, bytes;
    uint8_t *joined; /* All its segments. */
    int is_sum, is_object, is_site_payload;
    const regrow_operand *twin; /* If set, the operand is whole if that is. */
} model;

typedef struct {
    const bench *b;
    regrow_ctx *ctx; /* For all but the job. */
    uint64_t state;
    regrow_job job;
    size_t sub_chunk_bytes, count;
    size_t filled_stripes; /* Those that hold the object, and in which no operand ends early. */
    size_t last_bytes;     /* What the last of them holds of it. */
    model models[MOST_OPERANDS];
    regrow_operand operands[MOST_OPERANDS];
} trial;

static inline size_t below(trial *t, size_t count)
{
    t->state = t->state * 6364136223846793005u + 1442695040888963407u;
    return t->b->choose ? t->b->choose(count) : (size_t)(t->state >> 33) % count;
}

static inline size_t least(size_t a, size_t b)
{
    return a < b ? a : b;
}

static inline int is_update(regrow_task task)
{
    return task == REGROW_TASK_UPDATE || task == REGROW_TASK_UPDATE_COMPUTE;
}

static inline int has_verdict(regrow_task task)
{
    return task == REGROW_TASK_VERIFY || task == REGROW_TASK_CHECK;
}

/* After a run: whether the job found damage. */
static inline int found_damage(const regrow_job *job)
{
    return job->verdict && !job->verdict->consistent;
}

static inline uint32_t crc32c(const uint8_t *bytes, size_t count)
{
    static uint32_t table[256];
    for (uint32_t i = 1; !table[255]; i++) {
        table[i] = i;
        for (int bit = 0; bit < 8; bit++)
            table[i] = table[i] >> 1 ^ (table[i] & 1 ? 0x82f63b78u : 0);
    }
    uint32_t crc = ~0u;
    for (size_t i = 0; i < count; i++)
        crc = crc >> 8 ^ table[(crc ^ bytes[i]) & 255];
    return ~crc;
}

static inline model flat(size_t bytes)
{
    return (model){.stripe_bytes = bytes, .range_count = 1, .ranges = {{0, bytes}}};
}

static inline model rows(const trial *t, size_t count)
{
    model o = {.stripe_bytes = count * t->sub_chunk_bytes, .range_count = count};
    for (size_t i = 0; i < count; i++)
        o.ranges[i] =
            (regrow_range){i * t->sub_chunk_bytes + t->job.window.offset, t->job.window.width};
    return o;
}

static inline model planned(const trial *t, uint32_t shard)
{
    regrow_ctx *ctx = t->ctx;
    model o = flat(t->job.window.shard_len);
    OK(regrow_plan_ranges(ctx, t->b->plan, shard, &t->job.window, 0, o.ranges, MOST_RANGES,
                          &o.range_count));
    return o;
}

static inline regrow_plan_info plan_info(const trial *t)
{
    regrow_ctx *ctx = t->ctx;
    regrow_plan_info info = {.size = sizeof info};
    OK(regrow_plan_get_info(ctx, t->b->plan, &t->job.window, &info));
    return info;
}

static inline model payload(const trial *t, size_t helper)
{
    const regrow_window *window = &t->job.window;
    const regrow_window whole = {window->shard_len, 0, REGROW_TO_END};
    const regrow_window before = {window->shard_len, 0, window->offset};
    model o = flat(helper_info(t->ctx, t->b->plan, helper, &whole).send_bytes);
    if (plan_info(t).window_step == 1)
        return rows(t, o.stripe_bytes / t->sub_chunk_bytes);
    o.ranges[0].len = helper_info(t->ctx, t->b->plan, helper, window).send_bytes;
    if (window->offset > 0)
        o.ranges[0].offset = helper_info(t->ctx, t->b->plan, helper, &before).send_bytes;
    return o;
}

static inline model object(const trial *t)
{
    model o = flat(t->b->k * t->job.window.shard_len);
    o.is_object = 1;
    return o;
}

/* What the update changes of a parity shard. */
static inline model changed(const trial *t, size_t shard)
{
    regrow_ctx *ctx = t->ctx;
    model o = flat(t->job.window.shard_len);
    OK(regrow_update_ranges(ctx, t->job.update, (uint32_t)shard, 0, o.ranges, MOST_RANGES,
                            &o.range_count));
    CHECK(o.range_count <= MOST_RANGES);
    return o;
}

/* Appends an operand, given as it would be if whole, and chooses its form. */
static inline void add(trial *t, model o, int is_present)
{
    regrow_operand *operand = &t->operands[t->count];
    *operand = (regrow_operand){.size = sizeof *operand};
    t->models[t->count++] = (model){0};
    if (!is_present)
        return;
    for (size_t i = 0; i < o.range_count; i++)
        o.used_bytes += o.ranges[i].len;
    if (o.twin ? o.twin->flags & REGROW_OPERAND_WHOLE : below(t, 2)) {
        operand->flags = REGROW_OPERAND_WHOLE;
    } else {
        o.ranges[0] = (regrow_range){0, o.used_bytes};
        o.stripe_bytes = o.used_bytes, o.range_count = 1;
    }
    operand->stride = below(t, 4) ? 0 : o.stripe_bytes + below(t, 100);
    o.stride = operand->stride ? operand->stride : o.stripe_bytes;
    o.bytes = (t->job.stripe_count - 1) * o.stride + o.stripe_bytes;
    const size_t last = (t->filled_stripes - 1) * o.stride, filled = last + o.stripe_bytes;
    if (o.is_object) {
        o.bytes = last + t->last_bytes;
    } else if (!o.is_sum && !o.is_site_payload && !is_update(t->job.task) &&
               !(t->job.seed && t->count > 1) && below(t, 5) == 0) {
        operand->flags |= REGROW_OPERAND_SHORT;
        o.bytes = filled + (below(t, 4) ? below(t, o.bytes - filled + 1) : 0);
    }
    CHECK(o.bytes < SIZE_MAX); /* Or GCC warns of the case in which the next sum wraps. */
    o.joined = allocate(o.bytes + 1);
    const int is_checked = has_verdict(t->job.task);
    if (is_checked)
        memset(o.joined, 0, o.bytes);
    else
        fill_random(o.joined, o.bytes, t->state);
    if (is_checked && o.bytes && below(t, 2 * t->b->n) == 0)
        o.joined[below(t, o.bytes)] = 1;
    if ((t->job.task == REGROW_TASK_DECODE || t->job.task == REGROW_TASK_JOIN) && t->count <= t->b->k) {
        const size_t before = least(t->last_bytes, (t->count - 1) * t->job.window.shard_len);
        const size_t end = least(filled, last + t->last_bytes - before);
        memset(o.joined + end, 0, o.bytes - end);
    }
    t->models[t->count - 1] = o;
}

static inline void add_inputs(trial *t, size_t helper, model sum, regrow_range written)
{
    const bench *b = t->b;
    const regrow_task task = t->job.task;
    if (task <= REGROW_TASK_ENCODE_SHARD || task == REGROW_TASK_FINGERPRINT) {
        for (size_t i = 0; i < (task == REGROW_TASK_ENCODE ? b->k : 1); i++)
            add(t, rows(t, b->sub_chunks), 1);
    } else if (task == REGROW_TASK_SPLIT) {
        add(t, object(t), 1);
    } else if (task <= REGROW_TASK_JOIN) {
        const size_t first = below(t, 3), absent = below(t, b->m + (task != REGROW_TASK_VERIFY));
        for (size_t i = 0; i < b->n; i++)
            add(t, rows(t, b->sub_chunks), i < first || i >= first + absent);
    } else if (task == REGROW_TASK_HELPER) {
        add(t, planned(t, t->job.shard), 1);
    } else if (task == REGROW_TASK_SITE) {
        int is_ours[MOST_OPERANDS] = {0};
        for (size_t i = 0; i < regrow_plan_helper_count(b->plan); i++) {
            const regrow_helper_info info = helper_info(t->ctx, b->plan, i, &t->job.window);
            is_ours[info.shard] = info.site == t->job.site;
        }
        for (uint32_t i = 0; i < b->n; i++)
            add(t, planned(t, i), is_ours[i]);
    } else if (task == REGROW_TASK_REBUILD || task == REGROW_TASK_CHECK) {
        for (size_t i = 0; i < regrow_plan_helper_count(b->plan); i++)
            add(t, payload(t, i), 1);
    } else if (task == REGROW_TASK_SUM_ADD) {
        add(t, payload(t, helper), 1);
    } else if (is_update(task)) {
        static const regrow_operand FORMS[] = {{.flags = 0}, {.flags = REGROW_OPERAND_WHOLE}};
        model data = flat(t->job.window.shard_len);
        data.ranges[0] = written;
        add(t, data, 1);
        add(t, data, 1);
        for (size_t i = b->k; i < b->n && task == REGROW_TASK_UPDATE_COMPUTE; i++) {
            model o = changed(t, i);
            o.twin = &FORMS[below(t, 2)];
            add(t, o, o.range_count > 0);
        }
    } else if (task != REGROW_TASK_SUM_START) {
        add(t, sum, 1);
    }
}

static inline void add_outputs(trial *t, size_t helper, model sum)
{
    const bench *b = t->b;
    const regrow_task task = t->job.task;
    if (task == REGROW_TASK_ENCODE || task == REGROW_TASK_ENCODE_SHARD) {
        for (size_t i = 0; i < b->m; i++)
            add(t, rows(t, b->sub_chunks), 1);
    } else if (task == REGROW_TASK_DECODE || task == REGROW_TASK_SPLIT) {
        for (size_t i = 0; i < b->n; i++)
            add(t, rows(t, b->sub_chunks), below(t, 2) || (task == REGROW_TASK_SPLIT && i >= b->k));
    } else if (task == REGROW_TASK_JOIN) {
        add(t, object(t), 1);
    } else if (task == REGROW_TASK_HELPER) {
        add(t, payload(t, helper), 1);
    } else if (task == REGROW_TASK_SITE) {
        model o = flat(find_site(t->ctx, b->plan, t->job.site, &t->job.window).totals.send_bytes);
        o.is_site_payload = 1;
        add(t, o, 1);
    } else if (task == REGROW_TASK_REBUILD || task == REGROW_TASK_SUM_FINISH) {
        add(t, planned(t, 1), 1);
    } else if (is_update(task)) {
        for (size_t i = 0; i < b->m; i++) {
            model o = changed(t, b->k + i);
            if (task == REGROW_TASK_UPDATE_COMPUTE)
                o.twin = &t->operands[2 + i];
            add(t, o, o.range_count && (i == 0 || below(t, 4)));
        }
    } else if (task == REGROW_TASK_FINGERPRINT) {
        add(t, flat(b->sub_chunks * REGROW_FINGERPRINT_LEN), 1);
    } else if (!has_verdict(task)) {
        add(t, sum, 1);
    }
}

/* Makes the sums real ones, which hold the payloads that the task needs them to. */
static inline void make_sums(trial *t, size_t helper)
{
    regrow_ctx *ctx = t->ctx;
    const regrow_job *job = &t->job;
    for (size_t i = 0; i < t->count && job->task != REGROW_TASK_SUM_START; i++) {
        const model *o = &t->models[i];
        for (size_t s = 0; o->is_sum && s < job->stripe_count; s++) {
            const regrow_out sum = {o->joined + s * o->stride, o->stripe_bytes};
            OK(regrow_sum_start(ctx, job->plan, &job->window, sum));
            for (size_t h = 0; h < regrow_plan_helper_count(job->plan); h++) {
                const regrow_helper_info info = helper_info(ctx, job->plan, h, &job->window);
                if (job->task != REGROW_TASK_SUM_FINISH && (h == helper) != (i == 0))
                    continue;
                uint8_t *sent = allocate(info.send_bytes);
                fill_random(sent, info.send_bytes, s + h);
                OK(regrow_sum_add(ctx, job->plan, &job->window, info.shard,
                                  (regrow_in){sent, info.send_bytes}, sum));
                free(sent);
            }
        }
    }
}

/* Sets the entries of an operand's table that the job uses to what its bytes give. */
static inline void set_checksums(const trial *t, const model *o, uint32_t *checksum)
{
    for (size_t start = 0; start < o->bytes; start += o->stride) {
        const size_t bytes = least(o->stripe_bytes, o->bytes - start), block = t->job.checksum_len;
        for (size_t at = 0; at < bytes; at += block, checksum++) {
            int is_used = is_update(t->job.task);
            for (size_t i = 0; i < o->range_count; i++)
                is_used |= at - o->ranges[i].offset < o->ranges[i].len;
            if (is_used)
                *checksum = crc32c(o->joined + start + at, least(block, bytes - at));
        }
    }
}

/* Puts an operand in segments, and gives it checksums if it can have them. */
static inline void lay_out(trial *t, const model *o, regrow_operand *operand)
{
    const bench *b = t->b;
    const size_t count = below(t, 2) ? 1 : 1 + below(t, b->most_segments);
    const size_t step = below(t, 2) ? 1 : 512, block = t->job.checksum_len;
    regrow_segment *segments = b->place(count * sizeof *segments);
    for (size_t i = 0, done = 0; i < count; done += segments[i++].len) {
        const size_t left = o->bytes - done, some = below(t, 2 * left / (count - i) + 1);
        segments[i].len = i + 1 == count ? left : some / step * step;
        segments[i].ptr = b->place(segments[i].len);
        if (segments[i].len)
            memcpy(segments[i].ptr, o->joined + done, segments[i].len);
    }
    operand->segments = segments, operand->segment_count = count;

    if (block == 0 || o->bytes == 0 || o->stripe_bytes == 0 || below(t, 3) == 0)
        return;
    if (o->used_bytes < o->stripe_bytes && !is_update(t->job.task))
        for (size_t i = 0; i < o->range_count; i++)
            if (t->sub_chunk_bytes % block || o->ranges[i].offset % block ||
                o->ranges[i].len % block)
                return;
    for (size_t start = 0; start < o->bytes; start += o->stride)
        operand->checksum_count += (least(o->stripe_bytes, o->bytes - start) + block - 1) / block;
    const size_t table_bytes = operand->checksum_count * sizeof(uint32_t);
    operand->checksums = memset(b->place(table_bytes), UNWRITTEN, table_bytes);
    const int is_input = operand < t->job.outputs, says_which = below(t, 2) == 1;
    if (is_input && says_which) {
        operand->flags |= REGROW_OPERAND_COMPARE_CHECKSUMS;
        set_checksums(t, o, operand->checksums);
    } else if (is_input || says_which) {
        operand->flags |= REGROW_OPERAND_WRITE_CHECKSUMS;
    }
}

/* Copies the bytes that the job uses of one stripe to `plain`, or back. */
static inline void exchange(const model *o, size_t stripe, uint8_t *plain, int back)
{
    for (size_t i = 0; i < o->range_count; plain += o->ranges[i++].len) {
        const size_t start = least(stripe * o->stride + o->ranges[i].offset, o->bytes);
        const size_t bytes = least(o->ranges[i].len, o->bytes - start);
        memcpy(back ? o->joined + start : plain, back ? plain : o->joined + start, bytes);
    }
}

/* The task's own call. Says whether the inputs are consistent. */
static inline uint32_t call_plainly(const trial *t, const regrow_in *in, const regrow_out *out)
{
    regrow_ctx *ctx = t->ctx;
    const bench *b = t->b;
    const regrow_window *window = &t->job.window;
    const size_t inputs = t->job.input_count, shard_bytes = b->sub_chunks * window->width;
    regrow_verdict verdict = {.size = sizeof verdict, .consistent = 1};
    regrow_in data[MOST_OPERANDS] = {{NULL, 0}};
    regrow_out parity[MOST_OPERANDS] = {{NULL, 0}};
    switch (t->job.task) {
    case REGROW_TASK_ENCODE: OK(regrow_encode(ctx, b->code, in, b->k, out, b->m)); break;
    case REGROW_TASK_ENCODE_SHARD: {
        uint8_t *memory = calloc(1 + b->m, shard_bytes);
        for (size_t i = 0; i < b->k; i++)
            data[i] = i == t->job.shard ? in[0] : (regrow_in){memory, shard_bytes};
        for (size_t i = 0; i < b->m; i++)
            parity[i] = (regrow_out){memory + (1 + i) * shard_bytes, shard_bytes};
        OK(regrow_encode(ctx, b->code, data, b->k, parity, b->m));
        for (size_t i = 0; i < b->m; i++)
            for (size_t at = 0; at < shard_bytes; at++)
                out[i].ptr[at] ^= parity[i].ptr[at];
        free(memory);
        break;
    }
    case REGROW_TASK_DECODE: OK(regrow_decode(ctx, b->code, in, out, b->n)); break;
    case REGROW_TASK_VERIFY: OK(regrow_verify(ctx, b->code, in, b->n, &verdict)); break;
    case REGROW_TASK_SPLIT: OK(regrow_split(ctx, b->code, in[0], out, b->n)); break;
    case REGROW_TASK_JOIN: OK(regrow_join(ctx, b->code, in, b->n, out[0])); break;
    case REGROW_TASK_HELPER:
        OK(regrow_helper_compute(ctx, b->plan, t->job.shard, window, in[0], out[0]));
        break;
    case REGROW_TASK_SITE:
        OK(regrow_site_compute(ctx, b->plan, (uint32_t)t->job.site, window, in, b->n, out[0]));
        break;
    case REGROW_TASK_REBUILD: OK(regrow_rebuild(ctx, b->plan, window, in, inputs, out, 1)); break;
    case REGROW_TASK_CHECK:
        OK(regrow_plan_check(ctx, b->plan, window, in, inputs, &verdict.consistent));
        break;
    case REGROW_TASK_SUM_START: OK(regrow_sum_start(ctx, b->plan, window, out[0])); break;
    case REGROW_TASK_SUM_ADD:
        OK(regrow_sum_add(ctx, b->plan, window, t->job.shard, in[0], out[0]));
        break;
    case REGROW_TASK_SUM_MERGE: OK(regrow_sum_merge(ctx, b->plan, window, in[0], out[0])); break;
    case REGROW_TASK_SUM_FINISH: OK(regrow_sum_finish(ctx, b->plan, window, in[0], out, 1)); break;
    case REGROW_TASK_UPDATE: OK(regrow_update_apply(ctx, t->job.update, in[0], in[1], out, b->m)); break;
    case REGROW_TASK_FINGERPRINT: {
        const regrow_segment shard = {(uint8_t *)(uintptr_t)in[0].ptr, in[0].len};
        const regrow_segment print = {out[0].ptr, out[0].len};
        const regrow_operand input = {.size = sizeof input, .segments = &shard, .segment_count = 1};
        const regrow_operand output = {.size = sizeof output, .segments = &print, .segment_count = 1};
        const regrow_job job = {.size = sizeof job, .task = t->job.task, .code = b->code,
                                .window = *window, .inputs = &input, .input_count = 1,
                                .outputs = &output, .output_count = 1, .seed = t->job.seed};
        OK(regrow_run(ctx, &job));
        break;
    }
    default: OK(regrow_update_compute(ctx, t->job.update, in[0], in[1], in + 2, out, b->m));
    }
    return verdict.consistent;
}

/* Does to the models what the job should do to the operands. */
static inline uint32_t predict(const trial *t)
{
    uint32_t consistent = 1;
    for (size_t s = 0; s < t->job.stripe_count; s++) {
        regrow_in in[MOST_OPERANDS] = {{NULL, 0}};
        regrow_out out[MOST_OPERANDS] = {{NULL, 0}};
        for (size_t i = 0; i < t->count; i++) {
            out[i] = (regrow_out){calloc(t->models[i].used_bytes + 1, 1), t->models[i].used_bytes};
            in[i] = (regrow_in){out[i].ptr, out[i].len};
            exchange(&t->models[i], s, out[i].ptr, 0);
        }
        consistent &= call_plainly(t, in, out + t->job.input_count);
        /* A whole output gets the rest of its old parity too. */
        for (size_t i = t->job.input_count; i < t->count; i++) {
            const model *o = &t->models[i], *old = o->twin ? &t->models[o->twin - t->operands] : NULL;
            if (old && o->joined)
                memcpy(o->joined + s * o->stride, old->joined + s * old->stride, o->stripe_bytes);
        }
        for (size_t i = 0; i < t->count; i++) {
            exchange(&t->models[i], s, out[i].ptr, 1);
            free(out[i].ptr);
        }
    }
    return consistent;
}

/* What is wrong with an operand, or NULL. */
static inline const char *fault(const trial *t, const model *o, const regrow_operand *operand)
{
    for (size_t i = 0, done = 0; i < operand->segment_count; done += operand->segments[i++].len)
        if (!same_bytes(operand->segments[i].ptr, o->joined + done, operand->segments[i].len))
            return "bytes";
    if (!operand->checksums)
        return NULL;
    const size_t bytes = operand->checksum_count * sizeof(uint32_t);
    uint32_t *expected = allocate(bytes);
    set_checksums(t, o, expected);
    const int are_right = same_bytes(operand->checksums, expected, bytes);
    free(expected);
    return are_right ? NULL : "checksums";
}

/* What regrow_job_scratch leaves out for the check of overlaps. */
static inline uint64_t bookkeeping_bytes(const regrow_job *job)
{
    uint64_t count = 1 + job->input_count + job->output_count;
    for (size_t i = 0; i < job->output_count; i++)
        count += job->outputs[i].segment_count;
    return 80 * count;
}

/* One trial, which its arguments determine. It passes over REGROW_TASK_CHECK if the plan cannot
 * check, and REGROW_TASK_HELPER for a helper whose site must combine. */
static inline void try_job(regrow_ctx *ctx, const bench *b, regrow_task task,
                           size_t sub_chunk_bytes, size_t stripes, uint64_t seed)
{
    static const size_t BLOCKS[] = {0, 0, 7, 64, 512, 4096, 5000};
    trial state = {.b = b, .ctx = ctx, .sub_chunk_bytes = sub_chunk_bytes}, *t = &state;
    regrow_job *job = &t->job;
    regrow_verdict verdict = {.size = sizeof verdict, .consistent = 1};
    t->state = ((seed * 16 + task) * 1000003 + sub_chunk_bytes) * 0x9e3779b97f4a7c15u;
    *job = (regrow_job){.size = sizeof *job, .task = task, .code = b->code, .plan = b->plan};
    job->seed = task == REGROW_TASK_FINGERPRINT ? 1 + below(t, 1000) : 0;
    job->window = (regrow_window){b->sub_chunks * sub_chunk_bytes, 0, sub_chunk_bytes};
    job->stripe_count = stripes, job->verdict = has_verdict(task) ? &verdict : NULL;
    t->filled_stripes = 1 + below(t, stripes), t->last_bytes = b->k * job->window.shard_len;
    if (task == REGROW_TASK_SPLIT || task == REGROW_TASK_JOIN)
        t->last_bytes -= below(t, 2) * below(t, t->last_bytes);
    else if (!is_update(task))
        job->object_len = t->filled_stripes * t->last_bytes;
    job->checksum_len = BLOCKS[below(t, COUNT(BLOCKS))];
    job->caching = below(t, 3);
    if (task == REGROW_TASK_CHECK && !plan_info(t).can_check)
        return;
    if (task != REGROW_TASK_SPLIT && task != REGROW_TASK_JOIN && !is_update(task) && below(t, 2)) {
        const int is_coarse = below(t, 2) && sub_chunk_bytes > 512;
        const size_t step = is_coarse ? 512 : task < REGROW_TASK_HELPER ? 1 : plan_info(t).window_step;
        job->window.offset = below(t, sub_chunk_bytes) / 2 / step * step;
        const size_t rest = sub_chunk_bytes - job->window.offset;
        job->window.width = least(rest, (below(t, 2 * rest) / step + 1) * step);
    }

    const size_t helper = below(t, regrow_plan_helper_count(b->plan));
    job->shard = task == REGROW_TASK_ENCODE_SHARD
                     ? (uint32_t)below(t, b->k)
                     : helper_info(ctx, b->plan, helper, &job->window).shard;
    job->site = helper_info(ctx, b->plan, helper, &job->window).site;
    if (task == REGROW_TASK_HELPER && find_site(ctx, b->plan, job->site, &job->window).must_combine)
        return;
    regrow_update *update = NULL;
    regrow_range written = {below(t, job->window.shard_len), 0};
    written.len = 1 + below(t, job->window.shard_len - written.offset);
    if (is_update(task))
        OK(regrow_update_new(ctx, b->code, 0, job->window.shard_len, written, &update));
    job->update = update;

    model sum = flat(plan_info(t).sum_bytes);
    sum.is_sum = 1;
    add_inputs(t, helper, sum, written);
    job->inputs = t->operands, job->input_count = t->count;
    add_outputs(t, helper, sum);
    job->outputs = t->operands + job->input_count, job->output_count = t->count - job->input_count;
    make_sums(t, helper);
    for (size_t i = 0; i < t->count; i++)
        if (t->models[i].joined)
            lay_out(t, &t->models[i], &t->operands[i]);

    char name[200];
    snprintf(name, sizeof name, "%s, task %u, %zu stripes, sub-chunks of %zu bytes, seed %u",
             b->profile, (unsigned)task, stripes, sub_chunk_bytes, (unsigned)seed);
    if (b->run(ctx, job) != REGROW_OK)
        FAIL("%s: %s", name, regrow_ctx_error(ctx));
    if (predict(t) != verdict.consistent)
        FAIL("%s: wrong verdict", name);
    for (size_t i = 0; i < t->count; i++) {
        const regrow_operand *operand = &t->operands[i];
        const char *wrong = fault(t, &t->models[i], operand);
        if (wrong)
            FAIL("%s: operand %zu has wrong %s", name, i, wrong);
        for (size_t j = 0; j < operand->segment_count; j++)
            b->release(operand->segments[j].ptr);
        b->release((void *)operand->segments);
        b->release(operand->checksums);
        free(t->models[i].joined);
    }
    regrow_update_free(update);
}

#endif
