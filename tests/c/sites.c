/* Repairs by sites send what their plans say, and each slip is refused with nothing written. */
#include "harness.h"

enum { N = 14, BYTES = 1024, INVALID = REGROW_INVALID_ARGUMENT, LENGTH = REGROW_BAD_LENGTH };

static const uint32_t LOST = 0, RACKS[N] = {0, 1, 2, 3, 0, 1, 2, 3, 0, 1, 2, 3, 0, 1};
static const uint64_t BUSY[N] = {0, 9};
static const regrow_request RIGHT = {.size = sizeof RIGHT, .lost = &LOST, .lost_count = 1,
                                     .sites = RACKS, .site_count = N, .busy = BUSY, .busy_count = N};

static void sites_send_what_the_plan_says(regrow_ctx *ctx, const char *profile, uint32_t site_count)
{
    regrow_code *code = new_code(ctx, profile);
    regrow_plan *plan = new_dealt_plan(ctx, code, LOST, site_count, 0);
    const stripe s = new_stripe(ctx, code, 700);
    const regrow_window windows[] = {s.whole, {s.shard_bytes, 512, 77}};
    for (const regrow_window *window = windows; window < windows + COUNT(windows); window++) {
        size_t sent_bytes = 0, crossed_bytes = 0;
        for (size_t i = 0; i < regrow_plan_site_count(plan); i++) {
            const regrow_site_info site = site_info(ctx, plan, i, window);
            const regrow_in payload = make_site_payload(ctx, plan, &s, site.site, window);
            CHECK(site.cross_site_bytes == (site.site == 0 ? 0 : payload.len));
            sent_bytes += payload.len, crossed_bytes += site.cross_site_bytes;
            free((void *)payload.ptr);
        }
        regrow_plan_info info = {.size = sizeof info};
        OK(regrow_plan_get_info(ctx, plan, window, &info));
        CHECK(check_repair(ctx, plan, &s, &LOST, 1, window) == sent_bytes);
        CHECK(info.at == 0 && info.cross_site_bytes == crossed_bytes);
        CHECK(crossed_bytes <= info.plain_cross_site_bytes);
    }
    free_stripe(&s);
    regrow_plan_free(plan);
    regrow_code_free(code);
}

/* Every call that takes a request refuses it alike. */
#define SPOILT(change, part)                                                                       \
    do {                                                                                           \
        regrow_request r = RIGHT;                                                                  \
        change;                                                                                    \
        REFUSED(regrow_plan_new(ctx, code, &r, &made), INVALID, part);                             \
        REFUSED(regrow_cache_plan(ctx, cache, code, &r, &made), INVALID, part);                    \
        REFUSED(regrow_plan_amend(ctx, code, plan, NULL, 0, &r, &made), INVALID, part);            \
        REFUSED(regrow_read_new(ctx, code, cache, &r, BYTES, (regrow_range){0, 9}, &read),         \
                INVALID, part);                                                                    \
        CHECK(!made && !read);                                                                     \
    } while (0)

static void wrong_requests(regrow_ctx *ctx, const regrow_code *code, const regrow_plan *plan)
{
    regrow_cache *cache;
    regrow_plan *made = NULL;
    regrow_read *read = NULL;
    OK(regrow_cache_new(ctx, 1 << 20, &cache));
    SPOILT(r.site_count = N - 1, "13 entries, but needs 14");
    SPOILT(r.site_count = 0, "site_count is 0");
    SPOILT(r.site_count = SIZE_MAX, "request->sites");
    SPOILT(r.sites = NULL, "request->sites");
    SPOILT(r.sites = (const uint32_t *)((uintptr_t)RACKS + 1), "request->sites");
    SPOILT((r.sites = NULL, r.site_count = 0, r.at = 1), "not the sites of the shards");
    SPOILT(r.at = (uint64_t)1 << 32, "request->at");
    SPOILT(r.busy_count = 2, "2 entries, but needs 14");
    SPOILT(r.busy_count = 0, "busy_count is 0");
    SPOILT(r.busy_count = SIZE_MAX, "request->busy");
    SPOILT(r.busy = NULL, "request->busy");
    SPOILT(r.flags = REGROW_PLAN_ON_FLASH | REGROW_PLAN_ON_DISK, "both flash and disks");
    regrow_cache_free(cache);
}

static void wrong_calls(regrow_ctx *ctx, const regrow_plan *plan, const stripe *s)
{
    const regrow_window *whole = &s->whole, beyond = {BYTES, BYTES, 1};
    regrow_site_info info = {.size = sizeof info};
    CHECK(regrow_plan_site_count(NULL) == 0 && regrow_plan_site_count(plan) == 3);
    REFUSED(regrow_plan_site(ctx, plan, 3, whole, &info), INVALID, "site", "3");
    REFUSED(regrow_plan_site(ctx, NULL, 0, whole, &info), INVALID, "plan");
    REFUSED(regrow_plan_site(ctx, plan, 0, NULL, &info), INVALID, "window");
    REFUSED(regrow_plan_site(ctx, plan, 0, whole, NULL), INVALID, "out");
    REFUSED(regrow_plan_site(ctx, plan, 0, &beyond, &info), LENGTH, "window");
    CHECK(info.totals.helper_count == 0);

    info = site_info(ctx, plan, 0, whole);
    CHECK(info.site == 1 && info.must_combine);
    const regrow_out out = {allocate(info.totals.send_bytes), info.totals.send_bytes};
    const regrow_out cut = {out.ptr, out.len - 1}, aliased = {s->out[1].ptr, out.len};
    regrow_in reads[N];
    memcpy(reads, s->in, sizeof reads);
    REFUSED(regrow_helper_compute(ctx, plan, 1, whole, reads[1], out), INVALID, "shard 1", "site 1");
    REFUSED(regrow_site_compute(ctx, NULL, 1, whole, reads, N, out), INVALID, "plan");
    REFUSED(regrow_site_compute(ctx, plan, 3, whole, reads, N, out), INVALID, "site 3 has no helper");
    REFUSED(regrow_site_compute(ctx, plan, 1, NULL, reads, N, out), INVALID, "window");
    REFUSED(regrow_site_compute(ctx, plan, 1, &beyond, reads, N, out), LENGTH, "window");
    REFUSED(regrow_site_compute(ctx, plan, 1, whole, NULL, N, out), INVALID, "reads");
    REFUSED(regrow_site_compute(ctx, plan, 1, whole, reads, 4, out), INVALID, "needs 14");
    REFUSED(regrow_site_compute(ctx, plan, 1, whole, reads, N, cut), LENGTH, "payload of site 1");
    REFUSED(regrow_site_compute(ctx, plan, 1, whole, reads, N, aliased), INVALID, "overlaps");
    reads[5].len--;
    REFUSED(regrow_site_compute(ctx, plan, 1, whole, reads, N, out), LENGTH, "shard 5");
    reads[5].len++;

    /* Unlike the call, a job takes no other site's shards, and no short payload. */
    regrow_segment segments[N + 1];
    regrow_operand operands[N + 1];
    for (size_t i = 0; i <= N; i++) {
        segments[i] = i < N ? (regrow_segment){s->out[i].ptr, BYTES} : (regrow_segment){out.ptr, out.len};
        operands[i] = (regrow_operand){.size = sizeof *operands};
        if (i == N || i == 2 || RACKS[i] == 1)
            operands[i].segments = &segments[i], operands[i].segment_count = 1;
    }
    regrow_job job = {.size = sizeof job, .task = REGROW_TASK_SITE, .plan = plan, .window = *whole,
                      .inputs = operands, .input_count = N, .outputs = operands + N,
                      .output_count = 1, .site = 1};
    REFUSED(regrow_run(ctx, &job), LENGTH, "shard 2");
    operands[2] = operands[0];
    job.site += (uint64_t)1 << 32;
    REFUSED(regrow_run(ctx, &job), INVALID, "job->site");
    job.site = 1, operands[N].flags = REGROW_OPERAND_SHORT, segments[N].len--;
    CHECK(regrow_run(ctx, &job) != REGROW_OK && all_bytes_are(out.ptr, out.len, UNWRITTEN));
    operands[N].flags = 0, segments[N].len++;
    OK(regrow_run(ctx, &job));

    reads[2].len = 3;
    OK(regrow_site_compute(ctx, plan, 1, whole, reads, N, out));
    free(out.ptr);
}

int main(void)
{
    regrow_ctx *ctx = new_ctx();
    sites_send_what_the_plan_says(ctx, "rs k=10 m=4", 7);
    sites_send_what_the_plan_says(ctx, "clay k=4 m=2", 3);
    sites_send_what_the_plan_says(ctx, "long k=10 m=4 sub_chunks=16", 5);

    regrow_code *code = new_code(ctx, "rs k=10 m=4");
    regrow_plan *plan = new_dealt_plan(ctx, code, LOST, 4, 0);
    const stripe s = new_stripe(ctx, code, BYTES);
    wrong_requests(ctx, code, plan);
    wrong_calls(ctx, plan, &s);
    free_stripe(&s);
    regrow_plan_free(plan);
    regrow_code_free(code);
    regrow_ctx_free(ctx);
    return 0;
}
