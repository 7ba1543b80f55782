/* Past each limit comes a refusal that gives the limit, and the value at the limit works.
 *
 * Each case runs in a child with capped memory and processor time, so a refusal that came only
 * after the work had begun would kill the child. */
#include "harness.h"

#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

enum { MIB = 1 << 20, PROFILE_BYTES = 4096, PLAN_BYTES = 64 * MIB };

/* What a child may take beyond what it starts with. Work within the limits may take up to 1 GiB.
 * The times leave room for a debug build. */
enum { REFUSAL_MIB = 32, REFUSAL_SECONDS = 2, WORK_MIB = 1024, WORK_SECONDS = 60 };

static const struct {
    const char *profile, *limit;
} PAST_LIMITS[] = {
    {"rs k=253 m=4", "limit is 256"},
    {"rs k=1 m=256", "limit is 256"},
    {"clay k=4294967295 m=4294967295", "limit is 256"},
    {"clay k=32 m=2", "limit is 65536"},
    {"diagonal k=15 m=2 sub_chunks=131072", "limit is 65536"},
    {"long k=46 m=2 sub_chunks=131072", "limit is 65536"},
    {"sliding k=100 m=4 base=2 digits=2", "limit is 65536"},
    {"sliding-transfer k=100 m=4 base=2 digits=2", "limit is 65536"},
    {"rs-extension k=100 m=2 base=2 digits=1", "limit is 65536"},
    {"rs-tower k=7 m=2", "limit is 536870912"},
    {"rs-tower k=4 m=3", "limit is 536870912"},
    {"rs-tower k=128 m=128", "limit is 536870912"},
    /* These have few enough sub-chunks, but would take too much memory or time. */
    {"clay k=28 m=4", "limit is 12582912"},
    {"clay k=128 m=128", "limit is 12582912"},
    {"long k=200 m=16 sub_chunks=4096", "limit is 12582912"},
    {"shift k=200 m=4 sub_chunks=65536", "limit is 12582912"},
    {"product-matrix k=128 m=128", "limit is 134217728"},
    {"atrahasis k=100 m=100", "limit is 34359738368"},
    {"less k=128 m=128 sub_chunks=64", "limit is 34359738368"},
};

static regrow_ctx *ctx;

static void cap(size_t more_mib, rlim_t seconds)
{
    unsigned long pages;
    FILE *statm = fopen("/proc/self/statm", "r");
    CHECK(statm && fscanf(statm, "%lu", &pages) == 1 && fclose(statm) == 0);
    const rlim_t bytes = pages * (rlim_t)sysconf(_SC_PAGESIZE) + more_mib * MIB;
    CHECK(setrlimit(RLIMIT_AS, &(struct rlimit){bytes, bytes}) == 0);
    CHECK(setrlimit(RLIMIT_CPU, &(struct rlimit){seconds, seconds}) == 0);
}

static uint8_t *untouched_zeros(size_t bytes)
{
    void *zeros = mmap(NULL, bytes, PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    CHECK(zeros != MAP_FAILED);
    return zeros;
}

static void is_refused(const char *profile, const char *limit)
{
    regrow_code *code = NULL;
    cap(REFUSAL_MIB, REFUSAL_SECONDS);
    REFUSED(regrow_code_new(ctx, profile, &code), REGROW_OVER_LIMIT, limit);
    CHECK(code == NULL);
}

static void repairs(const char *profile, size_t shards, size_t sub_chunks)
{
    cap(WORK_MIB, WORK_SECONDS);
    regrow_code *code = new_code(ctx, profile);
    const stripe s = new_stripe(ctx, code, 1);
    const uint32_t lost = (uint32_t)shards - 1;
    CHECK(s.n == shards && s.sub_chunks == sub_chunks);
    check_repair(ctx, new_plan(ctx, code, &lost, 1, 0), &s, &lost, 1, &s.whole);
}

static const char *padded_profile(size_t bytes)
{
    static char profile[PROFILE_BYTES + 2];
    snprintf(profile, sizeof profile, "%*s", (int)bytes, "rs k=4 m=2");
    return profile;
}

/* No tower has more sub-chunks within the limit. */
static void largest_tower_opens(void)
{
    cap(WORK_MIB, WORK_SECONDS);
    CHECK(code_info(ctx, new_code(ctx, "rs-tower k=3 m=3")).sub_chunks == 511656054);
}

static void import_is_refused(size_t bytes, regrow_status status, const char *cause)
{
    const regrow_in zeros = {untouched_zeros(bytes), bytes};
    regrow_plan *plan = NULL;
    cap(REFUSAL_MIB, REFUSAL_SECONDS);
    REFUSED(regrow_plan_import(ctx, zeros, &plan), status, cause);
    CHECK(plan == NULL);
}

static void scratch_is_refused(void)
{
    regrow_code *code = new_code(ctx, "rs-tower k=2 m=3");
    const size_t bytes = code_info(ctx, code).sub_chunks;
    const regrow_in zeros = {untouched_zeros(bytes), bytes}, data[2] = {zeros, zeros};
    regrow_out parity[3];
    for (size_t i = 0; i < COUNT(parity); i++)
        parity[i] = (regrow_out){allocate(bytes), bytes};

    cap(4, REFUSAL_SECONDS);
    REFUSED(regrow_encode(ctx, code, data, 2, parity, 3), REGROW_NO_MEMORY, "bytes");
    for (size_t i = 0; i < COUNT(parity); i++)
        CHECK(all_bytes_are(parity[i].ptr, bytes, UNWRITTEN));

    /* The context still serves a smaller job. */
    code = new_code(ctx, "rs k=4 m=2");
    const stripe s = new_stripe(ctx, code, 100);
    check_decode(ctx, code, &s, (const uint32_t[]){0, 1}, 2, 2);
}

/* Under any cap, codes and plans are made until one is refused. */
static void fills_memory(const char *profile, size_t mib)
{
    const uint32_t lost = 1;
    const regrow_request request = {.size = sizeof request, .lost = &lost, .lost_count = 1};
    regrow_code *code = NULL;
    regrow_plan *plan = NULL;
    cap(mib, WORK_SECONDS);
    regrow_status status = regrow_code_new(ctx, profile, &code);
    while (status == REGROW_OK)
        status = regrow_plan_new(ctx, code, &request, &plan);
    CHECK(status == REGROW_NO_MEMORY && strstr(regrow_ctx_error(ctx), "bytes"));
}

static void wait_for(pid_t child, const char *what)
{
    int status;
    CHECK(child > 0 && waitpid(child, &status, 0) == child);
    if (WIFSIGNALED(status))
        FAIL("%s: killed by signal %d", what, WTERMSIG(status));
    if (WEXITSTATUS(status) != 0)
        FAIL("%s: exit code %d", what, WEXITSTATUS(status));
}

#define IN_CHILD(what, call)                                                                       \
    do {                                                                                           \
        const pid_t child = fork();                                                                \
        if (child == 0) {                                                                          \
            call;                                                                                  \
            _exit(0);                                                                              \
        }                                                                                          \
        wait_for(child, what);                                                                     \
    } while (0)

static int under_memory_checker(void)
{
#if defined __SANITIZE_ADDRESS__ || defined __SANITIZE_THREAD__
    return 1;
#else
    const char *preloaded = getenv("LD_PRELOAD");
    return preloaded && strstr(preloaded, "vgpreload");
#endif
}

int main(void)
{
    if (under_memory_checker()) {
        puts("skipped: a memory checker cannot work under these caps");
        return EXIT_SKIPPED;
    }
    ctx = new_ctx();
    for (size_t i = 0; i < COUNT(PAST_LIMITS); i++)
        IN_CHILD(PAST_LIMITS[i].profile, is_refused(PAST_LIMITS[i].profile, PAST_LIMITS[i].limit));

    IN_CHILD("most shards", repairs("rs k=252 m=4", 256, 1));
    IN_CHILD("most sub-chunks", repairs("diagonal k=14 m=2 sub_chunks=65536", 16, 65536));
    IN_CHILD("largest tower", largest_tower_opens());
    IN_CHILD("longest profile", repairs(padded_profile(PROFILE_BYTES), 6, 1));
    IN_CHILD("longer profile", is_refused(padded_profile(PROFILE_BYTES + 1), "limit of 4096"));
    IN_CHILD("longest plan", import_is_refused(PLAN_BYTES, REGROW_BAD_DATA, "plan"));
    IN_CHILD("longer plan",
             import_is_refused(PLAN_BYTES + 1, REGROW_OVER_LIMIT, "limit is 67108864"));
    for (size_t mib = 0; mib < 4; mib++) {
        IN_CHILD("small plans", fills_memory("long k=4 m=2", mib));
        IN_CHILD("large plans", fills_memory("shift k=4 m=24", 4 + 16 * mib));
    }
    IN_CHILD("scratch", scratch_is_refused());
    regrow_ctx_free(ctx);
    return 0;
}
