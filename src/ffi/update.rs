//! Small writes: a byte range of one data shard.

use std::ops::Range;

use arrayvec::ArrayVec;

use super::argument::{Handle, call};
use super::buffers::{self, List, regrow_in, regrow_out};
use super::code::regrow_code;
use super::context::regrow_ctx;
use super::plan::{regrow_range, write_ranges};
use super::pointer::Array;
use super::status::regrow_status;
use super::{barrier, pointer};
use crate::api::Update;
use crate::base::{Error, MAX_SHARDS};

const DATA: &[&str] = &["old_data", "new_data"];

impl regrow_range {
    pub(super) fn within(self, shard_bytes: u64) -> Result<Range<u64>, Error> {
        let outside = Error::RangeOutside {
            start: self.offset,
            end: u64::MAX,
            shard_bytes,
        };
        Ok(self.offset..self.offset.checked_add(self.len).ok_or(outside)?)
    }
}

/// How one range of one data shard enters the parity shards. It serves that range of any stripe of
/// the same length. It is immutable, any number of threads may share it, and it may outlive its code.
pub struct regrow_update(pub(super) Update);

impl Handle for regrow_update {}

/// Works out how a write to `range` of data shard `shard` changes the parity shards, and stores
/// that in `*out`. Release it with regrow_update_free. This takes about as long as encoding a stripe
/// with a byte for each changed sub-chunk.
///
/// Fails with REGROW_BAD_LENGTH, or with REGROW_OVER_LIMIT if the write touches so much that the
/// stripe is better encoded again.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_update_new(
    ctx: *mut regrow_ctx,
    code: *const regrow_code,
    shard: u32,
    shard_len: u64,
    range: regrow_range,
    out: *mut *mut regrow_update,
) -> regrow_status {
    call!(ctx, [code, out], |_| {
        let range = range.within(shard_len)?;
        out.give(regrow_update(code.0.update(
            shard as usize,
            shard_len,
            range,
        )?))
    })
}

/// Releases an update that no call is using. NULL is allowed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_update_free(update: *mut regrow_update) {
    // SAFETY: the caller gives up a handle from `regrow_update_new`.
    barrier::value_or((), || unsafe { pointer::free_handle(update) });
}

/// Lists the byte ranges of parity shard `shard` that the write changes, as regrow_plan_ranges does.
/// The first parity shard is number k, and data shards have none.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_update_ranges(
    ctx: *mut regrow_ctx,
    update: *const regrow_update,
    shard: u32,
    first: usize,
    out: *mut regrow_range,
    capacity: usize,
    total: *mut usize,
) -> regrow_status {
    call!(ctx, [update], |_| {
        let ranges = update.0.ranges(shard as usize)?.iter().cloned();
        // SAFETY: the caller has room for `capacity` ranges and their total.
        unsafe { write_ranges(ranges, first, out, capacity, total) }
    })
}

/// Computes the parities for the range's new bytes from those for its old ones. No input changes,
/// so the call can be repeated. With a warm context it allocates nothing.
///
/// Each of the m entries of both lists is that shard's ranges joined. Length 0 in `new_parity` leaves
/// a shard out, but not all may be. Only the XOR of the old and the new bytes matters.
///
/// Fails with REGROW_BAD_LENGTH or REGROW_NO_MEMORY.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_update_compute(
    ctx: *mut regrow_ctx,
    update: *const regrow_update,
    old_data: regrow_in,
    new_data: regrow_in,
    old_parity: *const regrow_in,
    new_parity: *const regrow_out,
    parity_count: usize,
) -> regrow_status {
    const INPUTS: usize = MAX_SHARDS + 1;
    call!(ctx, [update], |context| {
        // SAFETY: the caller lends the lists and their buffers for the call.
        unsafe {
            let outputs = List::array(
                "new_parity",
                new_parity,
                parity_count,
                update.0.parity_shards(),
            )?;
            let old_parity = Array::new("old_parity", old_parity, parity_count)?.as_slice();
            let mut inputs = ArrayVec::<_, INPUTS>::from_iter([old_data, new_data]);
            inputs.extend(old_parity.iter().copied());
            buffers::lend_up_to::<INPUTS, MAX_SHARDS, _>(
                List::joined(DATA, "old_parity", &inputs),
                outputs,
                |inputs, new| {
                    update
                        .0
                        .compute(context, inputs[0], inputs[1], &inputs[2..], new)
                },
            )
        }
    })
}

/// As regrow_update_compute, but in place. It is not safe to repeat: applying an update twice undoes it.
///
/// Fails with REGROW_BAD_LENGTH or REGROW_NO_MEMORY.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_update_apply(
    ctx: *mut regrow_ctx,
    update: *const regrow_update,
    old_data: regrow_in,
    new_data: regrow_in,
    parity: *const regrow_out,
    parity_count: usize,
) -> regrow_status {
    call!(ctx, [update], |context| {
        // SAFETY: the caller lends the lists and their buffers for the call.
        unsafe {
            let data = [old_data, new_data];
            buffers::lend(
                List::joined(DATA, "the data", &data),
                List::array("parity", parity, parity_count, update.0.parity_shards())?,
                |data, parity| update.0.apply(context, data[0], data[1], parity),
            )
        }
    })
}
