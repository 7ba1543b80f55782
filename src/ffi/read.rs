//! Degraded reads, and the cache of their plans.

use std::mem::offset_of;

use super::buffers::{self, List, regrow_in, regrow_out};
use super::code::regrow_code;
use super::context::regrow_ctx;
use super::failure::Failure;
use super::plan::{regrow_plan, regrow_range, regrow_request, regrow_window};
use super::pointer::Span;
use super::sized::{self, Extensible};
use super::status::regrow_status;
use super::summary::regrow_totals;
use super::update::REGROW_MAX_PARTS;
use super::{barrier, pointer};
use crate::api::{Cache, MAX_PARTS, Read};
use crate::base::MAX_SHARDS;

const _: () = assert!(REGROW_MAX_PARTS == MAX_PARTS);

/// The plans that regrow_read_new has made, up to a bound on their memory. It serves one call at a
/// time, on any thread, with any codes, requests and lengths. When it is full, the plans that were
/// used longest ago go. What it holds changes how long a call takes, and never its result.
pub struct regrow_cache(Cache);

/// Makes a cache that never holds more than `limit_bytes`, and stores it in `*out`. Release it with
/// regrow_cache_free. A plan that is larger than the limit serves its read and is not kept.
///
/// Fails with REGROW_NO_MEMORY.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_cache_new(
    ctx: *mut regrow_ctx,
    limit_bytes: u64,
    out: *mut *mut regrow_cache,
) -> regrow_status {
    // SAFETY: the header's rules for pointers are what these conversions require.
    unsafe {
        barrier::call(ctx, |_| {
            let out = pointer::out("out", out)?;
            out.write(pointer::new_handle(regrow_cache(Cache::new(limit_bytes)))?);
            Ok(())
        })
    }
}

/// Releases a cache that no call is using. Its reads and their plans stay valid. NULL is allowed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_cache_free(cache: *mut regrow_cache) {
    // SAFETY: the caller gives up a handle from `regrow_cache_new`.
    barrier::value_or((), || unsafe { pointer::free_handle(cache) });
}

/// As regrow_plan_new, but plans only if the cache lacks the plan. `*out` is a new handle, which
/// stays valid when the cache drops the plan or is freed. Release it with regrow_plan_free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_cache_plan(
    ctx: *mut regrow_ctx,
    cache: *mut regrow_cache,
    code: *const regrow_code,
    request: *const regrow_request,
    out: *mut *mut regrow_plan,
) -> regrow_status {
    // SAFETY: the header's rules for pointers are what these conversions require.
    unsafe {
        barrier::call(ctx, |_| {
            let regrow_cache(cache) = pointer::borrow_mut("cache", cache)?;
            let regrow_code(code) = pointer::borrow("code", code)?;
            let request = regrow_request::read(request)?;
            let out = pointer::out("out", out)?;
            out.write(pointer::new_handle(regrow_plan(
                cache.plan(code, &request)?,
            ))?);
            Ok(())
        })
    }
}

/// What a cache holds, and how well it has served.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct regrow_cache_info {
    /// The caller sets this to sizeof(regrow_cache_info).
    pub size: usize,
    pub limit_bytes: u64,
    /// This leaves out the allocator's overhead, and the programs that a plan adds to itself if you
    /// use it for partial sums.
    pub memory_bytes: u64,
    pub plan_count: u64,
    /// How often it had a plan that a read asked for. A read may ask for several.
    pub hits: u64,
    /// How often a read had to plan instead.
    pub misses: u64,
}

// SAFETY: it is `repr(C)`, starts with its size and holds only integers.
unsafe impl Extensible for regrow_cache_info {
    const FIRST_BYTES: usize = offset_of!(Self, misses) + size_of::<u64>();
}

/// Describes a cache in `*out`, whose `size` the caller has set. It allocates nothing.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_cache_get_info(
    ctx: *mut regrow_ctx,
    cache: *const regrow_cache,
    out: *mut regrow_cache_info,
) -> regrow_status {
    // SAFETY: the header's rules for pointers are what these conversions require.
    unsafe {
        barrier::call(ctx, |_| {
            let regrow_cache(cache) = pointer::borrow("cache", cache)?;
            let info = regrow_cache_info {
                size: size_of::<regrow_cache_info>(),
                limit_bytes: cache.limit_bytes(),
                memory_bytes: cache.memory_bytes(),
                plan_count: cache.plan_count() as u64,
                hits: cache.hits(),
                misses: cache.misses(),
            };
            sized::write("out", out, info)
        })
    }
}

/// How to get one byte range of lost shards. It has at most REGROW_MAX_PARTS parts, each a plan and
/// a window, which helpers serve as in any repair. It serves that range of any stripe of the same
/// length. It is immutable, any number of threads may share it, and it may outlive its code and cache.
pub struct regrow_read(Read);

/// Finds the cheapest way to get `range` of the request's lost shards, which have `shard_len` bytes,
/// and stores it in `*out`. Release it with regrow_read_free. Name a shard that is lost but not
/// wanted as unavailable.
///
/// Without costs that is the way that sends the fewest bytes, of those that the planner finds. Costs
/// and a read alignment are weighed for this range, so `cost_shard_len` is not used. The request must
/// name no sub-chunks.
///
/// If the cache has the plans, this takes microseconds, and allocates only the handle and a copy of
/// the request. `cache` may be NULL: the call then plans anew, which takes milliseconds.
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
    // SAFETY: the header's rules for pointers are what these conversions require.
    unsafe {
        barrier::call(ctx, |_| {
            let regrow_code(code) = pointer::borrow("code", code)?;
            let cache = match cache.is_null() {
                true => &mut Cache::new(0),
                false => &mut pointer::borrow_mut("cache", cache)?.0,
            };
            let request = regrow_request::read(request)?;
            let out = pointer::out("out", out)?;
            let read = code.read(cache, &request, shard_len, range.within(shard_len)?)?;
            out.write(pointer::new_handle(regrow_read(read))?);
            Ok(())
        })
    }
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
    // SAFETY: the header's rules for pointers are what these conversions require.
    unsafe {
        barrier::call(ctx, |_| {
            let regrow_read(read) = pointer::borrow("read", read)?;
            let info = regrow_read_info {
                size: size_of::<regrow_read_info>(),
                part_count: read.parts().len() as u32,
                lost_count: read.lost_count() as u32,
                payload_count: read.payload_count() as u64,
                output_bytes: read.output_bytes(),
                totals: read.totals().into(),
            };
            sized::write("out", out, info)
        })
    }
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
    // SAFETY: the header's rules for pointers are what these conversions require, and the two
    // outputs are borrowed only once they are known to be apart.
    unsafe {
        barrier::call(ctx, |_| {
            let parts = pointer::borrow("read", read)?.0.parts();
            let count = parts.len();
            let part = (parts.get(index)).ok_or(Failure::NoSuchIndex { index, count })?;
            pointer::check("window", window)?;
            pointer::apart(("window", Span::of(window)), ("plan", Span::of(plan)))?;
            let (window, plan) = (pointer::out("window", window)?, pointer::out("plan", plan)?);
            plan.write(pointer::new_handle(regrow_plan(part.plan().clone()))?);
            window.write(regrow_window {
                shard_len: part.window().shard_bytes(),
                offset: part.window().offset(),
                width: part.window().width(),
            });
            Ok(())
        })
    }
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
    // SAFETY: the header's rules for pointers are what these conversions require.
    unsafe {
        barrier::call(ctx, |context| {
            let regrow_read(read) = pointer::borrow("read", read)?;
            buffers::lend_up_to::<{ MAX_PARTS * MAX_SHARDS }, _>(
                List::array("payloads", payloads, payload_count, read.payload_count())?,
                List::array("lost", lost, lost_count, read.lost_count())?,
                |payloads, lost| read.rebuild(context, payloads, lost),
            )
        })
    }
}
