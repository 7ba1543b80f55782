//! What a plan is for, and what it costs.

use std::mem::offset_of;

use super::argument::call;
use super::context::regrow_ctx;
use super::plan::{regrow_plan, regrow_window};
use super::site::REGROW_BEST_SITE;
use super::sized::Extensible;
use super::status::regrow_status;
use super::strategy::regrow_strategy;
use crate::base::Error;
use crate::plan::Totals;

/// What all helpers of a repair do together.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct regrow_totals {
    pub helper_count: u64,
    pub send_bytes: u64,
    pub read_bytes: u64,
    pub range_count: u64,
    /// All that at the request's costs, or else the bytes that cross sites.
    pub cost: f64,
}

impl From<Totals> for regrow_totals {
    fn from(totals: Totals) -> Self {
        Self {
            helper_count: totals.helper_count as u64,
            send_bytes: totals.send_bytes,
            read_bytes: totals.read_bytes,
            range_count: totals.range_count,
            cost: totals.cost,
        }
    }
}

/// A plan, and its costs for one window.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct regrow_plan_info {
    /// The caller sets this to sizeof(regrow_plan_info).
    pub size: usize,
    pub strategy: regrow_strategy,
    /// 1 if the plan has a spare helper for regrow_plan_check.
    pub can_check: u32,
    /// k + m.
    pub shard_count: u32,
    /// The number of outputs; regrow_plan_lost names their shards.
    pub lost_count: u32,
    /// A shard's length is any multiple of this.
    pub sub_chunks: u64,
    /// The length of each output of regrow_rebuild.
    pub output_bytes: u64,
    /// The length of a partial sum: that of all outputs, and a header of 64 bytes.
    pub sum_bytes: u64,
    /// The least that any code could send with the shards that the request left available. In a
    /// plan for only some sub-chunks, it is the length of the outputs, or of k of them.
    pub cut_set_bytes: u64,
    pub totals: regrow_totals,
    /// Those of plain decoding from the cheapest shards. One helper's part of a plan has zeros here.
    pub plain: regrow_totals,
    /// The payloads of neighbouring windows are the same bytes as that of one wide window only if
    /// they are cut at a multiple of this. It is 512 for trace repair, whose bits are packed, and else 1.
    pub window_step: u64,
    /// What other sites send to the one that rebuilds. Without sites, it is all that is sent. With
    /// them, `cut_set_bytes` is a bound on this, which may be out of reach, or 0 if none is known.
    pub cross_site_bytes: u64,
    /// The same for plain decoding, with a sum from each site.
    pub plain_cross_site_bytes: u64,
    /// The site that rebuilds, or REGROW_BEST_SITE in a plan without sites.
    pub at: u64,
}

// SAFETY: it is `repr(C)`, starts with its size and holds only numbers.
unsafe impl Extensible for regrow_plan_info {
    const FIRST_BYTES: usize = offset_of!(Self, plain) + size_of::<regrow_totals>();
}

/// Describes a plan in `*out`, whose `size` the caller has set. The window {0, 0, 0} fits every
/// plan. It allocates nothing.
///
/// Fails with REGROW_BAD_LENGTH if the window does not fit the code.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_plan_get_info(
    ctx: *mut regrow_ctx,
    plan: *const regrow_plan,
    window: *const regrow_window,
    out: *mut regrow_plan_info,
) -> regrow_status {
    call!(ctx, [plan, window, out], |_| {
        let (plan, summary) = (&plan.0, plan.0.summary(window)?);
        out.fill(regrow_plan_info {
            size: size_of::<regrow_plan_info>(),
            strategy: summary.strategy as u32,
            can_check: plan.can_check().into(),
            shard_count: plan.shards() as u32,
            lost_count: plan.lost().len() as u32,
            sub_chunks: plan.sub_chunks(),
            output_bytes: plan.output_bytes(window)?,
            sum_bytes: plan.sum_bytes(window)?,
            cut_set_bytes: summary.cut_set_bytes,
            totals: summary.totals.into(),
            plain: summary.plain.into(),
            window_step: plan.window_step(),
            cross_site_bytes: summary.totals.cross_site_bytes,
            plain_cross_site_bytes: summary.plain.cross_site_bytes,
            at: plan.at().unwrap_or(REGROW_BEST_SITE).into(),
        })
    })
}

/// Sets `*shard` to the shard of output number `index`, which is less than the plan's `lost_count`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_plan_lost(
    ctx: *mut regrow_ctx,
    plan: *const regrow_plan,
    index: usize,
    shard: *mut u32,
) -> regrow_status {
    call!(ctx, [plan, shard], |_| {
        shard.write(*Error::item("lost shard", plan.0.lost(), index)? as u32)
    })
}
