//! Advice on choosing a code.

use std::ffi::c_char;
use std::mem::offset_of;
use std::{iter, ptr};

use super::argument::{Handle, call};
use super::context::regrow_ctx;
use super::failure::{Failure, Result};
use super::plan::{REGROW_PLAN_EQUAL_PAYLOADS, REGROW_PLAN_TRANSFER_ONLY, check_flags};
use super::sized::{self, Extensible};
use super::status::regrow_status;
use super::{barrier, pointer};
use crate::api::advice::{Advice, Medium, Query, recommend};
use crate::base::Error;
use crate::base::memory::{Vec, guarded, joined};

/// A recommended profile, and its alternatives. It is immutable.
pub struct regrow_advice {
    entries: Vec<AdviceRow>,
    reason: Vec<u8>,
    /// What plain decoding and a locally repairable code send.
    rivals: [f64; 2],
}

impl Handle for regrow_advice {}

/// Advice, and its strings with a NUL at their ends.
struct AdviceRow {
    advice: Advice,
    profile: Vec<u8>,
    ceph_profile: Option<Vec<u8>>,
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

/// A flag for regrow_query: the alternatives are all profiles that no other beats on sub-chunks, worst
/// and mean traffic, bytes read, seeks and arithmetic at once. They are ordered by sub-chunks and then
/// by worst traffic. Their samples may be a single case, and a code that is too slow for one is left out.
/// The recommended profile is among them too, unless another beats it.
pub const REGROW_ADVICE_ALL_UNBEATEN: u32 = 256u32;

/// The store that advice is for. Zero the struct, then set `size` and the fields that you need.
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
    /// Any of REGROW_PLAN_TRANSFER_ONLY and REGROW_ADVICE_ALL_UNBEATEN, joined with `|`.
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
    /// 0, or the number of racks or servers that a stripe's shards are dealt out to, in turn. A shard is
    /// then rebuilt at its own site, and every figure of what is sent counts only what crosses sites.
    pub sites: u64,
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
    /// The expected cost of storing an object and repairing it once, in shards sent. Reads,
    /// arithmetic and padding are priced in, at prices that another release may change.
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
    /// The fewest bytes sent for each byte of an aligned 4 KiB read of a lost shard, likewise.
    pub read_amplification: f64,
    /// For REGROW_HOST_CEPH, the pairs for `ceph osd erasure-code-profile set`, and else NULL. The
    /// string lasts as long as the list.
    pub ceph_profile: *const c_char,
    /// 1 if `one_away_sent` or `two_lost_sent` is the mean of only some of the pairs of shards.
    pub is_sample: u64,
    /// What `mean_sent` would be without this library, and the same in every entry: by plain decoding,
    /// with a sum from each site if helpers can compute.
    pub plain_sent: f64,
    /// The same, by calculation, for a well placed locally repairable code of the same size, which
    /// survives fewer losses. It is -1 if the stripe is too small for one.
    pub lrc_sent: f64,
}

// SAFETY: it is `repr(C)`, starts with its size and holds only numbers and raw pointers.
unsafe impl Extensible for regrow_advice_info {
    const FIRST_BYTES: usize = offset_of!(Self, rebuild_products) + size_of::<f64>();
}

impl regrow_query {
    fn to_query(self) -> Result<Query> {
        let known = REGROW_PLAN_TRANSFER_ONLY | REGROW_ADVICE_ALL_UNBEATEN;
        check_flags("query", self.flags, known.into())?;
        let has = |flag: u32| self.flags & u64::from(flag) != 0;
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
            .transfer_only(has(REGROW_PLAN_TRANSFER_ONLY))
            .all_unbeaten(has(REGROW_ADVICE_ALL_UNBEATEN))
            .medium(medium)
            .ceph(self.host != REGROW_HOST_ANY)
            .patterns(self.patterns.try_into().unwrap_or(usize::MAX));
        let query = match self.sites {
            0 => query,
            sites => query.sites(sites.try_into().unwrap_or(usize::MAX)),
        };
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

impl regrow_advice {
    fn new(query: &Query) -> crate::base::Result<Self> {
        let mut answer = recommend(query)?;
        let best = answer.choices.remove(0);
        let others = match answer.unbeaten.is_empty() {
            true => answer.choices,
            false => answer.unbeaten,
        };
        let entry = |advice: Advice| AdviceRow {
            profile: terminated(&advice.profile),
            ceph_profile: advice.ceph_profile.as_deref().map(terminated),
            advice,
        };
        Ok(Self {
            entries: iter::once(best).chain(others).map(entry).collect(),
            reason: terminated(&answer.reason),
            rivals: [answer.plain_sent, answer.lrc_sent.unwrap_or(-1.0)],
        })
    }
}

impl AdviceRow {
    fn info(&self, [plain_sent, lrc_sent]: [f64; 2]) -> regrow_advice_info {
        let advice = &self.advice;
        let flag = |is_set, flag| if is_set { u64::from(flag) } else { 0 };
        regrow_advice_info {
            size: size_of::<regrow_advice_info>(),
            profile: self.profile.as_ptr().cast(),
            flags: flag(advice.transfer_only, REGROW_PLAN_TRANSFER_ONLY)
                | flag(advice.equal_payloads, REGROW_PLAN_EQUAL_PAYLOADS),
            sub_chunks: advice.sub_chunks,
            worst_sent: advice.worst_sent,
            mean_sent: advice.mean_sent,
            mean_read: advice.mean_read,
            mean_seeks: advice.mean_seeks,
            encode_products: advice.encode_products,
            rebuild_products: advice.rebuild_products,
            cost: advice.cost,
            shard_len: advice.shard_bytes,
            one_away_sent: advice.one_away_sent.unwrap_or(0.0),
            two_lost_sent: advice.two_lost_sent.unwrap_or(0.0),
            write_amplification: advice.write_amplification,
            read_amplification: advice.read_amplification,
            ceph_profile: (self.ceph_profile.as_ref())
                .map_or(ptr::null(), |text| text.as_ptr().cast()),
            is_sample: advice.is_sample.into(),
            plain_sent,
            lrc_sent,
        }
    }
}

/// Recommends one profile for the store that the query describes, and stores in `*out` a list that
/// starts with it. Release the list with regrow_advice_free. Unless the query asks for all unbeaten
/// profiles, a few alternatives follow by rising cost. Plain Reed-Solomon is always in the list.
///
/// The figures come from real plans, so the call may take seconds. The same query gets the same answer
/// within a release.
///
/// Fails with REGROW_BAD_PROFILE or REGROW_OVER_LIMIT if no code has that many shards, with
/// REGROW_INVALID_ARGUMENT if a field has no valid value, and with REGROW_OVER_LIMIT if a shard would
/// have over 2^48 bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_advice_recommend(
    ctx: *mut regrow_ctx,
    query: *const regrow_query,
    out: *mut *mut regrow_advice,
) -> regrow_status {
    call!(ctx, [out], |_| {
        // SAFETY: the query is as long as its `size` says.
        let query = unsafe { sized::read("query", query) }?.to_query()?;
        out.give(guarded(|| regrow_advice::new(&query))?)
    })
}

/// Why the list's first profile is recommended, in a few English sentences whose wording may change.
/// The string lasts as long as the list. It is empty if `advice` is NULL.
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
    // SAFETY: the caller gives up a handle from `regrow_advice_recommend`.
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
    call!(ctx, [advice, out], |_| {
        out.fill(Error::item("advised code", &advice.entries, index)?.info(advice.rivals))
    })
}
