//! The cache of plans.

use std::mem::offset_of;

use super::argument::{Handle, call};
use super::code::regrow_code;
use super::context::regrow_ctx;
use super::plan::{regrow_plan, regrow_request};
use super::sized::Extensible;
use super::status::regrow_status;
use super::{barrier, pointer};
use crate::api::Cache;

/// The plans that regrow_cache_plan and regrow_read_new have made, up to a bound on their memory. It
/// serves one call at a time, on any thread. When it is full, the plans that were used longest ago go.
/// What it holds changes how long a call takes, and never its result.
///
/// A plan is kept under its code's profile and its request, so one cache serves all codes and never
/// needs clearing. The request's costs are part of that key: round any prices that you measure.
pub struct regrow_cache(pub(super) Cache);

impl Handle for regrow_cache {}

/// Makes a cache that never holds more than `limit_bytes`, and stores it in `*out`. Release it with
/// regrow_cache_free. A plan that is larger than the limit serves its call and is not kept.
///
/// Fails with REGROW_NO_MEMORY.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_cache_new(
    ctx: *mut regrow_ctx,
    limit_bytes: u64,
    out: *mut *mut regrow_cache,
) -> regrow_status {
    call!(ctx, [out], |_| {
        out.give(regrow_cache(Cache::new(limit_bytes)))
    })
}

/// Releases a cache that no call is using. Its reads and their plans stay valid. NULL is allowed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_cache_free(cache: *mut regrow_cache) {
    // SAFETY: the caller gives up a handle from `regrow_cache_new`.
    barrier::value_or((), || unsafe { pointer::free_handle(cache) });
}

/// As regrow_plan_new, but plans only if the cache lacks the plan. `*out` is a new handle, which
/// stays valid when the cache drops the plan or is freed. Release it with regrow_plan_free.
/// `cache` must not be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_cache_plan(
    ctx: *mut regrow_ctx,
    cache: *mut regrow_cache,
    code: *const regrow_code,
    request: *const regrow_request,
    out: *mut *mut regrow_plan,
) -> regrow_status {
    call!(ctx, [code, request, out], |_| {
        // SAFETY: a cache serves one call at a time.
        let cache = unsafe { pointer::borrow_mut("cache", cache) }?;
        out.give(regrow_plan(cache.0.plan(&code.0, &request)?))
    })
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
    /// How often it had a plan that was asked for. A read may ask for several.
    pub hits: u64,
    /// How often it had to plan instead.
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
    call!(ctx, [cache, out], |_| {
        out.fill(regrow_cache_info {
            size: size_of::<regrow_cache_info>(),
            limit_bytes: cache.0.limit_bytes(),
            memory_bytes: cache.0.memory_bytes(),
            plan_count: cache.0.plan_count() as u64,
            hits: cache.0.hits(),
            misses: cache.0.misses(),
        })
    })
}
