//! Advice on choosing a code.

use std::ffi::{CString, c_char};
use std::mem::offset_of;

use super::context::regrow_ctx;
use super::failure::Failure;
use super::plan::{REGROW_PLAN_TRANSFER_ONLY, check_flags};
use super::sized::{self, Extensible};
use super::status::regrow_status;
use super::{barrier, pointer};
use crate::{Advice, Query};

/// A list of profiles that are worth considering. It is immutable.
pub struct regrow_advice(Vec<(CString, Advice)>);

/// What regrow_advice_new is asked. Zero the struct, then set `size` and the fields that you need.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct regrow_query {
    /// The caller sets this to sizeof(regrow_query).
    pub size: usize,
    pub data_shards: u32,
    pub parity_shards: u32,
    /// The length of a shard, or 0 for 1 MiB.
    pub shard_len: u64,
    /// Leaves out codes whose sub-chunks would be shorter than this, such as a disk block.
    pub least_read_bytes: u64,
    /// 0, or REGROW_PLAN_TRANSFER_ONLY.
    pub flags: u64,
}

// SAFETY: it is `repr(C)`, starts with its size and holds only integers.
unsafe impl Extensible for regrow_query {
    const FIRST_BYTES: usize = offset_of!(Self, flags) + size_of::<u64>();
}

/// A profile, and what repairing one of its shards costs. Means are over all shards.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct regrow_advice_info {
    /// The caller sets this to sizeof(regrow_advice_info).
    pub size: usize,
    /// In canonical form. The string lasts as long as the list.
    pub profile: *const c_char,
    /// The flags of the requests that the figures are for.
    pub flags: u64,
    pub sub_chunks: u64,
    /// These three are in shards.
    pub worst_sent: f64,
    pub mean_sent: f64,
    pub mean_read: f64,
    /// The ranges that all helpers read together.
    pub mean_seeks: f64,
    /// The multiplications or XORs of encoding, for each byte of data.
    pub encode_products: f64,
    /// Those of a rebuild, for each byte that it gives.
    pub rebuild_products: f64,
}

// SAFETY: it is `repr(C)`, starts with its size and holds only numbers and a raw pointer.
unsafe impl Extensible for regrow_advice_info {
    const FIRST_BYTES: usize = offset_of!(Self, rebuild_products) + size_of::<f64>();
}

/// Lists the profiles that no other beats on sub-chunks, worst and mean traffic, bytes read, seeks
/// and arithmetic all at once, going by their real plans, and stores the list in `*out`. Release it
/// with regrow_advice_free. It is ordered by sub-chunks and then by worst traffic, and may take seconds.
///
/// Fails with REGROW_BAD_PROFILE or REGROW_OVER_LIMIT if no code has that many shards.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_advice_new(
    ctx: *mut regrow_ctx,
    query: *const regrow_query,
    out: *mut *mut regrow_advice,
) -> regrow_status {
    // SAFETY: the header's rules for pointers are what these conversions require.
    unsafe {
        barrier::call(ctx, |_| {
            let asked = sized::read("query", query)?;
            check_flags("query", asked.flags, REGROW_PLAN_TRANSFER_ONLY.into())?;
            let out = pointer::out("out", out)?;
            let mut query = Query::new(asked.data_shards as usize, asked.parity_shards as usize)
                .least_read_bytes(asked.least_read_bytes)
                .transfer_only(asked.flags != 0);
            if asked.shard_len != 0 {
                query = query.shard_bytes(asked.shard_len);
            }
            let entry =
                |advice: Advice| (CString::new(&*advice.profile).unwrap_or_default(), advice);
            let list = crate::advise(&query)?.into_iter().map(entry).collect();
            out.write(pointer::new_handle(regrow_advice(list))?);
            Ok(())
        })
    }
}

/// Releases a list that no call is using. NULL is allowed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_advice_free(advice: *mut regrow_advice) {
    // SAFETY: the caller gives up a handle from `regrow_advice_new`.
    barrier::value_or((), || unsafe { pointer::free_handle(advice) });
}

/// How many profiles the list has. It is 0 if `advice` is NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_advice_count(advice: *const regrow_advice) -> usize {
    barrier::value_or(0, || {
        // SAFETY: the caller passes NULL or a live list.
        Ok(unsafe { pointer::borrow("advice", advice) }?.0.len())
    })
}

/// Describes profile number `index` in `*out`, whose `size` the caller has set.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_advice_get(
    ctx: *mut regrow_ctx,
    advice: *const regrow_advice,
    index: usize,
    out: *mut regrow_advice_info,
) -> regrow_status {
    // SAFETY: the header's rules for pointers are what these conversions require.
    unsafe {
        barrier::call(ctx, |_| {
            let regrow_advice(list) = pointer::borrow("advice", advice)?;
            let (profile, advice) = list.get(index).ok_or(Failure::NoSuchIndex {
                index,
                count: list.len(),
            })?;
            let info = regrow_advice_info {
                size: size_of::<regrow_advice_info>(),
                profile: profile.as_ptr(),
                flags: if advice.transfer_only {
                    REGROW_PLAN_TRANSFER_ONLY.into()
                } else {
                    0
                },
                sub_chunks: advice.sub_chunks,
                worst_sent: advice.worst_sent,
                mean_sent: advice.mean_sent,
                mean_read: advice.mean_read,
                mean_seeks: advice.mean_seeks,
                encode_products: advice.encode_products,
                rebuild_products: advice.rebuild_products,
            };
            sized::write("out", out, info)
        })
    }
}
