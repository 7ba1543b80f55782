//! Advice on choosing a code.

use std::ffi::c_char;
use std::mem::offset_of;
use std::ptr;

use super::context::regrow_ctx;
use super::failure::{Failure, Result};
use super::plan::{REGROW_PLAN_EQUAL_PAYLOADS, REGROW_PLAN_TRANSFER_ONLY, check_flags};
use super::sized::{self, Extensible};
use super::status::regrow_status;
use super::{barrier, pointer};
use crate::api::advice::{self as api, Advice, Choice, Medium, Query};
use crate::base::Error;
use crate::base::memory::{Vec, guarded, joined};

/// A list of profiles that are worth considering. It is immutable.
pub struct regrow_advice {
    entries: Vec<Entry>,
    reason: Vec<u8>,
}

/// The strings end in a NUL.
struct Entry {
    profile: Vec<u8>,
    ceph_profile: Option<Vec<u8>>,
    /// Its pointers are NULL.
    info: regrow_advice_info,
}

/// What shards are stored on.
pub type regrow_medium = u32;
/// Solid-state drives, on which a further read costs little.
pub const REGROW_MEDIUM_FLASH: regrow_medium = 0;
/// Spinning disks, on which it costs a seek.
pub const REGROW_MEDIUM_DISK: regrow_medium = 1;

/// The kind of store that advice is for.
pub type regrow_host = u32;
/// One that can follow any plan that the query's flags allow.
pub const REGROW_HOST_ANY: regrow_host = 0;
/// A Ceph pool with regrow's plugin. Helpers cannot compute and must all send equally much, and
/// the figures are those of what the plugin fetches.
pub const REGROW_HOST_CEPH: regrow_host = 1;

/// For regrow_query's `second_away`, where 0 means the default: a second shard is never away.
pub const REGROW_NEVER_AWAY: f64 = -1.0;

/// What the calls that make a regrow_advice are asked. Zero the struct, then set `size`
/// and the fields that you need.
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
    /// The length of a typical object, which is cut into the data shards. Set this or `shard_len`.
    pub object_len: u64,
    /// The share of repairs, up to 1, in which a second shard is slow, away or lost. It is 0 for
    /// one in ten, or REGROW_NEVER_AWAY. It and `medium` set the costs, and so which
    /// codes are tried first.
    pub second_away: f64,
    pub medium: regrow_medium,
    pub host: regrow_host,
    /// The most cases to plan for each sampled figure, however long that takes. With n * (n - 1)
    /// for n shards, those for bad days are exact. With 0, a fixed amount of work decides.
    pub patterns: u64,
}

// SAFETY: it is `repr(C)`, starts with its size and holds only numbers.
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
    /// This and all later fields are 0 in a list from regrow_advice_new. It is the
    /// expected cost of storing an object and repairing it once, in shards sent. Reads, arithmetic
    /// and padding are priced in, at prices that another release may change.
    pub cost: f64,
    /// The length of a shard of one stripe, with the padding that this code needs.
    pub shard_len: u64,
    /// The mean that is sent, in shards, with one lost and another away. It is 0 if m is 1, or
    /// if no such repair could be planned in time.
    pub one_away_sent: f64,
    /// The mean that is sent to rebuild two shards together, or 0 likewise.
    pub two_lost_sent: f64,
    /// The bytes of parity rewritten for each byte of an aligned 4 KiB write, over a sample of places.
    pub write_amplification: f64,
    /// The bytes sent for each byte of an aligned 4 KiB read of a lost shard, likewise.
    pub read_amplification: f64,
    /// For REGROW_HOST_CEPH, the pairs for `ceph osd erasure-code-profile set`, and else NULL. The
    /// string lasts as long as the list.
    pub ceph_profile: *const c_char,
    /// 1 if `one_away_sent` or `two_lost_sent` is the mean of only some of the pairs of shards.
    pub is_sample: u64,
}

// SAFETY: it is `repr(C)`, starts with its size and holds only numbers and raw pointers.
unsafe impl Extensible for regrow_advice_info {
    const FIRST_BYTES: usize = offset_of!(Self, rebuild_products) + size_of::<f64>();
}

impl regrow_query {
    fn to_query(self) -> Result<Query> {
        check_flags("query", self.flags, REGROW_PLAN_TRANSFER_ONLY.into())?;
        let unknown = |name, number: u32| Failure::UnknownValue {
            name,
            number: number.into(),
        };
        let medium = match self.medium {
            REGROW_MEDIUM_FLASH => Medium::Flash,
            REGROW_MEDIUM_DISK => Medium::Disk,
            number => return Err(unknown("query.medium", number)),
        };
        if self.host > REGROW_HOST_CEPH {
            return Err(unknown("query.host", self.host));
        }
        let query = Query::new(self.data_shards as usize, self.parity_shards as usize)
            .least_read_bytes(self.least_read_bytes)
            .transfer_only(self.flags != 0)
            .medium(medium)
            .ceph(self.host != REGROW_HOST_ANY)
            .patterns(self.patterns.try_into().unwrap_or(usize::MAX));
        let query = match self.second_away {
            0.0 => query,
            REGROW_NEVER_AWAY => query.second_away(0.0),
            share => query.second_away(share),
        };
        match (self.shard_len, self.object_len) {
            (0, 0) => Ok(query),
            (bytes, 0) => Ok(query.shard_bytes(bytes)),
            (0, bytes) => Ok(query.object_bytes(bytes)),
            _ => {
                let reason = "the query has both a shard_len and an object_len";
                Err(Error::BadQuery { reason }.into())
            }
        }
    }
}

fn terminated(text: &str) -> Vec<u8> {
    joined([text.as_bytes(), b"\0"])
}

impl Entry {
    fn of_advice(advice: &Advice) -> Self {
        let flag = |is_set, flag| if is_set { u64::from(flag) } else { 0 };
        let info = regrow_advice_info {
            size: size_of::<regrow_advice_info>(),
            profile: ptr::null(),
            flags: flag(advice.transfer_only, REGROW_PLAN_TRANSFER_ONLY)
                | flag(advice.equal_payloads, REGROW_PLAN_EQUAL_PAYLOADS),
            sub_chunks: advice.sub_chunks,
            worst_sent: advice.worst_sent,
            mean_sent: advice.mean_sent,
            mean_read: advice.mean_read,
            mean_seeks: advice.mean_seeks,
            encode_products: advice.encode_products,
            rebuild_products: advice.rebuild_products,
            cost: 0.0,
            shard_len: 0,
            one_away_sent: 0.0,
            two_lost_sent: 0.0,
            write_amplification: 0.0,
            read_amplification: 0.0,
            ceph_profile: ptr::null(),
            is_sample: 0,
        };
        Self {
            profile: terminated(&advice.profile),
            ceph_profile: None,
            info,
        }
    }

    fn of_choice(choice: &Choice) -> Self {
        let entry = Self::of_advice(&choice.advice);
        let info = regrow_advice_info {
            cost: choice.cost,
            shard_len: choice.shard_bytes,
            one_away_sent: choice.one_away_sent.unwrap_or(0.0),
            two_lost_sent: choice.two_lost_sent.unwrap_or(0.0),
            write_amplification: choice.write_amplification,
            read_amplification: choice.read_amplification,
            is_sample: choice.is_sample.into(),
            ..entry.info
        };
        Self {
            ceph_profile: choice.ceph_profile.as_deref().map(terminated),
            info,
            ..entry
        }
    }
}

/// Stores in `*out` the list that `answer` makes.
///
/// # Safety
///
/// The pointers follow the header's rules.
unsafe fn ask(
    ctx: *mut regrow_ctx,
    query: *const regrow_query,
    out: *mut *mut regrow_advice,
    answer: fn(&Query) -> crate::base::Result<regrow_advice>,
) -> regrow_status {
    // SAFETY: the header's rules for pointers are what these conversions require.
    unsafe {
        barrier::call(ctx, |_| {
            let query = sized::read("query", query)?.to_query()?;
            let out = pointer::out("out", out)?;
            out.write(pointer::new_handle(guarded(|| answer(&query))?)?);
            Ok(())
        })
    }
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
    let answer = |query: &Query| {
        Ok(regrow_advice {
            entries: api::advise(query)?.iter().map(Entry::of_advice).collect(),
            reason: terminated(""),
        })
    };
    // SAFETY: the caller follows the header's rules.
    unsafe { ask(ctx, query, out, answer) }
}

/// Recommends one profile for the store that the query describes, and stores in `*out` a list that
/// starts with it. The alternatives follow by rising cost, and plain Reed-Solomon is always in the
/// list. Release it with regrow_advice_free. The same query gets the same answer within a release,
/// and that may take seconds.
///
/// Fails as regrow_advice_new does, with REGROW_INVALID_ARGUMENT if a field has no valid value,
/// and with REGROW_OVER_LIMIT if a shard would have over 2^48 bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_advice_recommend(
    ctx: *mut regrow_ctx,
    query: *const regrow_query,
    out: *mut *mut regrow_advice,
) -> regrow_status {
    let answer = |query: &Query| {
        let recommendation = api::recommend(query)?;
        Ok(regrow_advice {
            entries: recommendation
                .choices
                .iter()
                .map(Entry::of_choice)
                .collect(),
            reason: terminated(&recommendation.reason),
        })
    };
    // SAFETY: the caller follows the header's rules.
    unsafe { ask(ctx, query, out, answer) }
}

/// As regrow_advice_new, but each profile has its costs on bad days, for small writes and for
/// degraded reads too. Its samples are smaller than those of regrow_advice_recommend, and it fails as
/// that does.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_advice_compare(
    ctx: *mut regrow_ctx,
    query: *const regrow_query,
    out: *mut *mut regrow_advice,
) -> regrow_status {
    let answer = |query: &Query| {
        Ok(regrow_advice {
            entries: api::compare(query)?.iter().map(Entry::of_choice).collect(),
            reason: terminated(""),
        })
    };
    // SAFETY: the caller follows the header's rules.
    unsafe { ask(ctx, query, out, answer) }
}

/// Why the list's first profile is recommended, in a few English sentences whose wording may change.
/// The string lasts as long as the list. It is empty if `advice` is NULL or from another call.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_advice_reason(advice: *const regrow_advice) -> *const c_char {
    barrier::value_or(c"".as_ptr(), || {
        // SAFETY: the caller passes NULL or a live list.
        let advice = unsafe { pointer::borrow("advice", advice) }?;
        Ok(advice.reason.as_ptr().cast())
    })
}

/// Releases a list that no call is using. NULL is allowed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_advice_free(advice: *mut regrow_advice) {
    // SAFETY: the caller gives up a handle from `ask`.
    barrier::value_or((), || unsafe { pointer::free_handle(advice) });
}

/// How many profiles the list has. It is 0 if `advice` is NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_advice_count(advice: *const regrow_advice) -> usize {
    barrier::value_or(0, || {
        // SAFETY: the caller passes NULL or a live list.
        Ok(unsafe { pointer::borrow("advice", advice) }?.entries.len())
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
            let entries = &pointer::borrow("advice", advice)?.entries;
            let entry = entries.get(index).ok_or(Failure::NoSuchIndex {
                index,
                count: entries.len(),
            })?;
            let info = regrow_advice_info {
                profile: entry.profile.as_ptr().cast(),
                ceph_profile: (entry.ceph_profile.as_ref())
                    .map_or(ptr::null(), |text| text.as_ptr().cast()),
                ..entry.info
            };
            sized::write("out", out, info)
        })
    }
}
