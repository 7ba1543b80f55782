//! A plan's sites.

use super::argument::call;
use super::buffers::{self, List, regrow_in, regrow_out};
use super::context::regrow_ctx;
use super::plan::{regrow_plan, regrow_window};
use super::sized::Extensible;
use super::status::regrow_status;
use super::summary::regrow_totals;
use super::{barrier, pointer};

/// As a request's `at`: the plan chooses the best of the shards' sites that it finds, and does not count
/// passing rebuilt shards on from there. A degraded read takes the site with the most helpers.
pub const REGROW_BEST_SITE: u32 = u32::MAX;

/// One site's part in the repair of a window.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct regrow_site_info {
    /// The caller sets this to sizeof(regrow_site_info).
    pub size: usize,
    /// As the request numbers it.
    pub site: u32,
    /// 1: its shards must meet in regrow_site_compute. 0: each helper may as well send its own payload.
    pub must_combine: u32,
    /// What its helpers do together. `send_bytes` is the length of the site's payload.
    pub totals: regrow_totals,
    /// The same as that length, or 0 for the site that rebuilds.
    pub cross_site_bytes: u64,
}

// SAFETY: it is `repr(C)`, starts with its size and holds only numbers.
unsafe impl Extensible for regrow_site_info {
    const FIRST_BYTES: usize = std::mem::offset_of!(Self, cross_site_bytes) + size_of::<u64>();
}

/// How many sites have a helper. The one that rebuilds may be among them. It is 0 if `plan` is NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_plan_site_count(plan: *const regrow_plan) -> usize {
    barrier::value_or(0, || {
        // SAFETY: the caller passes NULL or a live plan.
        Ok(unsafe { pointer::borrow("plan", plan) }?.0.site_count())
    })
}

/// Describes one of those in `*out`, whose `size` the caller has set. `index` is less than
/// regrow_plan_site_count, and sites come in the order of their first helpers. It allocates nothing.
///
/// Fails with REGROW_BAD_LENGTH if the window does not fit the code.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_plan_site(
    ctx: *mut regrow_ctx,
    plan: *const regrow_plan,
    index: usize,
    window: *const regrow_window,
    out: *mut regrow_site_info,
) -> regrow_status {
    call!(ctx, [plan, window, out], |_| {
        let info = plan.0.site(index, window)?;
        out.fill(regrow_site_info {
            size: size_of::<regrow_site_info>(),
            site: info.site,
            must_combine: info.must_combine.into(),
            totals: info.totals.into(),
            cross_site_bytes: info.totals.cross_site_bytes,
        })
    })
}

/// At the site that the request numbers `site`: turns what its helpers read into its payload. With a
/// warm context it allocates nothing.
///
/// `reads` has an entry for every shard of the code: a helper's ranges joined in order. Those of all
/// but the site's helpers are ignored, and may be {NULL, 0}. `payload` has the site's `send_bytes`.
///
/// Fails with REGROW_BAD_LENGTH or REGROW_NO_MEMORY.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_site_compute(
    ctx: *mut regrow_ctx,
    plan: *const regrow_plan,
    site: u32,
    window: *const regrow_window,
    reads: *const regrow_in,
    shard_count: usize,
    payload: regrow_out,
) -> regrow_status {
    call!(ctx, [plan, window], |context| {
        // SAFETY: the caller lends the buffers for the call.
        unsafe {
            buffers::lend(
                List::array("reads", reads, shard_count, plan.0.shards())?,
                List::one("payload", &payload),
                |reads, payload| {
                    plan.0
                        .site_compute(context, site, window, reads, payload[0])
                },
            )
        }
    })
}
