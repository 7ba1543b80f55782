//! Plans: making them, and asking who reads and sends what.

use std::mem::{MaybeUninit, offset_of};

use super::argument::{Argument, Fixed, Handle, call};
use super::code::regrow_code;
use super::context::regrow_ctx;
use super::failure::{Failure, Name, Result, refuse_if};
use super::pointer::{Addresses, Array};
use super::site::REGROW_BEST_SITE;
use super::sized::{self, Extensible};
use super::status::regrow_status;
use super::strategy::REGROW_STRATEGY_ANY;
use super::{barrier, pointer};
use crate::api::Plan;
use crate::base::memory::check_room;
use crate::base::{MAX_SHARDS, Strategy};
use crate::plan::{Cost, Medium, Request, Window};

/// How to repair one pattern of losses. It is immutable, any number of threads may share it, it
/// serves any shard length, and it may outlive its code.
pub struct regrow_plan(pub(super) Plan);

impl Handle for regrow_plan {}

/// A flag for regrow_request: helpers can only send bytes as they are stored.
pub const REGROW_PLAN_TRANSFER_ONLY: u32 = 1u32;
/// A flag for regrow_request: all helpers send equally much, by padding or by plain decoding,
/// whichever is less.
pub const REGROW_PLAN_EQUAL_PAYLOADS: u32 = 2u32;

/// A flag for regrow_request: add a helper, so that regrow_plan_check covers every payload. Its
/// payload is traffic on top, and other helpers send more where the check needs it. If the cheapest
/// repair cannot be checked so, the plan is plain decoding from k+1 shards. If the request rules that
/// out too, planning fails with REGROW_UNRECOVERABLE.
pub const REGROW_PLAN_SPARE_HELPER: u32 = 4u32;

/// A flag for regrow_request: helpers read through any gap of up to 16 KiB, which on flash takes no
/// longer than a further read. That widens their ranges as `read_alignment` does, and is weighed in
/// the same way. A narrow window of a code with sub-chunks may then read most of the shard.
pub const REGROW_PLAN_ON_FLASH: u32 = 8u32;
/// The same for spinning disks, and gaps of up to 1 MiB. The REGROW_MEDIUM_ values are only for advice.
pub const REGROW_PLAN_ON_DISK: u32 = 16u32;
/// A flag for regrow_request: a degraded read sends the least, whatever its helpers must read for that.
/// Without this or costs, they read at most 1.5 times the least that they could.
pub const REGROW_PLAN_LEAST_TRAFFIC: u32 = 32u32;

/// Ample for the lists of a [`Request`].
const REQUEST_BYTES: usize = 32 << 10;

const KNOWN_FLAGS: u64 = (REGROW_PLAN_TRANSFER_ONLY
    | REGROW_PLAN_EQUAL_PAYLOADS
    | REGROW_PLAN_SPARE_HELPER
    | REGROW_PLAN_ON_FLASH
    | REGROW_PLAN_ON_DISK
    | REGROW_PLAN_LEAST_TRAFFIC) as u64;

pub(super) fn check_flags(name: impl Into<Name>, flags: u64, known: u64) -> Result<()> {
    match flags & !known {
        0 => Ok(()),
        unknown => Err(Failure::UnknownFlags {
            name: name.into(),
            unknown,
            known,
        }),
    }
}

pub(super) fn site_number(name: &'static str, number: u64) -> Result<u32> {
    number
        .try_into()
        .map_err(|_| Failure::UnknownValue { name, number })
}

/// At most [`MAX_SHARDS`] numbers of shards.
///
/// # Safety
///
/// If the list is not refused, it is readable while the iterator is in use.
pub(super) unsafe fn shard_list(
    name: &'static str,
    list: *const u32,
    count: usize,
) -> Result<impl Iterator<Item = usize>> {
    // SAFETY: the caller's promise.
    let list = unsafe { per_shard(name, list, count) }?;
    Ok(list.iter().map(|&shard| shard as usize))
}

/// At most [`MAX_SHARDS`] items.
///
/// # Safety
///
/// If the list is not refused, it is readable while the slice is in use.
unsafe fn per_shard<'a, T>(name: &'static str, list: *const T, count: usize) -> Result<&'a [T]> {
    if count > MAX_SHARDS {
        return Err(Failure::TooManyShards { name, count });
    }
    // SAFETY: the caller's promise.
    Ok(unsafe { Array::new(name, list, count)?.as_slice() })
}

/// What it costs to use one shard as a helper, in any unit. No price may be negative.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct regrow_cost {
    pub per_byte_sent: f64,
    pub per_byte_read: f64,
    /// For each range that it reads.
    pub per_seek: f64,
}

/// What to repair. Zero the struct, then set `size` and the fields that you need.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct regrow_request {
    /// The caller sets this to sizeof(regrow_request).
    pub size: usize,
    /// Shards to rebuild, each once, in any order. Outputs follow this order. NULL if there are none.
    pub lost: *const u32,
    pub lost_count: usize,
    /// Further shards that cannot help, at most 256. Naming a lost one is harmless.
    pub unavailable: *const u32,
    pub unavailable_count: usize,
    /// Any of the REGROW_PLAN_ flags, joined with `|`. Unknown flags are refused.
    pub flags: u64,
    /// REGROW_STRATEGY_ANY, or the only strategy to use, even if another would send less. If the
    /// code has no such repair for this request, the status is REGROW_UNRECOVERABLE.
    pub strategy: u64,
    /// NULL, or one for each shard. The planner then minimises their total for whole shards of about
    /// `cost_shard_len` bytes, over strategies and sets of helpers. The plan still serves any length.
    pub costs: *const regrow_cost,
    pub cost_count: usize,
    pub cost_shard_len: u64,
    /// Unless both are 0, only these sub-chunks of each lost shard are rebuilt, and only what they
    /// depend on is fetched. regrow_read_new works them out for a byte range.
    pub first_sub_chunk: u64,
    pub sub_chunk_count: u64,
    /// Unless 0 or 1, helpers read whole blocks of this many bytes, counted from the shard's start.
    /// Their ranges are widened to whole blocks, cut at the shard's end and merged. `read_bytes`,
    /// `range_count` and the costs count the widened ranges.
    ///
    /// Payloads stay the same, so `must_compute` is set wherever more is read than sent. With
    /// REGROW_PLAN_TRANSFER_ONLY, regrow_helper_compute then only drops bytes, and may run on any host.
    ///
    /// The choice of a plan weighs the widened reads at `cost_shard_len`, which may be set without
    /// costs. If that is 0, the plan is the one chosen without an alignment.
    pub read_alignment: u64,
    /// NULL, or the site of every shard, lost ones too, as any numbers but REGROW_BEST_SITE. See the section on sites.
    pub sites: *const u32,
    pub site_count: usize,
    /// With `sites`, the site that rebuilds: a shard's, a new one, or REGROW_BEST_SITE. 0 is a site.
    pub at: u64,
    /// NULL, or how busy each shard's helper is, in any unit: best, the bytes that this recovery has
    /// asked of it so far. Where others would cost no more, the plan does without the busiest. If the
    /// cheapest repair falls mostly on a few helpers, and those are well above the mean, the plan is
    /// plain decoding, which sends more. Costs or a strategy rule that out. Amending ignores this.
    pub busy: *const u64,
    pub busy_count: usize,
}

// SAFETY: it is `repr(C)`, starts with its size and holds only integers and raw pointers.
unsafe impl Extensible for regrow_request {
    const FIRST_BYTES: usize = offset_of!(Self, flags) + size_of::<u64>();
}

impl Argument<'_> for *const regrow_request {
    type Safe = Request;

    unsafe fn check(self, name: &'static str) -> Result<Request> {
        check_room(REQUEST_BYTES)?;
        // SAFETY: the request is as long as its `size` says, and its lists as its counts say.
        unsafe { sized::read(name, self)?.convert() }
    }
}

impl regrow_request {
    /// # Safety
    ///
    /// Each list that is not refused is readable.
    unsafe fn convert(self) -> Result<Request> {
        check_flags("request", self.flags, KNOWN_FLAGS)?;
        for (is_null, count, name, reason) in [
            (
                self.lost.is_null(),
                self.lost_count,
                "request->lost",
                "is set, but lost_count is 0",
            ),
            (
                self.costs.is_null(),
                self.cost_count,
                "request->costs",
                "is set, but cost_count is 0",
            ),
            (
                self.sites.is_null(),
                self.site_count,
                "request->sites",
                "is set, but site_count is 0",
            ),
            (
                self.busy.is_null(),
                self.busy_count,
                "request->busy",
                "is set, but busy_count is 0",
            ),
        ] {
            refuse_if(!is_null && count == 0, name, reason)?;
        }
        let has = |flag: u32| self.flags & u64::from(flag) != 0;
        // SAFETY: the caller's promise.
        let shards = |name, list, count| unsafe { shard_list(name, list, count) };
        let lost = shards("request->lost", self.lost, self.lost_count)?;
        let unavailable = shards(
            "request->unavailable",
            self.unavailable,
            self.unavailable_count,
        )?;
        let mut request = Request::new(lost)
            .unavailable(unavailable)
            .transfer_only(has(REGROW_PLAN_TRANSFER_ONLY))
            .equal_payloads(has(REGROW_PLAN_EQUAL_PAYLOADS))
            .spare_helper(has(REGROW_PLAN_SPARE_HELPER))
            .least_traffic(has(REGROW_PLAN_LEAST_TRAFFIC))
            .read_alignment(self.read_alignment);
        let media = [has(REGROW_PLAN_ON_FLASH), has(REGROW_PLAN_ON_DISK)];
        refuse_if(
            media == [true; 2],
            "request->flags",
            "names both flash and disks as the medium",
        )?;
        if media != [false; 2] {
            request = request.medium(if media[0] {
                Medium::Flash
            } else {
                Medium::Disk
            });
        }
        // SAFETY: the caller's promise.
        let (costs, sites, busy) = unsafe {
            (
                per_shard("request->costs", self.costs, self.cost_count)?,
                per_shard("request->sites", self.sites, self.site_count)?,
                per_shard("request->busy", self.busy, self.busy_count)?,
            )
        };
        if !busy.is_empty() {
            request = request.busy(busy.iter().copied());
        }
        let reason = "has REGROW_BEST_SITE as a shard's site, but that is only for `at`";
        refuse_if(sites.contains(&REGROW_BEST_SITE), "request->sites", reason)?;
        if !sites.is_empty() {
            request = request.sites(sites.iter().copied());
        }
        let at = site_number("request->at", self.at)?;
        if at != REGROW_BEST_SITE && (at != 0 || !sites.is_empty()) {
            request = request.at(at);
        }
        if !costs.is_empty() {
            let cost = |cost: &regrow_cost| Cost {
                per_byte_sent: cost.per_byte_sent,
                per_byte_read: cost.per_byte_read,
                per_seek: cost.per_seek,
            };
            request = request.costs(costs.iter().map(cost), self.cost_shard_len);
        } else if (self.read_alignment > 1 || media != [false; 2]) && self.cost_shard_len > 0 {
            request = request.cost_shard_bytes(self.cost_shard_len);
        }
        let (first, count) = (self.first_sub_chunk, self.sub_chunk_count);
        if (first, count) != (0, 0) {
            request = request.sub_chunks(first..first.saturating_add(count));
        }
        let number = self.strategy;
        if number == u64::from(REGROW_STRATEGY_ANY) {
            return Ok(request);
        }
        let strategy = u32::try_from(number).ok().and_then(Strategy::from_number);
        Ok(request.strategy(strategy.ok_or(Failure::UnknownValue {
            name: "request->strategy",
            number,
        })?))
    }
}

/// As a window's `width`: up to the end of each sub-chunk.
pub const REGROW_TO_END: u64 = u64::MAX;

/// The part of a stripe that a repair works on: bytes [offset, offset + width) of every sub-chunk.
/// {n, 0, REGROW_TO_END} is the whole of a shard of n bytes. A window that passes a sub-chunk's
/// end is refused, and so is an empty window of a shard that is not empty. A window's pieces, joined,
/// are a smaller shard of the same code, so a repair can stream in as little memory as you like.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct regrow_window {
    /// The length of a whole shard: a multiple of the code's `sub_chunks`.
    pub shard_len: u64,
    pub offset: u64,
    pub width: u64,
}

impl Fixed for regrow_window {}

impl Argument<'_> for *const regrow_window {
    type Safe = Window;

    #[inline]
    unsafe fn check(self, name: &'static str) -> Result<Window> {
        const { assert!(REGROW_TO_END == Window::TO_END) };
        // SAFETY: the caller's promise.
        let window = unsafe { pointer::borrow(name, self) }?;
        Ok(Window::new(window.shard_len, window.offset, window.width))
    }
}

/// One helper's part in the repair of a window.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct regrow_helper_info {
    /// The caller sets this to sizeof(regrow_helper_info).
    pub size: usize,
    /// The shard that this helper holds.
    pub shard: u32,
    /// 0: the bytes read are the payload. 1: pass them through regrow_helper_compute or, if the shard's
    /// site must combine, regrow_site_compute.
    pub must_compute: u32,
    /// How many ranges regrow_plan_ranges gives for this helper.
    pub range_count: u64,
    /// The sum of those ranges' lengths.
    pub read_bytes: u64,
    /// The length of the payload.
    pub send_bytes: u64,
    /// 1 if the plan's check leaves this payload out, so that regrow_plan_check refuses to run. Only a
    /// plan that an earlier release exported can have such a helper.
    pub unchecked: u64,
    /// The shard's site. Without sites, it is the shard's number.
    pub site: u64,
    /// Where the payload starts within that of its site. It is empty if others take the shard in.
    pub site_offset: u64,
}

// SAFETY: it is `repr(C)`, starts with its size and holds only integers.
unsafe impl Extensible for regrow_helper_info {
    const FIRST_BYTES: usize = offset_of!(Self, send_bytes) + size_of::<u64>();
}

/// Bytes [offset, offset + len) of a shard.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct regrow_range {
    pub offset: u64,
    pub len: u64,
}

/// Plans a repair and stores the plan in `*out`. Release it with regrow_plan_free. All the algebra
/// happens here, so make one plan for each pattern of losses and use it for every stripe.
///
/// Of the schemes that the library finds with bounded work, this is the one that costs least, or
/// without costs the one that sends the fewest bytes. That is never more than k shards, but for the
/// rounding of a short tail, a spare helper, or a strategy that was asked for. It may read more from
/// disk than that; REGROW_PLAN_TRANSFER_ONLY plans never do. If nothing is lost, it has no helpers.
///
/// Within a release, a request always gives the same plan. Marking all shards that it does not use as
/// unavailable gives that plan too, unless the request has `sites` or `busy`. Another release may choose better: see regrow_plan_id.
///
/// Fails with REGROW_UNRECOVERABLE, REGROW_OVER_LIMIT or REGROW_NO_MEMORY.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_plan_new(
    ctx: *mut regrow_ctx,
    code: *const regrow_code,
    request: *const regrow_request,
    out: *mut *mut regrow_plan,
) -> regrow_status {
    call!(ctx, [code, request, out], |_| {
        out.give(regrow_plan(code.0.plan(&request)?))
    })
}

/// Releases a plan that no call is using. NULL is allowed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_plan_free(plan: *mut regrow_plan) {
    // SAFETY: the caller gives up a handle from `regrow_plan_new`.
    barrier::value_or((), || unsafe { pointer::free_handle(plan) });
}

/// A hash of the code, the lost shards and what each helper sends. Hosts that each made the plan
/// compare ids to know that their payloads fit together. It is 0 if `plan` is NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_plan_id(plan: *const regrow_plan) -> u64 {
    // SAFETY: the caller passes NULL or a live plan.
    barrier::value_or(0, || Ok(unsafe { pointer::borrow("plan", plan) }?.0.id()))
}

/// How many shards help in the repair. It is 0 if `plan` is NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_plan_helper_count(plan: *const regrow_plan) -> usize {
    barrier::value_or(0, || {
        // SAFETY: the caller passes NULL or a live plan.
        Ok(unsafe { pointer::borrow("plan", plan) }?.0.helper_count())
    })
}

/// Describes helper number `index`, which is less than regrow_plan_helper_count, in `*out`, whose
/// `size` the caller has set. It allocates nothing.
///
/// Fails with REGROW_BAD_LENGTH if the window does not fit the code.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_plan_helper(
    ctx: *mut regrow_ctx,
    plan: *const regrow_plan,
    index: usize,
    window: *const regrow_window,
    out: *mut regrow_helper_info,
) -> regrow_status {
    call!(ctx, [plan, window, out], |_| {
        let helper = plan.0.helper(index, window)?;
        out.fill(regrow_helper_info {
            size: size_of::<regrow_helper_info>(),
            shard: helper.shard as u32,
            must_compute: helper.must_compute.into(),
            range_count: helper.range_count,
            read_bytes: helper.read_bytes,
            send_bytes: helper.send_bytes,
            unchecked: helper.unchecked.into(),
            site: helper.site.into(),
            site_offset: helper.site_offset,
        })
    })
}

/// Lists byte ranges of `shard`, ascending and with neighbours merged: what a helper reads, or
/// where a lost shard's output belongs. Any other shard of the code has none.
///
/// Sets `*total` to their number, and writes up to `capacity` of them to `out`, starting with
/// number `first`; from `*total` onwards there are none to write. To count them, pass NULL and 0
/// as `out` and `capacity`. It allocates nothing.
///
/// Fails with REGROW_BAD_LENGTH if the window does not fit the code.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_plan_ranges(
    ctx: *mut regrow_ctx,
    plan: *const regrow_plan,
    shard: u32,
    window: *const regrow_window,
    first: usize,
    out: *mut regrow_range,
    capacity: usize,
    total: *mut usize,
) -> regrow_status {
    call!(ctx, [plan, window], |_| {
        let ranges = plan.0.ranges(shard as usize, window)?;
        // SAFETY: `out` has room for `capacity` ranges, and `total` for a count.
        unsafe { write_ranges(ranges, first, out, capacity, total) }
    })
}

/// # Safety
///
/// As the header's rules have it for `out` and `total`.
pub(super) unsafe fn write_ranges(
    ranges: impl ExactSizeIterator<Item = std::ops::Range<u64>>,
    first: usize,
    out: *mut regrow_range,
    capacity: usize,
    total: *mut usize,
) -> Result<()> {
    let out = Array::new("out", out.cast::<MaybeUninit<regrow_range>>(), capacity)?;
    pointer::apart(("out", out.span()), ("total", Addresses::of(total)))?;
    // SAFETY: the caller's promise, and the two outputs are apart.
    unsafe {
        pointer::out("total", total)?.write(ranges.len());
        for (slot, range) in out.as_mut_slice().iter_mut().zip(ranges.skip(first)) {
            slot.write(regrow_range {
                offset: range.start,
                len: range.end - range.start,
            });
        }
    }
    Ok(())
}
