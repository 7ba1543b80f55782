//! Amending a plan with the payloads that have arrived.

use super::argument::call;
use super::code::regrow_code;
use super::context::regrow_ctx;
use super::plan::{regrow_plan, regrow_request, regrow_window, shard_list};
use super::status::regrow_status;
use super::{barrier, pointer};
use crate::base::buffers::PerShard;

/// Plans the rest of a repair of which some payloads have arrived, and stores the plan in `*out`.
/// Release it with regrow_plan_free; `earlier` may be freed before it.
///
/// `arrived` names the shards of the earlier plan's helpers whose payloads are here whole, in any
/// order. The request is for the same shards and sub-chunks, and names every shard that can send no
/// more as unavailable, even if its payload arrived.
///
/// The new plan's helpers are those that must still send, if any, and each sends only what is
/// missing. Unless the request names a strategy, that is no more than finishing by plain decoding
/// would send. A late helper may be asked for something else than before, so cancel its earlier work.
/// The plan's totals leave out what has arrived. regrow_rebuild takes the kept payloads, and then the
/// helpers'. If no payload has arrived, this call is regrow_plan_new.
///
/// An amended plan can be amended again. It has no partial sums and no check, so the request must not
/// ask for a spare helper.
///
/// Fails with REGROW_INVALID_ARGUMENT if `earlier` is for another code or repair, or is one helper's
/// part, or if a shard in `arrived` is not its helper; and as regrow_plan_new does.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_plan_amend(
    ctx: *mut regrow_ctx,
    code: *const regrow_code,
    earlier: *const regrow_plan,
    arrived: *const u32,
    arrived_count: usize,
    request: *const regrow_request,
    out: *mut *mut regrow_plan,
) -> regrow_status {
    call!(ctx, [code, earlier, request, out], |_| {
        // SAFETY: the list is as long as its count says.
        let arrived = unsafe { shard_list("arrived", arrived, arrived_count) }?;
        let plan = code
            .0
            .amend(&earlier.0, &PerShard::from_iter(arrived), &request)?;
        out.give(regrow_plan(plan))
    })
}

/// How many payloads of earlier plans this one keeps. It is 0 unless the plan is amended, and if
/// `plan` is NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_plan_kept_count(plan: *const regrow_plan) -> usize {
    barrier::value_or(0, || {
        // SAFETY: the caller passes NULL or a live plan.
        Ok(unsafe { pointer::borrow("plan", plan) }?.0.kept_count())
    })
}

/// Gives the shard that sent kept payload number `index`, and that payload's length for the window.
/// `index` is less than regrow_plan_kept_count, and is the payload's place in regrow_rebuild. Kept
/// payloads come round by round, and within a round in the order of their shards, so amending again
/// only appends to them. It allocates nothing.
///
/// Fails with REGROW_BAD_LENGTH if the window does not fit the code.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_plan_kept(
    ctx: *mut regrow_ctx,
    plan: *const regrow_plan,
    index: usize,
    window: *const regrow_window,
    shard: *mut u32,
    bytes: *mut u64,
) -> regrow_status {
    call!(ctx, [plan, window, shard, bytes], |_| {
        let kept = plan.0.kept(index, window)?;
        shard.apart(&bytes)?;
        shard.write(kept.shard as u32)?;
        bytes.write(kept.bytes)
    })
}
