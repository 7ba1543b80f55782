/* Threads may make the process's first calls at once, and may share codes and plans. */
#include "harness.h"

#include <pthread.h>

enum { THREADS = 8, ROUNDS = 20, SHARDS = 14 };

/* Daemons give their threads small stacks. */
enum { STACK_BYTES = 256 * 1024 };

static const char *const PROFILES[] = {"rs k=10 m=4", "long k=10 m=4 sub_chunks=16"};
static const uint32_t SHARED_LOSS = 5;

static pthread_barrier_t together;

/* Each thread makes one entry, and then uses all of them. */
static struct entry {
    regrow_code *code;
    regrow_plan *plan;
    stripe s;
    const char *kernel;
} entries[THREADS];

static void use_entry(regrow_ctx *ctx, const struct entry *entry, size_t turn)
{
    const stripe *s = &entry->s;
    const stripe again = new_stripe(ctx, entry->code, s->shard_bytes / s->sub_chunks);
    for (size_t i = s->k; i < s->n; i++)
        CHECK(same_bytes(again.in[i].ptr, s->in[i].ptr, s->shard_bytes));
    free_stripe(&again);

    check_repair(ctx, entry->plan, s, &SHARED_LOSS, 1, &s->whole);

    const uint32_t lost[] = {turn % SHARDS, (turn + 3) % SHARDS};
    check_decode(ctx, entry->code, s, lost, 2, 2);
    regrow_plan *plan = new_plan(ctx, entry->code, lost, 1, 0);
    check_repair(ctx, plan, s, lost, 1, &s->whole);
    regrow_plan_free(plan);
}

static void *work(void *argument)
{
    struct entry *own = argument;
    const size_t index = (size_t)(own - entries);

    pthread_barrier_wait(&together);
    regrow_ctx *ctx = index < THREADS / 2 ? new_ctx() : NULL;
    own->kernel = regrow_kernel_name();
    own->code = new_code(ctx, PROFILES[index % COUNT(PROFILES)]);
    own->s = new_stripe(ctx, own->code, 700 + index);
    own->plan = new_plan(ctx, own->code, &SHARED_LOSS, 1, 0);

    pthread_barrier_wait(&together);
    for (size_t round = 0; round < ROUNDS; round++)
        use_entry(ctx, &entries[round % THREADS], round + index);
    regrow_ctx_free(ctx);
    return NULL;
}

int main(void)
{
    pthread_t threads[THREADS];
    pthread_attr_t attributes;
    CHECK(pthread_attr_init(&attributes) == 0);
    CHECK(pthread_attr_setstacksize(&attributes, STACK_BYTES) == 0);
    CHECK(pthread_barrier_init(&together, NULL, THREADS) == 0);
    for (size_t i = 0; i < THREADS; i++)
        CHECK(pthread_create(&threads[i], &attributes, work, &entries[i]) == 0);
    for (size_t i = 0; i < THREADS; i++)
        CHECK(pthread_join(threads[i], NULL) == 0);

    const uint64_t ids[] = {regrow_plan_id(entries[0].plan), regrow_plan_id(entries[1].plan)};
    for (size_t i = 0; i < THREADS; i++) {
        CHECK(strcmp(entries[i].kernel, regrow_kernel_name()) == 0);
        CHECK(regrow_plan_id(entries[i].plan) == ids[i % COUNT(ids)]);
        regrow_plan_free(entries[i].plan);
        regrow_code_free(entries[i].code);
        free_stripe(&entries[i].s);
    }
    return 0;
}
