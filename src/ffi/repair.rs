//! Running a plan: on each helper, then on the new node.

use super::argument::call;
use super::buffers::{self, List, regrow_in, regrow_out};
use super::context::regrow_ctx;
use super::failure::refuse_if;
use super::plan::{regrow_plan, regrow_window};
use super::status::regrow_status;

/// On the helper that holds `shard`: turns what it read into what it sends. With a warm context
/// it allocates nothing.
///
/// `read` is the helper's ranges joined in order, and has `read_bytes`; `payload` has
/// `send_bytes`. Where `must_compute` is 0 this is a copy, which the caller may skip. A payload
/// serves only the plan and the window that it was made for.
///
/// Fails with REGROW_BAD_LENGTH or REGROW_NO_MEMORY.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_helper_compute(
    ctx: *mut regrow_ctx,
    plan: *const regrow_plan,
    shard: u32,
    window: *const regrow_window,
    read: regrow_in,
    payload: regrow_out,
) -> regrow_status {
    call!(ctx, [plan, window], |context| {
        // SAFETY: the caller lends the buffers for the call.
        unsafe {
            buffers::lend_up_to::<1, 1, _>(
                List::one("read", &read),
                List::one("payload", &payload),
                |read, payload| {
                    plan.0
                        .helper_compute(context, shard as usize, window, read[0], payload[0])
                },
            )
        }
    })
}

/// On the new node: rebuilds a window of the lost shards. With a warm context it allocates
/// nothing.
///
/// `payloads` has one entry for each helper, of its `send_bytes`, in regrow_plan_helper's order.
/// An amended plan takes its kept payloads before those, and `helper_count` then counts both.
/// `lost` has one for each lost shard, in the request's order, of the window's width times the
/// number of sub-chunks rebuilt; regrow_plan_ranges says where those bytes belong.
///
/// Only the payloads' lengths are checked: one that is damaged, or was made for another plan or
/// window, gives wrong bytes.
///
/// Fails with REGROW_BAD_LENGTH or REGROW_NO_MEMORY.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_rebuild(
    ctx: *mut regrow_ctx,
    plan: *const regrow_plan,
    window: *const regrow_window,
    payloads: *const regrow_in,
    helper_count: usize,
    lost: *const regrow_out,
    lost_count: usize,
) -> regrow_status {
    call!(ctx, [plan, window], |context| {
        plan.0.0.new_node()?;
        let is_uncut =
            helper_count != plan.0.payload_count() && helper_count == plan.0.site_count();
        let reason =
            "has an entry for each site, but needs one for each helper: cut them at `site_offset`";
        refuse_if(is_uncut && plan.0.at().is_some(), "payloads", reason)?;
        // SAFETY: the caller lends the buffers for the call.
        unsafe {
            buffers::lend(
                List::array("payloads", payloads, helper_count, plan.0.payload_count())?,
                List::array("lost", lost, lost_count, plan.0.lost().len())?,
                |payloads, lost| plan.0.rebuild(context, window, payloads, lost),
            )
        }
    })
}
