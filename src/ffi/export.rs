//! Plans across hosts.

use super::argument::call;
use super::buffers::{regrow_in, regrow_out};
use super::context::regrow_ctx;
use super::failure::{Failure, Result};
use super::plan::regrow_plan;
use super::pointer::{self, Addresses, Array};
use super::status::regrow_status;
use crate::api::Plan;

/// # Safety
///
/// As the header's rules have it for `out` and `len`.
unsafe fn hand_over(bytes: &[u8], out: regrow_out, len: *mut usize) -> Result<()> {
    let room = Array::new("out", out.ptr, out.len)?;
    pointer::apart(("out", room.span()), ("len", Addresses::of(len)))?;
    if (1..bytes.len()).contains(&out.len) {
        return Err(Failure::TooShort {
            bytes: out.len,
            needed: bytes.len(),
        });
    }
    // SAFETY: the caller's promise, and the two are apart.
    unsafe {
        pointer::out("len", len)?.write(bytes.len());
        if out.len > 0 {
            room.as_mut_slice()[..bytes.len()].copy_from_slice(bytes);
        }
    }
    Ok(())
}

/// Writes the plan to `out` as bytes that this and every later release can import, without the
/// code, and sets `*len` to their number. If `out` has length 0, it only sets `*len`.
///
/// Fails with REGROW_BAD_LENGTH if `out` is too short, or REGROW_OVER_LIMIT past 64 MiB.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_plan_export(
    ctx: *mut regrow_ctx,
    plan: *const regrow_plan,
    out: regrow_out,
    len: *mut usize,
) -> regrow_status {
    call!(ctx, [plan], |_| {
        let bytes = plan.0.export()?;
        // SAFETY: `out` is as long as it says, and `len` has room for a length.
        unsafe { hand_over(&bytes, out, len) }
    })
}

/// As regrow_plan_export, but only what the helper that holds `shard` needs. Imported, that part
/// has the plan's id and only the helpers of that shard's site, and cannot rebuild or sum.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_plan_export_helper(
    ctx: *mut regrow_ctx,
    plan: *const regrow_plan,
    shard: u32,
    out: regrow_out,
    len: *mut usize,
) -> regrow_status {
    call!(ctx, [plan], |_| {
        let bytes = plan.0.export_helper(shard as usize)?;
        // SAFETY: `out` is as long as it says, and `len` has room for a length.
        unsafe { hand_over(&bytes, out, len) }
    })
}

/// Makes the plan that was exported as `bytes`, and stores it in `*out`. Release it with
/// regrow_plan_free.
///
/// Whatever the bytes are, the plan keeps to the buffers that it is given. Their checksum shows
/// damage, not who wrote them: a forged plan can read any part of its shard, and compute wrong bytes.
///
/// Fails with REGROW_BAD_DATA or REGROW_OVER_LIMIT, and for the environment as regrow_code_new does.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_plan_import(
    ctx: *mut regrow_ctx,
    bytes: regrow_in,
    out: *mut *mut regrow_plan,
) -> regrow_status {
    call!(ctx, [out], |context| {
        context.check_tuning()?;
        // SAFETY: the caller lends the bytes for the call.
        let bytes = unsafe { Array::new("bytes", bytes.ptr, bytes.len)?.as_slice() };
        out.give(regrow_plan(Plan::open(bytes)?))
    })
}
