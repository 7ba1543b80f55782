/* With a warm context the calls that run for each stripe allocate nothing, and a cold one that
 * gets no memory says so. This program stands in for glibc's allocator to count and to refuse. */
#include "trials.h"

#if defined __GLIBC__ && !defined __SANITIZE_ADDRESS__ && !defined __SANITIZE_THREAD__
#include <errno.h>

void *__libc_malloc(size_t bytes);
void *__libc_calloc(size_t count, size_t bytes);
void *__libc_realloc(void *old, size_t bytes);
void *__libc_memalign(size_t alignment, size_t bytes);

/* While planning, the library cannot survive the refusal of every smaller block. */
enum { LARGE_BYTES = 1024 };

static volatile size_t allocations, large_allocations, refused_allocation;
static volatile int out_of_memory;

static int grant(size_t bytes)
{
    allocations = allocations + 1;
    if (bytes < LARGE_BYTES)
        return !out_of_memory;
    large_allocations = large_allocations + 1;
    return !out_of_memory && large_allocations != refused_allocation;
}

void *malloc(size_t bytes)
{
    return grant(bytes) ? __libc_malloc(bytes) : NULL;
}

void *calloc(size_t count, size_t bytes)
{
    return grant(count * bytes) ? __libc_calloc(count, bytes) : NULL;
}

void *realloc(void *old, size_t bytes)
{
    return grant(bytes) ? __libc_realloc(old, bytes) : NULL;
}

int posix_memalign(void **out, size_t alignment, size_t bytes)
{
    *out = grant(bytes) ? __libc_memalign(alignment, bytes) : NULL;
    return *out ? 0 : ENOMEM;
}

static const uint32_t LOST = 2;

/* The arguments of every call, made beforehand. */
typedef struct {
    regrow_code *code;
    regrow_plan *plan;
    stripe s;
    regrow_in have[MAX_SHARDS], reads[MAX_SHARDS], payloads[MAX_SHARDS];
    regrow_out want[MAX_SHARDS], sum, parity[MAX_SHARDS];
    regrow_update *update;
} job;

static void prepare(job *j, const char *profile, size_t sub_chunk_bytes)
{
    memset(j, 0, sizeof *j);
    j->code = new_code(NULL, profile);
    j->plan = new_plan(NULL, j->code, &LOST, 1, 0);
    j->s = new_stripe(NULL, j->code, sub_chunk_bytes);
    memcpy(j->have, j->s.in, sizeof j->have);
    j->have[LOST].len = 0;
    j->want[LOST] = j->s.out[LOST];
    for (size_t i = 0; i < regrow_plan_helper_count(j->plan); i++) {
        const uint32_t shard = helper_info(NULL, j->plan, i, &j->s.whole).shard;
        j->reads[i] = gather(NULL, j->plan, &j->s, shard, &j->s.whole);
        j->payloads[i] = make_payload(NULL, j->plan, &j->s, i, &j->s.whole);
    }
    j->sum = (regrow_out){allocate(j->s.shard_bytes + 64), j->s.shard_bytes + 64};

    /* A write of one byte changes at most a byte of each sub-chunk. */
    CHECK(regrow_update_new(NULL, j->code, 0, j->s.shard_bytes, (regrow_range){0, 1}, &j->update) ==
          REGROW_OK);
    for (size_t i = 0; i < j->s.m; i++) {
        regrow_range ranges[16];
        size_t total, bytes = 0;
        CHECK(regrow_update_ranges(NULL, j->update, (uint32_t)(j->s.k + i), 0, ranges,
                                   COUNT(ranges), &total) == REGROW_OK);
        CHECK(total > 0 && total <= COUNT(ranges));
        for (size_t r = 0; r < total; r++)
            bytes += ranges[r].len;
        j->parity[i] = (regrow_out){allocate(bytes), bytes};
    }
}

static void release(job *j)
{
    for (size_t i = 0; i < regrow_plan_helper_count(j->plan); i++) {
        free((void *)j->reads[i].ptr);
        free((void *)j->payloads[i].ptr);
    }
    for (size_t i = 0; i < j->s.m; i++)
        free(j->parity[i].ptr);
    free(j->sum.ptr);
    regrow_update_free(j->update);
    free_stripe(&j->s);
    regrow_plan_free(j->plan);
    regrow_code_free(j->code);
}

static void run_every_call(regrow_ctx *ctx, const job *j)
{
    const stripe *s = &j->s;
    const size_t helper_count = regrow_plan_helper_count(j->plan);
    OK(regrow_encode(ctx, j->code, s->in, s->k, s->out + s->k, s->m));
    OK(regrow_decode(ctx, j->code, j->have, j->want, s->n));
    OK(regrow_sum_start(ctx, j->plan, &s->whole, j->sum));
    for (size_t i = 0; i < helper_count; i++) {
        const uint32_t shard = helper_info(ctx, j->plan, i, &s->whole).shard;
        const regrow_out payload = {(uint8_t *)j->payloads[i].ptr, j->payloads[i].len};
        regrow_range ranges[4];
        size_t total;
        OK(regrow_plan_ranges(ctx, j->plan, shard, &s->whole, 0, ranges, COUNT(ranges), &total));
        OK(regrow_helper_compute(ctx, j->plan, shard, &s->whole, j->reads[i], payload));
        OK(regrow_sum_add(ctx, j->plan, &s->whole, shard, j->payloads[i], j->sum));
    }
    OK(regrow_rebuild(ctx, j->plan, &s->whole, j->payloads, helper_count, &s->out[LOST], 1));

    const regrow_in sum = {j->sum.ptr, j->sum.len};
    regrow_verdict verdict = {.size = sizeof verdict};
    OK(regrow_sum_finish(ctx, j->plan, &s->whole, sum, &s->out[LOST], 1));
    OK(regrow_verify(ctx, j->code, s->in, s->n, &verdict));
    CHECK(verdict.consistent);

    const uint8_t bytes[2] = {1, 2};
    OK(regrow_update_apply(ctx, j->update, (regrow_in){bytes, 1}, (regrow_in){bytes + 1, 1},
                           j->parity, s->m));

    /* This needs no warm context. */
    const size_t before = allocations;
    regrow_plan_info info = {.size = sizeof info};
    OK(regrow_plan_get_info(ctx, j->plan, &s->whole, &info));
    CHECK(allocations == before);
}

static void warm_calls_allocate_nothing(const char *profile, size_t sub_chunk_bytes)
{
    job j;
    regrow_ctx *ctx = new_ctx();
    prepare(&j, profile, sub_chunk_bytes);
    run_every_call(ctx, &j);

    const size_t before = allocations;
    run_every_call(ctx, &j);
    const size_t made = allocations - before;
    if (made != 0)
        FAIL("%s, sub-chunks of %zu bytes: %zu allocations", profile, sub_chunk_bytes, made);
    release(&j);
    regrow_ctx_free(ctx);
}

static void no_memory_is_a_status(void)
{
    job j;
    regrow_ctx *ctx = new_ctx(), *unmade = NULL;
    prepare(&j, "long k=10 m=4 sub_chunks=16", 4096);
    const stripe *s = &j.s;
    memset(s->out[s->k].ptr, UNWRITTEN, s->shard_bytes);

    out_of_memory = 1;
    const regrow_status making = regrow_ctx_new(&unmade);
    const regrow_status encoding = regrow_encode(ctx, j.code, s->in, s->k, s->out + s->k, s->m);
    out_of_memory = 0;

    CHECK(making == REGROW_NO_MEMORY && unmade == NULL);
    REFUSED(encoding, REGROW_NO_MEMORY, "bytes");
    CHECK(all_bytes_are(s->out[s->k].ptr, s->shard_bytes, UNWRITTEN));
    run_every_call(ctx, &j);
    release(&j);
    regrow_ctx_free(ctx);
}

/* Jobs get a context that a trial's other calls do not warm. Each runs twice. */
static regrow_ctx *job_ctx;
static int is_warm;

static regrow_status run_and_count(regrow_ctx *ctx, const regrow_job *given)
{
    uint64_t scratch;
    ctx = job_ctx;
    if (!is_warm)
        CHECK(regrow_ctx_trim(ctx, 0) == 0);
    const size_t before = allocations;
    OK(regrow_job_scratch(ctx, given, &scratch));
    const uint64_t patterns = regrow_ctx_trim(ctx, UINT64_MAX);
    const regrow_status status = regrow_run(ctx, given);
    if (found_damage(given))
        return status;

    const uint64_t held = regrow_ctx_trim(ctx, UINT64_MAX);
    if (is_warm)
        CHECK(allocations == before && held == patterns);
    else
        CHECK(held >= patterns + scratch && held <= patterns + scratch + bookkeeping_bytes(given));
    return status;
}

static void jobs_take_what_they_say_and_only_once(const char *profile, uint64_t flags,
                                                  uint32_t site_count)
{
    static const size_t SHAPES[][2] = {{5, 30}, {700, 1}, {700, 3}, {8704, 2}};
    regrow_ctx *ctx = new_ctx();
    job_ctx = new_ctx();
    bench b = new_bench(ctx, profile, flags, site_count);
    b.run = run_and_count;
    for (regrow_task task = 1; task <= LAST_TASK; task++)
        for (size_t i = 0; i < 2 * COUNT(SHAPES); i++)
            for (is_warm = 0; is_warm < 2; is_warm++)
                try_job(ctx, &b, task, SHAPES[i / 2][0], SHAPES[i / 2][1], i);
    free_bench(&b);
    regrow_ctx_free(job_ctx);
    regrow_ctx_free(ctx);
}

static void a_trimmed_context_still_serves(void)
{
    job j;
    regrow_ctx *ctx = new_ctx();
    prepare(&j, "long k=10 m=4 sub_chunks=16", 4096);
    CHECK(regrow_ctx_trim(NULL, 0) == 0 && regrow_ctx_trim(ctx, UINT64_MAX) == 0);
    for (uint64_t quarters = 0; quarters <= 4; quarters++) {
        run_every_call(ctx, &j);
        const size_t before = allocations;
        const uint64_t keep = regrow_ctx_trim(ctx, UINT64_MAX) * quarters / 4;
        const uint64_t left = regrow_ctx_trim(ctx, keep);
        CHECK(allocations == before && (quarters == 4 ? left == keep && left > 0 : left <= keep));
        run_every_call(ctx, &j);
        CHECK((allocations == before) == (quarters == 4));
    }
    release(&j);
    regrow_ctx_free(ctx);
}

static void warm_sites_allocate_nothing(const char *profile, uint32_t site_count)
{
    regrow_ctx *ctx = new_ctx();
    regrow_code *code = new_code(ctx, profile);
    regrow_plan *plan = new_dealt_plan(ctx, code, LOST, site_count, 0);
    const stripe s = new_stripe(ctx, code, 20001);
    regrow_in reads[MAX_SHARDS];
    for (uint32_t i = 0; i < s.n; i++)
        reads[i] = gather(ctx, plan, &s, i, &s.whole);
    for (size_t i = 0; i < regrow_plan_site_count(plan); i++) {
        size_t before = allocations;
        const regrow_site_info site = site_info(ctx, plan, i, &s.whole);
        CHECK(allocations == before);

        /* A cold context may need scratch, and then says that it got none. */
        const regrow_out payload = {allocate(site.totals.send_bytes), site.totals.send_bytes};
        CHECK(regrow_ctx_trim(ctx, 0) == 0);
        out_of_memory = 1;
        const regrow_status cold = regrow_site_compute(ctx, plan, site.site, &s.whole, reads, s.n, payload);
        out_of_memory = 0;
        CHECK(cold == REGROW_OK ||
              (cold == REGROW_NO_MEMORY && all_bytes_are(payload.ptr, payload.len, UNWRITTEN)));

        OK(regrow_site_compute(ctx, plan, site.site, &s.whole, reads, s.n, payload));
        before = allocations;
        OK(regrow_site_compute(ctx, plan, site.site, &s.whole, reads, s.n, payload));
        CHECK(allocations == before);
        free(payload.ptr);
    }
    for (size_t i = 0; i < s.n; i++)
        free((void *)reads[i].ptr);
    free_stripe(&s);
    regrow_plan_free(plan);
    regrow_code_free(code);
    regrow_ctx_free(ctx);
}

static const uint32_t SITES[] = {5, 5, 6, 6, 7, 7, 8, 8, 9};
static uint64_t busy[COUNT(SITES)];
static const regrow_request WITH_SITES = {.size = sizeof WITH_SITES, .lost = &LOST, .lost_count = 1,
                                          .sites = SITES, .site_count = COUNT(SITES), .at = 6,
                                          .busy = busy, .busy_count = COUNT(busy)};

static size_t allocations_to_plan(regrow_ctx *ctx, regrow_cache *cache, const regrow_code *code,
                                  const regrow_request *request)
{
    regrow_plan *plan;
    const size_t before = allocations;
    OK(regrow_cache_plan(ctx, cache, code, request, &plan));
    regrow_plan_free(plan);
    return allocations - before;
}

/* Every hit allocates its handle and a copy of each list in the request. With the same numbers for
 * the sites it copies no plan, and with another `busy` it makes none. */
static void a_cache_hit_allocates_no_plan(regrow_strategy strategy)
{
    regrow_ctx *ctx = new_ctx();
    regrow_code *code = new_code(ctx, "rs k=6 m=3");
    regrow_cache *cache;
    OK(regrow_cache_new(ctx, 1 << 24, &cache));
    regrow_request request = {.size = sizeof request, .lost = &LOST, .lost_count = 1};
    allocations_to_plan(ctx, cache, code, &request);
    const size_t usual = allocations_to_plan(ctx, cache, code, &request);
    request = WITH_SITES, request.strategy = strategy;
    for (uint64_t round = 1; round <= 2; round++) {
        for (size_t busiest = 0; busiest < COUNT(busy); busiest++) {
            for (size_t i = 0; i < COUNT(busy); i++)
                busy[i] = round * (i == busiest ? 100 : 1);
            const size_t made = allocations_to_plan(ctx, cache, code, &request);
            if (round == 2 && made > usual + 2)
                FAIL("a hit with sites makes %zu allocations, and one without %zu", made, usual);
        }
    }
    regrow_cache_free(cache);
    regrow_code_free(code);
    regrow_ctx_free(ctx);
}

/* One large allocation fails, at places all through the planning. */
static void planning_for_sites_survives_a_refusal(void)
{
    regrow_ctx *ctx = new_ctx();
    regrow_code *code = new_code(ctx, "rs k=6 m=3");
    regrow_plan *right, *plan;
    OK(regrow_plan_new(ctx, code, &WITH_SITES, &right));
    const size_t before = large_allocations;
    OK(regrow_plan_new(ctx, code, &WITH_SITES, &plan));
    const size_t count = large_allocations - before;
    CHECK(count > 0);
    regrow_plan_free(plan);
    for (size_t nth = 1; nth <= count; nth += 1 + count / 40) {
        plan = NULL, refused_allocation = large_allocations + nth;
        const regrow_status status = regrow_plan_new(ctx, code, &WITH_SITES, &plan);
        refused_allocation = 0;
        CHECK(status == REGROW_OK ? regrow_plan_id(plan) == regrow_plan_id(right)
                                  : status == REGROW_NO_MEMORY && plan == NULL);
        regrow_plan_free(plan);
    }
    regrow_plan_free(right);
    regrow_code_free(code);
    regrow_ctx_free(ctx);
}

int main(void)
{
    static const char *const PROFILES[] = {"rs k=10 m=4", "rs k=200 m=3",
                                           "long k=10 m=4 sub_chunks=16"};
    static const size_t SUB_CHUNK_BYTES[] = {1, 300, 4096, 20001};

    /* The library's allocations do come through here. */
    const size_t before = allocations;
    regrow_ctx_free(new_ctx());
    CHECK(allocations > before);

    for (size_t i = 0; i < COUNT(PROFILES); i++)
        for (size_t j = 0; j < COUNT(SUB_CHUNK_BYTES); j++)
            warm_calls_allocate_nothing(PROFILES[i], SUB_CHUNK_BYTES[j]);
    no_memory_is_a_status();
    jobs_take_what_they_say_and_only_once("rs k=3 m=2", REGROW_PLAN_SPARE_HELPER, 0);
    jobs_take_what_they_say_and_only_once("rs k=6 m=3", 0, 0);
    jobs_take_what_they_say_and_only_once("clay k=2 m=2", 0, 0);
    jobs_take_what_they_say_and_only_once("rs k=6 m=3", 0, 5);
    jobs_take_what_they_say_and_only_once("clay k=4 m=2", 0, 3);
    warm_sites_allocate_nothing("rs k=10 m=4", 7);
    warm_sites_allocate_nothing("long k=10 m=4 sub_chunks=16", 5);
    a_cache_hit_allocates_no_plan(REGROW_STRATEGY_ANY);
    a_cache_hit_allocates_no_plan(REGROW_STRATEGY_PLAIN_DECODING);
    planning_for_sites_survives_a_refusal();
    a_trimmed_context_still_serves();
    return 0;
}
#else
int main(void)
{
    puts("skipped: this needs glibc's own allocator");
    return EXIT_SKIPPED;
}
#endif
