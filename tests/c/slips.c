/* Slips in a request, a window or the environment end in a status. jobs.c has those in a job. */
#include "harness.h"

#include <sys/wait.h>
#include <unistd.h>

static void a_list_needs_its_count(regrow_ctx *ctx, const regrow_code *code)
{
    const uint32_t lost = 1;
    const regrow_cost costs[5] = {{0}};
    regrow_plan *plan = NULL;
    regrow_request request = {.size = sizeof request, .lost = &lost};
    REFUSED(regrow_plan_new(ctx, code, &request, &plan), REGROW_INVALID_ARGUMENT, "lost_count is 0");
    request.lost_count = 1, request.costs = costs;
    REFUSED(regrow_plan_new(ctx, code, &request, &plan), REGROW_INVALID_ARGUMENT, "cost_count is 0");
    CHECK(!plan);
}

static void a_window_needs_its_width(regrow_ctx *ctx, const regrow_code *code)
{
    const uint32_t lost = 1;
    const regrow_window window = {.shard_len = 64};
    const regrow_in payloads[4] = {{NULL, 0}};
    regrow_plan *plan = new_plan(ctx, code, &lost, 1, REGROW_PLAN_SPARE_HELPER);
    regrow_helper_info helper = {.size = sizeof helper};
    uint32_t consistent = 0;
    REFUSED(regrow_plan_helper(ctx, plan, 0, &window, &helper), REGROW_BAD_LENGTH, "width of 0");
    REFUSED(regrow_plan_check(ctx, plan, &window, payloads, 4, &consistent), REGROW_BAD_LENGTH,
            "width of 0");
    CHECK(!consistent);
    regrow_plan_free(plan);
}

/* A process reads the environment once, so each setting is tried in a child. */
static void a_bad_setting_is_told(const char *variable, const char *value)
{
    const pid_t child = fork();
    if (child == 0) {
        CHECK(setenv(variable, value, 1) == 0);
        regrow_ctx *ctx = new_ctx();
        regrow_code *code = NULL;
        regrow_plan *plan = NULL;
        REFUSED(regrow_code_new(ctx, "rs k=3 m=2", &code), REGROW_INVALID_ARGUMENT, variable, value);
        REFUSED(regrow_plan_import(ctx, (regrow_in){NULL, 0}, &plan), REGROW_INVALID_ARGUMENT,
                variable, value);
        REFUSED(regrow_ctx_tune(ctx, NULL), REGROW_INVALID_ARGUMENT, variable, value);
        CHECK(regrow_code_new(NULL, "rs k=3 m=2", &code) == REGROW_INVALID_ARGUMENT);
        OK(regrow_ctx_tune(ctx, ""));
        regrow_code_free(new_code(ctx, "rs k=3 m=2"));
        regrow_ctx_free(ctx);
        exit(EXIT_SUCCESS);
    }
    int status;
    CHECK(child > 0 && waitpid(child, &status, 0) == child && status == 0);
}

int main(void)
{
    a_bad_setting_is_told("REGROW_TUNING", "kernel=avx3");
    a_bad_setting_is_told("REGROW_TUNING", "block=100");

    regrow_ctx *ctx = new_ctx();
    regrow_code *code = new_code(ctx, "rs k=3 m=2");
    a_list_needs_its_count(ctx, code);
    a_window_needs_its_width(ctx, code);
    regrow_code_free(code);
    regrow_ctx_free(ctx);
    return 0;
}
