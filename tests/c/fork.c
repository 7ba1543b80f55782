/* The child of a fork can finish whatever another thread of its parent was in the middle of. */
#include "harness.h"

#include <pthread.h>
#include <sys/wait.h>
#include <unistd.h>

enum { ROUNDS = 12, PATIENCE_SECONDS = 120 };

static pthread_barrier_t together;

/* A plan's first sum works out a hash and a program, and leaves them in the plan. */
static void add_a_payload(const regrow_plan *plan)
{
    regrow_ctx *ctx = new_ctx();
    const regrow_window window = {1024, 0, REGROW_TO_END};
    const regrow_helper_info helper = helper_info(ctx, plan, 0, &window);
    uint8_t payload[1024] = {0}, bytes[1024 + 64];
    const regrow_out sum = {bytes, sizeof bytes};
    OK(regrow_sum_start(ctx, plan, &window, sum));
    OK(regrow_sum_add(ctx, plan, &window, helper.shard, (regrow_in){payload, helper.send_bytes}, sum));
    regrow_ctx_free(ctx);
}

static void *work(void *plan)
{
    pthread_barrier_wait(&together);
    add_a_payload(plan);
    return NULL;
}

int main(void)
{
#ifdef __SANITIZE_ADDRESS__
    return 77; /* Its allocator's own locks do not survive a fork. */
#endif
    regrow_ctx *ctx = new_ctx();
    regrow_code *code = new_code(ctx, "clay k=16 m=4");
    const uint32_t lost = 1;
    CHECK(pthread_barrier_init(&together, NULL, 2) == 0);
    for (unsigned round = 0; round < ROUNDS; round++) {
        regrow_plan *plan = new_plan(ctx, code, &lost, 1, 0);
        pthread_t thread;
        CHECK(pthread_create(&thread, NULL, work, plan) == 0);
        pthread_barrier_wait(&together);
        usleep(round * 100);
        const pid_t child = fork();
        CHECK(child >= 0);
        if (child == 0) {
            alarm(PATIENCE_SECONDS);
            add_a_payload(plan);
            /* What the other thread held is not ours to free, and no leak to report. */
            execlp("true", "true", (char *)NULL);
            _exit(1);
        }
        int status;
        CHECK(waitpid(child, &status, 0) == child && status == 0);
        CHECK(pthread_join(thread, NULL) == 0);
        regrow_plan_free(plan);
    }
    regrow_code_free(code);
    regrow_ctx_free(ctx);
    return 0;
}
