//! Partial sums.

use super::argument::call;
use super::buffers::{self, List, regrow_in, regrow_out};
use super::context::regrow_ctx;
use super::plan::{regrow_plan, regrow_window};
use super::status::regrow_status;

/// Makes `sum`, which has regrow_plan_info's `sum_bytes`, the sum of no payloads.
///
/// A sum holds any set of payloads in the room of the rebuilt shards, and can be sent as it is. So
/// a rack can send one sum in place of its helpers' payloads, and a chain can pass one along. Its
/// header is checked; its contents are trusted, like payloads. This one has no tag, so nothing tells
/// it from a sum of another stripe: prefer regrow_sum_start_tagged.
///
/// Fails with REGROW_BAD_LENGTH.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_sum_start(
    ctx: *mut regrow_ctx,
    plan: *const regrow_plan,
    window: *const regrow_window,
    sum: regrow_out,
) -> regrow_status {
    // SAFETY: the contract is the same.
    unsafe { regrow_sum_start_tagged(ctx, plan, window, 0, sum) }
}

/// As regrow_sum_start, with a tag of your choice, such as a hash of the stripe's name and version.
/// Sums merge only if their tags are equal. 0 is no tag.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_sum_start_tagged(
    ctx: *mut regrow_ctx,
    plan: *const regrow_plan,
    window: *const regrow_window,
    tag: u64,
    sum: regrow_out,
) -> regrow_status {
    call!(ctx, [plan, window], |_| {
        // SAFETY: the caller lends the buffers for the call.
        unsafe {
            buffers::lend(List::none(), List::one("sum", &sum), |_, sum| {
                plan.0.sum_start_tagged(window, tag, sum[0])
            })
        }
    })
}

/// Adds the payload of the helper that holds `shard` to `sum`. Payloads may come in any order.
/// The first call for each helper of a plan allocates.
///
/// Fails with REGROW_INVALID_ARGUMENT if that shard is no helper or is in the sum already, with
/// REGROW_BAD_DATA if the sum was not started for this plan and window, or with REGROW_BAD_LENGTH
/// or REGROW_NO_MEMORY.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_sum_add(
    ctx: *mut regrow_ctx,
    plan: *const regrow_plan,
    window: *const regrow_window,
    shard: u32,
    payload: regrow_in,
    sum: regrow_out,
) -> regrow_status {
    call!(ctx, [plan, window], |context| {
        // SAFETY: the caller lends the buffers for the call.
        unsafe {
            buffers::lend(
                List::one("payload", &payload),
                List::one("sum", &sum),
                |payload, sum| {
                    plan.0
                        .sum_add(context, window, shard as usize, payload[0], sum[0])
                },
            )
        }
    })
}

/// Adds `other`, a sum that was made elsewhere, to `sum`. It fails as regrow_sum_add does, and with
/// REGROW_BAD_DATA if their tags differ.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_sum_merge(
    ctx: *mut regrow_ctx,
    plan: *const regrow_plan,
    window: *const regrow_window,
    other: regrow_in,
    sum: regrow_out,
) -> regrow_status {
    call!(ctx, [plan, window], |context| {
        // SAFETY: the caller lends the buffers for the call.
        unsafe {
            buffers::lend(
                List::one("other", &other),
                List::one("sum", &sum),
                |other, sum| plan.0.sum_merge(context, window, other[0], sum[0]),
            )
        }
    })
}

/// Writes the outputs of regrow_rebuild from the sum of all payloads.
///
/// Fails with REGROW_INVALID_ARGUMENT if a payload is missing, or with REGROW_BAD_DATA or
/// REGROW_BAD_LENGTH.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_sum_finish(
    ctx: *mut regrow_ctx,
    plan: *const regrow_plan,
    window: *const regrow_window,
    sum: regrow_in,
    lost: *const regrow_out,
    lost_count: usize,
) -> regrow_status {
    call!(ctx, [plan, window], |_| {
        // SAFETY: the caller lends the buffers for the call.
        unsafe {
            let lost = List::array("lost", lost, lost_count, plan.0.lost().len())?;
            buffers::lend(List::one("sum", &sum), lost, |sum, lost| {
                plan.0.sum_finish(window, sum[0], lost)
            })
        }
    })
}
