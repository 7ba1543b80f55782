//! Codes: making them, encoding and decoding.

use std::ffi::c_char;
use std::mem::offset_of;

use super::argument::{Handle, call};
use super::buffers::{self, List, regrow_in, regrow_out};
use super::context::regrow_ctx;
use super::failure::Failure;
use super::sized::Extensible;
use super::status::regrow_status;
use super::{barrier, pointer};
use crate::api::Code;

/// An erasure code with k data shards and m parity shards. It is immutable, and any number of
/// threads may share it.
pub struct regrow_code(pub(super) Code);

impl Handle for regrow_code {}

/// The shape of a code's stripes, and what the code can do.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct regrow_code_info {
    /// The caller sets this to sizeof(regrow_code_info).
    pub size: usize,
    /// k: shards 0 to k-1 hold the data, unchanged.
    pub data_shards: u32,
    /// m: shards k to k+m-1 hold the parity.
    pub parity_shards: u32,
    /// The sub-packetization. A shard's length is any multiple of this, 0 included.
    pub sub_chunks: u64,
    /// The family, such as "rs" or "clay", in whichever form the profile was written. The string
    /// is static.
    pub family: *const c_char,
    /// Shards whose length is a multiple of this have sub-chunks of whole 4 KiB blocks, which suits
    /// disks and the kernels. It is the same in every release.
    pub good_shard_multiple: u64,
    /// How many shards have an own repair that is help-by-transfer: helpers read parts of their
    /// shards and send just those. If this is 0, no repair of one shard by transfer beats plain
    /// decoding. For "rs-extension" only a plan can tell, and every shard is counted.
    ///
    /// A code's own repair is a trace repair for "rs", and otherwise REGROW_STRATEGY_REGENERATING.
    /// A plan takes it only where it is cheaper than plain decoding.
    pub transfer_shards: u32,
    /// The own repair of one shard needs at least this many helpers. It may need certain ones, and
    /// a trace repair mostly needs more.
    pub repair_helpers: u32,
    /// 1 if any k shards give all others, else 0. Only allow_non_mds=yes admits a code without this.
    pub is_mds: u32,
    /// 0.
    pub reserved: u32,
}

// SAFETY: it is `repr(C)`, starts with its size and holds only integers and a raw pointer.
unsafe impl Extensible for regrow_code_info {
    const FIRST_BYTES: usize = offset_of!(Self, sub_chunks) + size_of::<u64>();
}

/// Makes the code that `profile` names and stores it in `*out`. Release it with regrow_code_free.
///
/// A profile is a NUL-terminated UTF-8 string: a family and key=value pairs, such as
/// "rs k=10 m=4" or "long k=10 m=4 sub_chunks=16". Once accepted, it gives the same shards in
/// every release and on every processor.
///
/// Fails with REGROW_BAD_PROFILE, REGROW_OVER_LIMIT or REGROW_NO_MEMORY, and with
/// REGROW_INVALID_ARGUMENT for an environment that cannot be used: see regrow_ctx_tune.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_code_new(
    ctx: *mut regrow_ctx,
    profile: *const c_char,
    out: *mut *mut regrow_code,
) -> regrow_status {
    call!(ctx, [out, profile], |context| {
        context.check_tuning()?;
        let profile = profile.to_str().map_err(|error| Failure::ProfileEncoding {
            offset: error.valid_up_to(),
        })?;
        out.give(regrow_code(Code::open(profile)?))
    })
}

/// Releases a code that no call is using. Its plans remain valid. NULL is allowed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_code_free(code: *mut regrow_code) {
    // SAFETY: the caller gives up a handle from `regrow_code_new`.
    barrier::value_or((), || unsafe { pointer::free_handle(code) });
}

/// The code's canonical profile, which spells out every default: store this beside the shards.
/// The string lasts as long as the code. It is "" if `code` is NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_code_profile(code: *const regrow_code) -> *const c_char {
    barrier::value_or(c"", || {
        // SAFETY: the caller passes NULL or a live code.
        Ok(unsafe { pointer::borrow("code", code) }?.0.profile_c_str())
    })
    .as_ptr()
}

/// Describes a code in `*out`, whose `size` the caller has set.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_code_get_info(
    ctx: *mut regrow_ctx,
    code: *const regrow_code,
    out: *mut regrow_code_info,
) -> regrow_status {
    call!(ctx, [code, out], |_| {
        let (code, capabilities) = (&code.0, code.0.capabilities());
        out.fill(regrow_code_info {
            size: size_of::<regrow_code_info>(),
            data_shards: code.data_shards() as u32,
            parity_shards: code.parity_shards() as u32,
            sub_chunks: code.sub_chunks(),
            family: code.family_name().as_ptr(),
            good_shard_multiple: capabilities.good_shard_multiple,
            transfer_shards: capabilities.transfer_shards as u32,
            repair_helpers: capabilities.repair_helpers as u32,
            is_mds: capabilities.is_mds.into(),
            reserved: 0,
        })
    })
}

/// Computes the parity shards of one stripe. With a warm context it allocates nothing.
///
/// `data` has k entries and `parity` has m. All the buffers have one length, a multiple of the
/// code's `sub_chunks`. Every code is systematic: shards 0 to k-1 are the data, unchanged.
///
/// Fails with REGROW_BAD_LENGTH or REGROW_NO_MEMORY.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_encode(
    ctx: *mut regrow_ctx,
    code: *const regrow_code,
    data: *const regrow_in,
    data_count: usize,
    parity: *const regrow_out,
    parity_count: usize,
) -> regrow_status {
    call!(ctx, [code], |context| {
        // SAFETY: the caller lends the lists and their buffers for the call.
        unsafe {
            buffers::lend(
                List::array("data", data, data_count, code.0.data_shards())?,
                List::array("parity", parity, parity_count, code.0.parity_shards())?,
                |data, parity| code.0.encode(context, data, parity),
            )
        }
    })
}

/// Computes any shards of one stripe from any k whole shards. A code that is not MDS gives whatever
/// the present shards determine, from the fewest that a bounded search finds.
///
/// `have` and `want` each have `shard_count` entries, which is k+m, in the order of the shards.
/// Length 0 marks a shard as absent, or as not wanted; wanting nothing succeeds. All the other
/// buffers have one length, a multiple of the code's `sub_chunks`. A shard that is both present
/// and wanted is copied. Present shards are trusted: a damaged one gives wrong bytes.
///
/// The context remembers the last few patterns of present and wanted shards, and repeating one
/// allocates nothing. To move fewer bytes than k shards, see regrow_plan_new.
///
/// Fails with REGROW_UNRECOVERABLE, REGROW_BAD_LENGTH, REGROW_OVER_LIMIT or REGROW_NO_MEMORY.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_decode(
    ctx: *mut regrow_ctx,
    code: *const regrow_code,
    have: *const regrow_in,
    want: *const regrow_out,
    shard_count: usize,
) -> regrow_status {
    call!(ctx, [code], |context| {
        // SAFETY: the caller lends the lists and their buffers for the call.
        unsafe {
            buffers::lend(
                List::array("have", have, shard_count, code.0.shards())?,
                List::array("want", want, shard_count, code.0.shards())?,
                |have, want| code.0.decode(context, have, want),
            )
        }
    })
}
