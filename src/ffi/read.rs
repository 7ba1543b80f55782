//! Degraded reads.

use std::mem::offset_of;

use super::argument::{Handle, call};
use super::buffers::{self, List, regrow_in, regrow_out};
use super::cache::regrow_cache;
use super::code::regrow_code;
use super::context::regrow_ctx;
use super::plan::{regrow_plan, regrow_range, regrow_request, regrow_window};
use super::sized::Extensible;
use super::status::regrow_status;
use super::summary::regrow_totals;
use super::{barrier, pointer};
use crate::api::{Cache, MAX_PARTS, Read};
use crate::base::Error;
use crate::base::MAX_SHARDS;

/// No read has more parts than this.
pub const REGROW_MAX_PARTS: usize = 3;
const _: () = assert!(REGROW_MAX_PARTS == MAX_PARTS);

/// How to get one byte range of lost shards. It has at most REGROW_MAX_PARTS parts, each a plan and
/// a window, which helpers serve as in any repair. It serves that range of any stripe of the same
/// length. It is immutable, any number of threads may share it, and it may outlive its code and cache.
pub struct regrow_read(Read);

impl Handle for regrow_read {}

/// Finds the cheapest way to get `range` of the request's lost shards, which have `shard_len` bytes,
/// and stores it in `*out`. Release it with regrow_read_free. Name a shard that is lost but not
/// wanted as unavailable.
///
/// Without costs that is the way that sends the fewest bytes, of those that the planner finds and
/// that read at most 1.5 times the least. REGROW_PLAN_LEAST_TRAFFIC lifts that bound. Costs and a read
/// alignment are weighed for this range, so `cost_shard_len` is not used. The request must name no
/// sub-chunks.
///
/// If the cache has the plans, this takes microseconds, and allocates only the handle and a copy of
/// the request, and small copies of plans that it holds under other numbers for the sites.
/// `cache` may be NULL: the call then plans anew, which takes milliseconds.
///
/// Fails with REGROW_BAD_LENGTH, and as regrow_plan_new does.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_read_new(
    ctx: *mut regrow_ctx,
    code: *const regrow_code,
    cache: *mut regrow_cache,
    request: *const regrow_request,
    shard_len: u64,
    range: regrow_range,
    out: *mut *mut regrow_read,
) -> regrow_status {
    call!(ctx, [code, request, out], |_| {
        let cache = match cache.is_null() {
            true => &mut Cache::new(0),
            // SAFETY: a cache serves one call at a time.
            false => &mut unsafe { pointer::borrow_mut("cache", cache) }?.0,
        };
        let range = range.within(shard_len)?;
        out.give(regrow_read(code.0.read(cache, &request, shard_len, range)?))
    })
}

/// Releases a read that no call is using. NULL is allowed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_read_free(read: *mut regrow_read) {
    // SAFETY: the caller gives up a handle from `regrow_read_new`.
    barrier::value_or((), || unsafe { pointer::free_handle(read) });
}

/// A read, and its costs.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct regrow_read_info {
    /// The caller sets this to sizeof(regrow_read_info).
    pub size: usize,
    /// An empty range has no parts.
    pub part_count: u32,
    /// The number of outputs of regrow_read_rebuild.
    pub lost_count: u32,
    /// The helpers of each part, added up.
    pub payload_count: u64,
    /// The length of each output, which is that of the range.
    pub output_bytes: u64,
    /// Those of all parts. A shard that helps in several is one helper.
    pub totals: regrow_totals,
    /// What other sites send to the one that rebuilds. Without sites, it is all that is sent.
    pub cross_site_bytes: u64,
}

// SAFETY: it is `repr(C)`, starts with its size and holds only numbers.
unsafe impl Extensible for regrow_read_info {
    const FIRST_BYTES: usize = offset_of!(Self, totals) + size_of::<regrow_totals>();
}

/// Describes a read in `*out`, whose `size` the caller has set. It allocates nothing.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_read_get_info(
    ctx: *mut regrow_ctx,
    read: *const regrow_read,
    out: *mut regrow_read_info,
) -> regrow_status {
    call!(ctx, [read, out], |_| {
        out.fill(regrow_read_info {
            size: size_of::<regrow_read_info>(),
            part_count: read.0.parts().len() as u32,
            lost_count: read.0.lost_count() as u32,
            payload_count: read.0.payload_count() as u64,
            output_bytes: read.0.output_bytes(),
            totals: read.0.totals().into(),
            cross_site_bytes: read.0.totals().cross_site_bytes,
        })
    })
}

/// Gives the window and the plan of part number `index`, which is less than the read's `part_count`.
/// With them, regrow_plan_helper and regrow_plan_ranges say who reads and sends what. `*plan` is a
/// new handle to the plan, which is not copied. Release it with regrow_plan_free.
///
/// Fails with REGROW_NO_MEMORY.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_read_part(
    ctx: *mut regrow_ctx,
    read: *const regrow_read,
    index: usize,
    window: *mut regrow_window,
    plan: *mut *mut regrow_plan,
) -> regrow_status {
    call!(ctx, [read, window, plan], |_| {
        let part = Error::item("part", read.0.parts(), index)?;
        window.apart(&plan)?;
        plan.give(regrow_plan(part.plan().clone()))?;
        window.write(regrow_window {
            shard_len: part.window().shard_bytes(),
            offset: part.window().offset(),
            width: part.window().width(),
        })
    })
}

/// Gives the range's bytes, in order. With a warm context it allocates nothing.
///
/// `payloads` has those of each part in turn, and within a part they are in regrow_plan_helper's
/// order. `lost` has an entry for each lost shard, in the request's order, of the range's length.
/// Only the payloads' lengths are checked, as in regrow_rebuild.
///
/// Fails with REGROW_BAD_LENGTH or REGROW_NO_MEMORY.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_read_rebuild(
    ctx: *mut regrow_ctx,
    read: *const regrow_read,
    payloads: *const regrow_in,
    payload_count: usize,
    lost: *const regrow_out,
    lost_count: usize,
) -> regrow_status {
    call!(ctx, [read], |context| {
        // SAFETY: the caller lends the lists and their buffers for the call.
        unsafe {
            buffers::lend_up_to::<{ MAX_PARTS * MAX_SHARDS }, MAX_SHARDS, _>(
                List::array("payloads", payloads, payload_count, read.0.payload_count())?,
                List::array("lost", lost, lost_count, read.0.lost_count())?,
                |payloads, lost| read.0.rebuild(context, payloads, lost),
            )
        }
    })
}
