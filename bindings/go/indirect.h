/* The calls that take a buffer by value, taking it by pointer. For a buffer passed by value, cgo
 * checks the whole Go object that it lies in, and panics if another field there is a pointer. */

#include <regrow.h>

static inline regrow_status indirect_helper_compute(
    regrow_ctx *ctx, const regrow_plan *plan, uint32_t shard, const regrow_window *window,
    const regrow_in *read, const regrow_out *payload) {
    return regrow_helper_compute(ctx, plan, shard, window, *read, *payload);
}

static inline regrow_status indirect_site_compute(
    regrow_ctx *ctx, const regrow_plan *plan, uint32_t site, const regrow_window *window,
    const regrow_in *reads, size_t shard_count, const regrow_out *payload) {
    return regrow_site_compute(ctx, plan, site, window, reads, shard_count, *payload);
}

static inline regrow_status indirect_plan_export(
    regrow_ctx *ctx, const regrow_plan *plan, const regrow_out *out, size_t *len) {
    return regrow_plan_export(ctx, plan, *out, len);
}

static inline regrow_status indirect_plan_export_helper(
    regrow_ctx *ctx, const regrow_plan *plan, uint32_t shard, const regrow_out *out, size_t *len) {
    return regrow_plan_export_helper(ctx, plan, shard, *out, len);
}

static inline regrow_status indirect_plan_import(
    regrow_ctx *ctx, const regrow_in *bytes, regrow_plan **out) {
    return regrow_plan_import(ctx, *bytes, out);
}

static inline regrow_status indirect_sum_start_tagged(
    regrow_ctx *ctx, const regrow_plan *plan, const regrow_window *window, uint64_t tag,
    const regrow_out *sum) {
    return regrow_sum_start_tagged(ctx, plan, window, tag, *sum);
}

static inline regrow_status indirect_sum_add(
    regrow_ctx *ctx, const regrow_plan *plan, const regrow_window *window, uint32_t shard,
    const regrow_in *payload, const regrow_out *sum) {
    return regrow_sum_add(ctx, plan, window, shard, *payload, *sum);
}

static inline regrow_status indirect_sum_merge(
    regrow_ctx *ctx, const regrow_plan *plan, const regrow_window *window, const regrow_in *other,
    const regrow_out *sum) {
    return regrow_sum_merge(ctx, plan, window, *other, *sum);
}

static inline regrow_status indirect_sum_finish(
    regrow_ctx *ctx, const regrow_plan *plan, const regrow_window *window, const regrow_in *sum,
    const regrow_out *lost, size_t lost_count) {
    return regrow_sum_finish(ctx, plan, window, *sum, lost, lost_count);
}

static inline regrow_status indirect_update_compute(
    regrow_ctx *ctx, const regrow_update *update, const regrow_in *old_data,
    const regrow_in *new_data, const regrow_in *old_parity, const regrow_out *new_parity,
    size_t parity_count) {
    return regrow_update_compute(
        ctx, update, *old_data, *new_data, old_parity, new_parity, parity_count);
}

static inline regrow_status indirect_update_apply(
    regrow_ctx *ctx, const regrow_update *update, const regrow_in *old_data,
    const regrow_in *new_data, const regrow_out *parity, size_t parity_count) {
    return regrow_update_apply(ctx, update, *old_data, *new_data, parity, parity_count);
}

static inline regrow_status indirect_split(
    regrow_ctx *ctx, const regrow_code *code, const regrow_in *object, const regrow_out *shards,
    size_t shard_count) {
    return regrow_split(ctx, code, *object, shards, shard_count);
}

static inline regrow_status indirect_join(
    regrow_ctx *ctx, const regrow_code *code, const regrow_in *have, size_t shard_count,
    const regrow_out *object) {
    return regrow_join(ctx, code, have, shard_count, *object);
}
