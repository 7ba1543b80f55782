//! Objects: any bytes, cut into the shards of one stripe.

use super::argument::call;
use super::buffers::{self, List, regrow_in, regrow_out};
use super::code::regrow_code;
use super::context::regrow_ctx;
use super::status::regrow_status;

/// Sets `*shard_len` to the least length of a shard with which one stripe holds an object of
/// `object_len` bytes. It is the same in every release. For windows with checksums, see
/// regrow_code_aligned_shard_len.
///
/// Fails with REGROW_OVER_LIMIT if no shard can be that long.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_code_shard_len(
    ctx: *mut regrow_ctx,
    code: *const regrow_code,
    object_len: u64,
    shard_len: *mut u64,
) -> regrow_status {
    // SAFETY: the contract is the same.
    unsafe { regrow_code_aligned_shard_len(ctx, code, object_len, 1, shard_len) }
}

/// As regrow_code_shard_len, but each sub-chunk is whole blocks of `block_len` bytes, from 1 to 2^32.
/// A job on a window of whole shards needs that to write checksums of such blocks.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_code_aligned_shard_len(
    ctx: *mut regrow_ctx,
    code: *const regrow_code,
    object_len: u64,
    block_len: u64,
    shard_len: *mut u64,
) -> regrow_status {
    call!(ctx, [code, shard_len], |_| {
        shard_len.write(code.0.aligned_shard_bytes(object_len, block_len)?)
    })
}

/// Cuts an object into the k data shards, pads it with zeros, and computes the parity shards. Store
/// the object's length: the shards do not hold it. With a warm context it allocates nothing.
///
/// `shards` has k+m entries of one length, which is regrow_code_shard_len or any longer multiple of
/// the code's `sub_chunks`. Length 0 leaves a data shard out: it is the object's own bytes.
///
/// Fails with REGROW_BAD_LENGTH or REGROW_NO_MEMORY.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_split(
    ctx: *mut regrow_ctx,
    code: *const regrow_code,
    object: regrow_in,
    shards: *const regrow_out,
    shard_count: usize,
) -> regrow_status {
    call!(ctx, [code], |context| {
        // SAFETY: the caller lends the object, the list and its shards for the call.
        unsafe {
            buffers::lend(
                List::one("object", &object),
                List::array("shards", shards, shard_count, code.0.shards())?,
                |object, shards| code.0.split(context, object[0], shards),
            )
        }
    })
}

/// Puts an object together again from any k of its shards. `have` is as for regrow_decode, and
/// `object` has the object's length.
///
/// Fails as regrow_decode does.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_join(
    ctx: *mut regrow_ctx,
    code: *const regrow_code,
    have: *const regrow_in,
    shard_count: usize,
    object: regrow_out,
) -> regrow_status {
    call!(ctx, [code], |context| {
        // SAFETY: the caller lends the list, its shards and the object for the call.
        unsafe {
            buffers::lend(
                List::array("have", have, shard_count, code.0.shards())?,
                List::one("object", &object),
                |have, object| code.0.join(context, have, object[0]),
            )
        }
    })
}
