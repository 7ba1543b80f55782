//! Checking stripes and payloads.

use std::mem::offset_of;

use super::argument::call;
use super::buffers::{self, List, regrow_in};
use super::code::regrow_code;
use super::context::regrow_ctx;
use super::plan::{regrow_plan, regrow_window};
use super::sized::Extensible;
use super::status::regrow_status;
use crate::api::{Outcome, Verdict};

/// What regrow_verify found.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct regrow_verdict {
    /// The caller sets this to sizeof(regrow_verdict).
    pub size: usize,
    /// 1 if the shards agree and every one of them was checked, else 0.
    pub consistent: u32,
    /// If not, how many are corrupt; 0 if the shards cannot tell which, or whether any is.
    pub corrupt_count: u32,
    /// Those shards, ascending. The others agree without them.
    pub corrupt: [u32; 128],
    /// In a job of several stripes, the one that this verdict is on; 0 if it is on all.
    pub stripe: u64,
    /// 1 if nothing shows damage, but no check covers some present shard, so that `consistent` is 0.
    /// Only a code that is not MDS gives this.
    pub unchecked: u64,
}

impl regrow_verdict {
    pub(super) fn new(Outcome { verdict, stripe }: Outcome) -> Self {
        let shards = match &verdict {
            Verdict::Corrupt(shards) => &shards[..],
            _ => &[],
        };
        Self {
            size: size_of::<Self>(),
            consistent: (verdict == Verdict::Consistent).into(),
            corrupt_count: shards.len() as u32,
            corrupt: std::array::from_fn(|index| {
                shards.get(index).map_or(0, |&shard| shard as u32)
            }),
            stripe,
            unchecked: matches!(verdict, Verdict::Unchecked(_)).into(),
        }
    }
}

// SAFETY: it is `repr(C)`, starts with its size and holds only integers.
unsafe impl Extensible for regrow_verdict {
    const FIRST_BYTES: usize = offset_of!(Self, corrupt) + size_of::<[u32; 128]>();
}

/// Checks that the shards of a stripe agree, finds corrupt ones, and fills `*out`, whose `size` the
/// caller has set. The status is REGROW_OK whatever the verdict.
///
/// `have` is as for regrow_decode. With k + r shards present, damage to up to r is always noticed,
/// and up to r/2 corrupt shards are named. If more are corrupt, the wrong ones may be named. With a
/// warm context, a sound stripe allocates nothing. In `clay` and `atrahasis`, damage crafted to
/// mislead the search could use up its 1,024 guesses; then none is named.
///
/// A code that needs allow_non_mds promises less. Damage to several shards can go unnoticed, and
/// shards are named only if a bounded search shows that no other set as small explains the damage.
/// If no check covers some present shard, the verdict is not consistent, but `unchecked`.
///
/// Fails with REGROW_UNRECOVERABLE if no shard is to spare, as with k of an MDS code, or with REGROW_BAD_LENGTH,
/// REGROW_OVER_LIMIT or REGROW_NO_MEMORY.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_verify(
    ctx: *mut regrow_ctx,
    code: *const regrow_code,
    have: *const regrow_in,
    shard_count: usize,
    out: *mut regrow_verdict,
) -> regrow_status {
    call!(ctx, [code, out], |context| {
        // SAFETY: the caller lends the list and its shards for the call.
        let verdict = unsafe {
            let have = List::array("have", have, shard_count, code.0.shards())?;
            buffers::lend(have, List::none(), |have, _| code.0.verify(context, have))
        }?;
        out.fill(regrow_verdict::new(Outcome::of(verdict)))
    })
}

/// Sets `*consistent` to 1 if the payloads give the same shards when the plan's spare helper stands
/// in for others, and else to 0. `payloads` is as for regrow_rebuild.
///
/// Any one payload that is damaged in a way that spoils the rebuild gives 0. That is proved when the
/// plan is made.
///
/// Fails with REGROW_INVALID_ARGUMENT if regrow_plan_info's `can_check` is 0, or with REGROW_BAD_LENGTH or
/// REGROW_NO_MEMORY.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_plan_check(
    ctx: *mut regrow_ctx,
    plan: *const regrow_plan,
    window: *const regrow_window,
    payloads: *const regrow_in,
    helper_count: usize,
    consistent: *mut u32,
) -> regrow_status {
    call!(ctx, [plan, window, consistent], |context| {
        // SAFETY: the caller lends the list and its payloads for the call.
        let agree = unsafe {
            let payloads = List::array("payloads", payloads, helper_count, plan.0.helper_count())?;
            buffers::lend(payloads, List::none(), |payloads, _| {
                plan.0.check(context, window, payloads)
            })
        }?;
        consistent.write(agree.into())
    })
}
