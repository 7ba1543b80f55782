/* Loading the library, using it on threads and unloading it leaves nothing behind.
 *
 *     unload path/to/libregrow.so ROUNDS
 *
 * This program must not be linked with the library, or it could never be unloaded. */
#include "../harness.h"

#include <dlfcn.h>
#include <malloc.h>
#include <pthread.h>

enum { SHARD_BYTES = 1024 };

static void *library;

static void *find(const char *name)
{
    void *function = dlsym(library, name);
    CHECK(function);
    return function;
}

#define LOADED(function) (__extension__(__typeof__(&function)) find(#function))

static void *use(void *profile)
{
    static uint8_t shards[4][SHARD_BYTES], rebuilt[SHARD_BYTES];
    const regrow_in data[2] = {{shards[0], SHARD_BYTES}, {shards[1], SHARD_BYTES}};
    const regrow_out parity[2] = {{shards[2], SHARD_BYTES}, {shards[3], SHARD_BYTES}};
    const regrow_in have[4] = {[2] = {shards[2], SHARD_BYTES}, {shards[3], SHARD_BYTES}};
    const regrow_out want[4] = {{rebuilt, SHARD_BYTES}};
    const uint32_t lost = 0;
    const regrow_request request = {.size = sizeof request, .lost = &lost, .lost_count = 1};
    regrow_ctx *ctx;
    regrow_code *code;
    regrow_plan *plan;

    fill_random(shards[0], SHARD_BYTES, 1);
    memset(rebuilt, UNWRITTEN, SHARD_BYTES);
    CHECK(LOADED(regrow_ctx_new)(&ctx) == REGROW_OK);
    CHECK(LOADED(regrow_code_new)(ctx, "no such code", &code) == REGROW_BAD_PROFILE);
    CHECK(LOADED(regrow_code_new)(ctx, profile, &code) == REGROW_OK);
    CHECK(LOADED(regrow_plan_new)(ctx, code, &request, &plan) == REGROW_OK);
    CHECK(LOADED(regrow_encode)(NULL, code, data, 2, parity, 2) == REGROW_OK);
    CHECK(LOADED(regrow_decode)(ctx, code, have, want, 4) == REGROW_OK);
    CHECK(same_bytes(rebuilt, shards[0], SHARD_BYTES));
    LOADED(regrow_plan_free)(plan);
    LOADED(regrow_code_free)(code);
    LOADED(regrow_ctx_free)(ctx);
    return NULL;
}

/* One thread ends before the library is unloaded, and the calling one outlives it. */
static void load_use_unload(const char *path)
{
    pthread_t thread;
    library = dlopen(path, RTLD_NOW);
    if (!library)
        FAIL("%s", dlerror());
    CHECK(pthread_create(&thread, NULL, use, "rs k=2 m=2") == 0);
    CHECK(pthread_join(thread, NULL) == 0);
    use("clay k=2 m=2");
    CHECK(dlclose(library) == 0);
    CHECK(dlopen(path, RTLD_NOW | RTLD_NOLOAD) == NULL);
}

int main(int argc, char **argv)
{
    CHECK(argc == 3);
    const int rounds = atoi(argv[2]); /* to warm up, and as many again to measure */
    CHECK(rounds > 0);
    for (int i = 0; i < rounds; i++)
        load_use_unload(argv[1]);
    const size_t before = mallinfo2().uordblks;
    for (int i = 0; i < rounds; i++)
        load_use_unload(argv[1]);
    const size_t after = mallinfo2().uordblks;
    if (after > before)
        FAIL("the heap grew from %zu to %zu bytes", before, after);
    return 0;
}
