/* The calls that ratios.py times, made from C. */
#include <regrow.h>

regrow_status encode_loop(regrow_ctx *ctx, size_t calls, const regrow_code *code,
                          const regrow_in *data, size_t data_count, const regrow_out *parity,
                          size_t parity_count) {
    regrow_status status = REGROW_OK;
    while (calls-- > 0 && status == REGROW_OK)
        status = regrow_encode(ctx, code, data, data_count, parity, parity_count);
    return status;
}

regrow_status rebuild_loop(regrow_ctx *ctx, size_t calls, const regrow_plan *plan,
                           const regrow_window *window, const regrow_in *payloads,
                           size_t helper_count, const regrow_out *lost, size_t lost_count) {
    regrow_status status = REGROW_OK;
    while (calls-- > 0 && status == REGROW_OK)
        status = regrow_rebuild(ctx, plan, window, payloads, helper_count, lost, lost_count);
    return status;
}
