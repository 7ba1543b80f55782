/* No kernel touches a byte outside its buffers, and all of them give the same bytes.
 *
 * Every buffer lies against an inaccessible page, first at its end and then at its start, for
 * sub-chunks of 0 to 300 bytes and for stripes of megabytes. So does every segment, list of
 * segments and table of checksums of a job. A process keeps one kernel, so each runs in a child of
 * its own.
 *
 * For slow checkers, `guard_pages N` tries only every Nth of the lengths. */
#include "trials.h"

#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

enum { LONGEST = 300, MOST_SHARDS = 28, MOST_SEGMENTS = 3, MARGIN = 64 };
enum { SLOTS = MOST_OPERANDS * (MOST_SEGMENTS + 2), SLOT_BYTES = 1 << 20 };
/* The portable kernel is slow, and its loops repeat every 64 bytes, so it tries fewer lengths. */
enum { PORTABLE_LONGEST = 80, PORTABLE_TAIL = 255 };

static const char *const KERNELS[] = {"portable",  "avx2",        "avx512",
                                      "gfni-avx2", "gfni-avx512", "neon"};
static const char *const PROFILES[] = {
    "rs k=3 m=2",
    "rs k=10 m=4",
    "long k=4 m=2 sub_chunks=2",
    "long k=10 m=4 sub_chunks=4",
    "diagonal k=3 m=2 sub_chunks=4",
    "shift k=3 m=2 sub_chunks=4",
    "sliding k=2 m=2 base=2 digits=1",
    "sliding-transfer k=3 m=2 base=2 digits=1",
    "product-matrix k=3 m=2",
    "atrahasis k=4 m=3",
    "rs-extension k=2 m=2 base=2 digits=1",
    "rs-tower k=1 m=2",
    "clay k=4 m=2",
    "less k=4 m=2 sub_chunks=2",
};
static const char *const JOB_PROFILES[] = {"rs k=3 m=2", "rs k=6 m=3", "clay k=2 m=2",
                                           "product-matrix k=3 m=2"};
/* Sites that combine packed bits, and sites that add up sub-chunks. */
static const struct {
    const char *profile;
    uint32_t site_count;
} WITH_SITES[] = {{"rs k=6 m=3", 5}, {"clay k=4 m=2", 3}};

/* Kernels unroll their loops for long buffers, and use streaming stores for large stripes whose
 * outputs start on cache lines. */
static const struct {
    const char *profile;
    size_t sub_chunk_bytes;
} LARGE[] = {{"rs k=3 m=2", 1 << 19},
             {"rs k=24 m=4", 1 << 16},
             {"long k=22 m=2 sub_chunks=2", 1 << 16},
             {"clay k=4 m=2", 1 << 15}};
/* What is added to those lengths: nothing, whole cache lines, and odd tails. */
static const size_t TAILS[] = {0, 1, 64, PORTABLE_TAIL, 448};

/* Accessible slots alternate with inaccessible ones. Each holds at most one buffer. */
static uint8_t *slots;
static size_t slots_used, length_step = 1;
static int at_slot_end;

/* Hashes of the parity and payloads that this process has made: at the lengths that every kernel
 * tries, and at the rest. */
static uint64_t *digests, *digest;
static int is_portable;

static void map_slots(void)
{
    slots = mmap(NULL, (2 * SLOTS + 1) * SLOT_BYTES, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(slots != MAP_FAILED);
    for (size_t i = 0; i < SLOTS; i++)
        CHECK(mprotect(slots + (2 * i + 1) * SLOT_BYTES, SLOT_BYTES, PROT_READ | PROT_WRITE) == 0);
}

/* An unwritten buffer, with an unwritten margin on the side that has no guard. */
static regrow_out guarded_output(size_t bytes)
{
    CHECK(slots_used < SLOTS && bytes + MARGIN <= SLOT_BYTES);
    uint8_t *slot = slots + (2 * slots_used++ + 1) * SLOT_BYTES;
    uint8_t *start = at_slot_end ? slot + SLOT_BYTES - bytes : slot;
    memset(at_slot_end ? start - MARGIN : start, UNWRITTEN, bytes + MARGIN);
    return (regrow_out){start, bytes};
}

static regrow_in guarded_copy(regrow_in source)
{
    const regrow_out copy = guarded_output(source.len);
    if (source.len)
        memcpy(copy.ptr, source.ptr, source.len);
    return (regrow_in){copy.ptr, copy.len};
}

static void check_output(regrow_out output, regrow_in expected)
{
    CHECK(output.len == expected.len && same_bytes(output.ptr, expected.ptr, output.len));
    CHECK(all_bytes_are(at_slot_end ? output.ptr - MARGIN : output.ptr + output.len, MARGIN,
                        UNWRITTEN));
    for (size_t i = 0; at_slot_end && i < output.len; i += 8) {
        uint64_t word = 0;
        memcpy(&word, output.ptr + i, least(8, output.len - i));
        *digest = (*digest ^ *digest >> 29 ^ word) * 0x100000001b3u + 1;
    }
}

static void encode_and_decode(regrow_ctx *ctx, const regrow_code *code, const stripe *s)
{
    regrow_in have[MOST_SHARDS] = {{NULL, 0}};
    regrow_out parity[MOST_SHARDS] = {{NULL, 0}}, want[MOST_SHARDS] = {{NULL, 0}};
    slots_used = 0;
    for (size_t i = 0; i < s->n; i++)
        have[i] = guarded_copy(s->in[i]);
    for (size_t i = 0; i < s->m; i++)
        parity[i] = guarded_output(s->shard_bytes);
    OK(regrow_encode(ctx, code, have, s->k, parity, s->m));

    for (size_t i = 0; i < s->m; i++) {
        check_output(parity[i], s->in[s->k + i]);
        have[i].len = 0;
        want[i] = guarded_output(s->shard_bytes);
    }
    OK(regrow_decode(ctx, code, have, want, s->n));
    for (size_t i = 0; i < s->m; i++)
        check_output(want[i], s->in[i]);
    for (size_t i = 0; i < s->n; i++)
        CHECK(same_bytes(have[i].ptr, s->in[i].ptr, s->shard_bytes));
}

static void repair(regrow_ctx *ctx, const regrow_plan *plan, const stripe *s, uint32_t lost)
{
    const size_t helper_count = regrow_plan_helper_count(plan);
    regrow_in payloads[MOST_SHARDS] = {{NULL, 0}};
    slots_used = 0;
    for (size_t i = 0; i < helper_count; i++) {
        const uint32_t shard = helper_info(ctx, plan, i, &s->whole).shard;
        const regrow_in read = gather(ctx, plan, s, shard, &s->whole);
        const regrow_in expected = make_payload(ctx, plan, s, i, &s->whole);
        const regrow_out payload = guarded_output(expected.len);
        OK(regrow_helper_compute(ctx, plan, shard, &s->whole, guarded_copy(read), payload));
        check_output(payload, expected);
        payloads[i] = (regrow_in){payload.ptr, payload.len};
        free((void *)read.ptr);
        free((void *)expected.ptr);
    }
    const regrow_out rebuilt = guarded_output(s->shard_bytes);
    OK(regrow_rebuild(ctx, plan, &s->whole, payloads, helper_count, &rebuilt, 1));
    check_output(rebuilt, s->in[lost]);
}

static void repair_by_sites(regrow_ctx *ctx, const regrow_plan *plan, const stripe *s, uint32_t lost)
{
    const size_t helper_count = regrow_plan_helper_count(plan);
    regrow_in reads[MOST_SHARDS] = {{NULL, 0}}, payloads[MOST_SHARDS] = {{NULL, 0}};
    regrow_out sent[MOST_SHARDS] = {{NULL, 0}};
    slots_used = 0;
    for (size_t i = 0; i < helper_count; i++) {
        const uint32_t shard = helper_info(ctx, plan, i, &s->whole).shard;
        const regrow_in read = gather(ctx, plan, s, shard, &s->whole);
        reads[shard] = guarded_copy(read);
        free((void *)read.ptr);
    }
    for (size_t i = 0; i < regrow_plan_site_count(plan); i++) {
        const uint32_t site = site_info(ctx, plan, i, &s->whole).site;
        const regrow_in expected = make_site_payload(ctx, plan, s, site, &s->whole);
        sent[site] = guarded_output(expected.len);
        OK(regrow_site_compute(ctx, plan, site, &s->whole, reads, s->n, sent[site]));
        check_output(sent[site], expected);
        free((void *)expected.ptr);
    }
    for (size_t i = 0; i < helper_count; i++) {
        const regrow_helper_info it = helper_info(ctx, plan, i, &s->whole);
        payloads[i] = guarded_copy((regrow_in){sent[it.site].ptr + it.site_offset, it.send_bytes});
    }
    const regrow_out rebuilt = guarded_output(s->shard_bytes);
    OK(regrow_rebuild(ctx, plan, &s->whole, payloads, helper_count, &rebuilt, 1));
    check_output(rebuilt, s->in[lost]);
}

static void try_lengths(regrow_ctx *ctx, const char *profile, uint32_t site_count, size_t base,
                        const size_t *added, size_t count)
{
    const uint32_t lost = 1;
    regrow_code *code = new_code(ctx, profile);
    regrow_plan *plan = new_dealt_plan(ctx, code, lost, site_count, 0);
    for (size_t i = 0; i < count; i += length_step) {
        const int is_for_all = added[i] == PORTABLE_TAIL || (!base && added[i] <= PORTABLE_LONGEST);
        if (is_portable && !is_for_all)
            continue;
        digest = &digests[!is_for_all];
        const stripe s = new_stripe(ctx, code, base + added[i]);
        for (at_slot_end = 0; at_slot_end < 2; at_slot_end++) {
            encode_and_decode(ctx, code, &s);
            (site_count ? repair_by_sites : repair)(ctx, plan, &s, lost);
        }
        free_stripe(&s);
    }
    regrow_plan_free(plan);
    regrow_code_free(code);
}

static void *guarded_place(size_t bytes)
{
    return guarded_output(bytes).ptr;
}

static void leave_in_place(void *memory)
{
    (void)memory;
}

/* Jobs on segments, short operands, windows in place and batches of stripes. */
static void try_jobs(regrow_ctx *ctx, const char *profile, uint32_t site_count)
{
    static const size_t SHAPES[][2] = {{1, 70}, {19, 9}, {63, 2}, {129, 1}, {577, 2}, {8257, 1}};
    bench b = new_bench(ctx, profile, 0, site_count);
    b.most_segments = MOST_SEGMENTS, b.place = guarded_place, b.release = leave_in_place;
    for (size_t i = 0; i < COUNT(SHAPES) * LAST_TASK; i += (length_step + 19) / 20) {
        const size_t *shape = SHAPES[i % COUNT(SHAPES)];
        for (at_slot_end = 0; at_slot_end < 2; at_slot_end++) {
            slots_used = 0;
            try_job(ctx, &b, (regrow_task)(1 + i / COUNT(SHAPES)), shape[0], shape[1], 0);
        }
    }
    free_bench(&b);
}

static int run_child(const char *kernel)
{
    char tuning[64];
    snprintf(tuning, sizeof tuning, "kernel=%s", kernel);
    CHECK(setenv("REGROW_TUNING", tuning, 1) == 0);
    if (strcmp(regrow_kernel_name(), kernel) != 0)
        return EXIT_SKIPPED;

    regrow_ctx *ctx = new_ctx();
    map_slots();
    size_t lengths[LONGEST + 1];
    for (size_t i = 0; i < COUNT(lengths); i++)
        lengths[i] = i;
    for (size_t i = 0; i < COUNT(PROFILES); i++)
        try_lengths(ctx, PROFILES[i], 0, 0, lengths, COUNT(lengths));
    for (size_t i = 0; i < COUNT(LARGE); i++)
        try_lengths(ctx, LARGE[i].profile, 0, LARGE[i].sub_chunk_bytes, TAILS, COUNT(TAILS));
    for (size_t i = 0; i < COUNT(JOB_PROFILES); i++)
        try_jobs(ctx, JOB_PROFILES[i], 0);
    for (size_t i = 0; i < COUNT(WITH_SITES); i++) {
        const char *profile = WITH_SITES[i].profile;
        try_lengths(ctx, profile, WITH_SITES[i].site_count, 0, lengths, COUNT(lengths));
        try_lengths(ctx, profile, WITH_SITES[i].site_count, 1 << 14, TAILS, COUNT(TAILS));
        try_jobs(ctx, profile, WITH_SITES[i].site_count);
    }
    regrow_ctx_free(ctx);
    return 0;
}

int main(int argc, char **argv)
{
    if (argc > 1)
        length_step = strtoul(argv[1], NULL, 10);
    CHECK(length_step > 0);

    uint64_t(*results)[2] = mmap(NULL, COUNT(KERNELS) * sizeof *results, PROT_READ | PROT_WRITE,
                                 MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(results != MAP_FAILED);

    for (size_t i = 0, previous = 0; i < COUNT(KERNELS); i++) {
        digests = results[i], is_portable = i == 0;
        fflush(stdout);
        const pid_t child = fork();
        CHECK(child >= 0);
        if (child == 0)
            return run_child(KERNELS[i]);

        int status;
        CHECK(waitpid(child, &status, 0) == child);
        if (!WIFEXITED(status))
            FAIL("%s: killed by signal %d", KERNELS[i], WTERMSIG(status));
        if (WEXITSTATUS(status) == EXIT_SKIPPED && i > 0)
            printf("%s: this processor lacks it\n", KERNELS[i]);
        else if (WEXITSTATUS(status) != 0)
            FAIL("%s: exit code %d", KERNELS[i], WEXITSTATUS(status));
        else if (digests[0] != results[previous][0] || (previous && digests[1] != results[previous][1]))
            FAIL("%s and %s give different bytes", KERNELS[i], KERNELS[previous]);
        else
            printf("%s: passed\n", KERNELS[previous = i]);
    }
    return 0;
}
