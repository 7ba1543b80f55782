//! Sequences of C calls, with valid pointers and any counts, lengths, windows, flags and struct
//! sizes, never give REGROW_INTERNAL. Every buffer is a heap block of exactly the length that is
//! claimed for it, so AddressSanitizer sees any access past one.
#![no_main]

use std::cell::{Cell, OnceCell};
use std::ffi::{CStr, CString};
use std::ptr::null_mut;

use libfuzzer_sys::fuzz_target;
use regrow::ffi::*;
use regrow::{Code, Request};
use regrow_fuzz::{Choices, PROFILES, dealt};

type Ctx = *mut regrow_ctx;
type CodeHandle = *mut regrow_code;
type PlanHandle = *mut regrow_plan;

const MAX_BUFFER_BYTES: u64 = 1 << 16;

thread_local! {
    /// The code of each profile, since making one takes longer than most sequences of calls.
    static CODES: [Cell<CodeHandle>; PROFILES.len()] = Default::default();
    /// Exported plans of each, without sites and with. Planning takes longer still, so few inputs get to do it.
    static EXPORTS: [[OnceCell<Vec<u8>>; 2]; PROFILES.len()] = Default::default();
}

#[track_caller]
fn succeeded(status: i32) -> bool {
    assert!(
        (REGROW_BAD_DATA..=REGROW_OK).contains(&status) && status != REGROW_INTERNAL,
        "status {status}"
    );
    status == 0
}

/// A struct that starts with its size, as a careful caller hands it over to be filled.
fn blank<T>() -> T {
    let mut value = std::mem::MaybeUninit::<T>::zeroed();
    // SAFETY: these structs hold only numbers and raw pointers, and the first is the size.
    unsafe {
        value.as_mut_ptr().cast::<usize>().write(size_of::<T>());
        value.assume_init()
    }
}

fn as_input(regrow_out { ptr, len }: regrow_out) -> regrow_in {
    regrow_in { ptr, len }
}

/// Makes arguments that are usually right, and owns their memory.
struct Caller<'a> {
    choices: Choices<'a>,
    words: Vec<Vec<u64>>,
    bytes: Vec<Vec<u8>>,
}

impl Caller<'_> {
    fn near(&mut self, right: u64) -> u64 {
        self.choices.near(right)
    }

    fn below(&mut self, count: u64) -> u64 {
        let right = self.choices.below(count.clamp(1, 256) as usize);
        self.near(right as u64)
    }

    /// A struct or an array of them, from its 64-bit words, so that a field can hold anything.
    fn words<T>(&mut self, words: impl Into<Vec<u64>>) -> *mut T {
        self.words.push(words.into());
        self.words.last_mut().unwrap().as_mut_ptr().cast()
    }

    /// A struct that starts with its size, which may be too short or too long for its fields.
    fn sized<T>(&mut self, fields: &[u64]) -> *mut T {
        let size = self.near(8 + 8 * fields.len() as u64).min(1024);
        let mut words = [&[size], fields].concat();
        words.resize(size.div_ceil(8).max(1) as usize, self.near(0));
        self.words(&words[..])
    }

    /// As [`sized`](Self::sized), for a call to fill.
    fn room<T>(&mut self) -> *mut T {
        self.sized(&vec![0; size_of::<T>() / 8 - 1])
    }

    fn range(&mut self, shard_len: u64) -> regrow_range {
        let offset = self.below(shard_len);
        let len = self.below(shard_len.wrapping_sub(offset));
        regrow_range { offset, len }
    }

    fn input(&mut self, len: u64) -> regrow_in {
        as_input(self.buffer(len))
    }

    fn buffer(&mut self, len: u64) -> regrow_out {
        let len = self.near(len).min(MAX_BUFFER_BYTES) as usize;
        self.bytes.push(vec![self.bytes.len() as u8; len]);
        let ptr = self.bytes.last_mut().unwrap().as_mut_ptr();
        regrow_out { ptr, len }
    }

    fn buffers<T>(&mut self, lens: &[u64]) -> (*mut T, usize) {
        let count = self.near(lens.len() as u64).min(300) as usize;
        let entry = |index| {
            let regrow_out { ptr, len } = self.buffer(lens.get(index).copied().unwrap_or(0));
            [ptr as u64, len as u64]
        };
        let words: Vec<u64> = (0..count).flat_map(entry).collect();
        (self.words(words), count)
    }

    /// An array of shard numbers, and its length.
    fn shards(&mut self, shards: u64) -> [u64; 2] {
        let count = self.below(3).min(300);
        let pair = |_| self.below(shards) & 0xffff_ffff | self.below(shards) << 32;
        let words: Vec<u64> = (0..count.div_ceil(2)).map(pair).collect();
        [self.words::<u32>(words) as u64, count]
    }

    /// NULL, or an array with a number for each shard, `in_word` to a word. Then its length.
    fn per_shard(&mut self, shards: u64, bound: u64, in_word: u64) -> [u64; 2] {
        if self.choices.below(2) == 0 {
            return [0, 0];
        }
        let count = self.near(shards).min(300);
        let word = |_| (0..in_word).fold(0, |word, _| word << 32 | self.below(bound));
        let words: Vec<u64> = (0..count.div_ceil(in_word)).map(word).collect();
        [self.words::<u64>(words) as u64, count]
    }

    fn request(&mut self, stripe: Stripe) -> *const regrow_request {
        let shards = stripe.k + stripe.m;
        let (lost, unavailable) = (self.shards(shards), self.shards(shards));
        let (flags, strategy) = (self.below(64), self.near(0));
        let cost_count = [0, 0, 0, self.near(shards).min(300)][self.choices.below(4)];
        let prices = [
            1.0,
            0.0,
            7.5,
            1e3,
            1e-320,
            f64::MAX,
            -1.0,
            f64::NAN,
            f64::INFINITY,
        ];
        let price = |_| prices[self.below(4) as usize % prices.len()].to_bits();
        let costs: Vec<u64> = (0..3 * cost_count).map(price).collect();
        let costs = [
            self.words::<regrow_cost>(costs) as u64 * u64::from(cost_count > 0),
            cost_count,
        ];
        let part = [[0, 0], [self.below(stripe.sub_chunks), self.below(3)]][self.choices.below(2)];
        let len = self.near(stripe.len);
        let (alignment, sites) = (self.near(0), self.per_shard(shards, 4, 2));
        let at = [0, self.below(5), REGROW_BEST_SITE.into()][self.choices.below(3)];
        let busy = self.per_shard(shards, 256, 1);
        self.sized(
            &[
                &lost[..],
                &unavailable,
                &[flags, strategy],
                &costs,
                &[len],
                &part,
                &[alignment],
                &sites,
                &[at],
                &busy,
            ]
            .concat(),
        )
    }
}

#[derive(Clone, Copy)]
struct Stripe {
    k: u64,
    m: u64,
    sub_chunks: u64,
    len: u64,
}

/// One call on a code.
unsafe fn use_code(c: &mut Caller, ctx: Ctx, code: CodeHandle, stripe: Stripe) {
    let Stripe { k, m, len, .. } = stripe;
    let (mut total, range) = (
        0,
        regrow_range {
            offset: c.below(len),
            len: c.below(len),
        },
    );
    let absent = c.choices.byte();
    let lens = |is_absent| {
        Vec::from_iter(
            (0..k + m).map(|shard| len * u64::from((absent >> (shard % 8) & 1 == 1) == is_absent)),
        )
    };
    unsafe {
        match c.choices.below(5) {
            0 => {
                let (data, parity) = (
                    c.buffers(&vec![len; k as usize]),
                    c.buffers(&vec![len; m as usize]),
                );
                succeeded(regrow_encode(ctx, code, data.0, data.1, parity.0, parity.1));
            }
            1 => {
                let (have, want) = (c.buffers(&lens(false)), c.buffers(&lens(true)));
                succeeded(regrow_decode(ctx, code, have.0, want.0, have.1.min(want.1)));
            }
            2 => {
                let have = c.buffers(&lens(false));
                succeeded(regrow_verify(ctx, code, have.0, have.1, c.room()));
            }
            3 => _ = succeeded(regrow_code_get_info(ctx, code, c.room())),
            _ => {
                let (mut update, written) = (null_mut(), range.len);
                if succeeded(regrow_update_new(
                    ctx,
                    code,
                    c.below(k) as u32,
                    c.near(len),
                    range,
                    &mut update,
                )) {
                    let changed = |shard| {
                        let (mut out, shard) = ([[0u64; 2]; 64], c.near(shard) as u32);
                        succeeded(regrow_update_ranges(
                            ctx,
                            update,
                            shard,
                            c.near(0) as usize,
                            out.as_mut_ptr().cast(),
                            64,
                            &mut total,
                        ));
                        out.iter().map(|range| range[1]).sum()
                    };
                    let lens: Vec<u64> = (k..k + m).map(changed).collect();
                    let parity = c.buffers(&lens);
                    succeeded(regrow_update_apply(
                        ctx,
                        update,
                        c.input(written),
                        c.input(written),
                        parity.0,
                        parity.1,
                    ));
                    regrow_update_free(update);
                }
            }
        }
    }
}

/// One use of a plan, which an import may replace.
unsafe fn use_plan(c: &mut Caller, ctx: Ctx, handle: &mut PlanHandle, stripe: Stripe) {
    let (plan, width) = (*handle, stripe.len / stripe.sub_chunks);
    let offset = c.below(width);
    let window = [
        c.near(stripe.len),
        offset,
        c.near(width.wrapping_sub(offset)),
    ];
    let window: *const regrow_window = c.words(window);
    unsafe {
        let mut info = blank();
        succeeded(regrow_plan_get_info(ctx, plan, window, &mut info));
        let (outputs, sum_bytes) = (
            vec![info.output_bytes; info.lost_count as usize],
            info.sum_bytes,
        );
        let describe = |index| {
            let mut helper = blank();
            succeeded(regrow_plan_helper(ctx, plan, index, window, &mut helper));
            (helper.shard, helper.read_bytes, helper.send_bytes)
        };
        let helpers: Vec<_> = (0..regrow_plan_helper_count(plan)).map(describe).collect();
        let kept = |index| {
            let (index, mut bytes) = (c.near(index as u64) as usize, 0);
            succeeded(regrow_plan_kept(
                ctx, plan, index, window, &mut 0, &mut bytes,
            ));
            bytes
        };
        let mut sent: Vec<u64> = (0..regrow_plan_kept_count(plan)).map(kept).collect();
        sent.extend(helpers.iter().map(|helper| helper.2));
        let index = c.below(helpers.len() as u64) as usize;
        let (shard, read, send) = helpers.get(index).copied().unwrap_or_default();
        let shard = c.near(shard.into()) as u32;
        match c.choices.below(7) {
            0 => {
                succeeded(regrow_plan_get_info(ctx, plan, window, c.room()));
                succeeded(regrow_plan_helper(ctx, plan, index, window, c.room()));
                succeeded(regrow_plan_lost(ctx, plan, index, &mut 0));
                let capacity = c.choices.below(8);
                let out = c.words(vec![0; 2 * capacity]);
                succeeded(regrow_plan_ranges(
                    ctx,
                    plan,
                    shard,
                    window,
                    c.below(4) as usize,
                    out,
                    capacity,
                    &mut 0,
                ));
            }
            1 => {
                _ = succeeded(regrow_helper_compute(
                    ctx,
                    plan,
                    shard,
                    window,
                    c.input(read),
                    c.buffer(send),
                ))
            }
            2 | 3 => {
                let (payloads, lost) = (c.buffers(&sent), c.buffers(&outputs));
                succeeded(regrow_rebuild(
                    ctx, plan, window, payloads.0, payloads.1, lost.0, lost.1,
                ));
                succeeded(regrow_plan_check(
                    ctx, plan, window, payloads.0, payloads.1, &mut 0,
                ));
            }
            4 => {
                let sums = [c.buffer(sum_bytes), c.buffer(sum_bytes)];
                let sum = |index: u64| sums[index as usize % 2];
                succeeded(regrow_sum_start(ctx, plan, window, sum(0)));
                succeeded(regrow_sum_start(ctx, plan, window, sum(1)));
                for (shard, _, send) in helpers {
                    succeeded(regrow_sum_add(
                        ctx,
                        plan,
                        window,
                        c.near(shard.into()) as u32,
                        c.input(send),
                        sum(c.below(2)),
                    ));
                }
                let (other, whole) = (as_input(sum(c.near(1))), as_input(sum(0)));
                succeeded(regrow_sum_merge(ctx, plan, window, other, sum(0)));
                let lost = c.buffers(&outputs);
                succeeded(regrow_sum_finish(ctx, plan, window, whole, lost.0, lost.1));
            }
            5 => {
                let (index, mut site) = (
                    c.below(regrow_plan_site_count(plan) as u64) as usize,
                    blank(),
                );
                succeeded(regrow_plan_site(ctx, plan, index, window, c.room()));
                succeeded(regrow_plan_site(ctx, plan, index, window, &mut site));
                let mut lens = vec![0; info.shard_count as usize];
                for (shard, read, _) in helpers.into_iter().filter(|it| it.1 > 0) {
                    lens[shard as usize] = read;
                }
                let (reads, number) = (c.buffers(&lens), c.near(site.site.into()) as u32);
                let payload = c.buffer(site.totals.send_bytes);
                succeeded(regrow_site_compute(
                    ctx, plan, number, window, reads.0, reads.1, payload,
                ));
            }
            _ => {
                let (is_part, mut len, mut imported) = (c.choices.below(2) == 1, 0, null_mut());
                let export = |out, len: &mut usize| match is_part {
                    true => succeeded(regrow_plan_export_helper(ctx, plan, shard, out, len)),
                    false => succeeded(regrow_plan_export(ctx, plan, out, len)),
                };
                export(std::mem::zeroed(), &mut len);
                let out = c.buffer(len as u64);
                export(out, &mut len);
                if succeeded(regrow_plan_import(ctx, as_input(out), &mut imported)) {
                    regrow_plan_free(std::mem::replace(handle, imported));
                }
            }
        }
    }
}

/// Replaces a plan for shard 1 with one that keeps some of its payloads.
unsafe fn amend(c: &mut Caller, ctx: Ctx, code: CodeHandle, plan: &mut PlanHandle, stripe: Stripe) {
    let (shards, chosen, mut made) = (stripe.k + stripe.m, c.choices.byte(), null_mut());
    let has_arrived = |shard: &u64| *shard != 1 && chosen >> (shard % 8) & 1 == 1;
    let arrived = (0..shards).filter(has_arrived);
    let arrived: Vec<u32> = arrived.map(|shard| c.near(shard) as u32).collect();
    let (lost, failed) = (c.words::<u32>([1]) as u64, c.shards(shards));
    let request = match c.choices.below(4) {
        0 => c.request(stripe),
        flags => c.sized(&[lost, 1, failed[0], failed[1], flags as u64 - 1]),
    };
    unsafe {
        if succeeded(regrow_plan_amend(
            ctx,
            code,
            *plan,
            arrived.as_ptr(),
            arrived.len(),
            request,
            &mut made,
        )) {
            regrow_plan_free(std::mem::replace(plan, made));
        }
    }
}

/// Makes a degraded read twice with one cache, and rebuilds it.
unsafe fn use_read(c: &mut Caller, ctx: Ctx, code: CodeHandle, stripe: Stripe) {
    let (mut cache, mut read, request) = (null_mut(), null_mut(), c.request(stripe));
    unsafe {
        if c.choices.below(4) > 0 {
            succeeded(regrow_cache_new(ctx, c.near(40_000), &mut cache));
        }
        for _ in 0..2 {
            regrow_read_free(std::mem::replace(&mut read, null_mut()));
            let (range, len) = (c.range(stripe.len), c.near(stripe.len));
            succeeded(regrow_read_new(
                ctx, code, cache, request, len, range, &mut read,
            ));
        }
        succeeded(regrow_cache_get_info(ctx, cache, c.room()));
        regrow_cache_free(cache);

        let (mut info, mut sent) = (blank(), Vec::new());
        succeeded(regrow_read_get_info(ctx, read, c.room()));
        succeeded(regrow_read_get_info(ctx, read, &mut info));
        for part in 0..info.part_count.into() {
            let (window, mut plan) = (c.words([0; 3]), null_mut());
            succeeded(regrow_read_part(
                ctx,
                read,
                c.near(part) as usize,
                window,
                &mut plan,
            ));
            for index in 0..regrow_plan_helper_count(plan) {
                let mut helper = blank();
                assert!(succeeded(regrow_plan_helper(
                    ctx,
                    plan,
                    index,
                    window,
                    &mut helper
                )));
                sent.push(helper.send_bytes);
            }
            regrow_plan_free(plan);
        }
        let (payloads, lost) = (
            c.buffers(&sent),
            c.buffers(&vec![info.output_bytes; info.lost_count as usize]),
        );
        succeeded(regrow_read_rebuild(
            ctx, read, payloads.0, payloads.1, lost.0, lost.1,
        ));
        regrow_read_free(read);
    }
}

/// Asks for advice, and reads some of it. Advice plans every repair of every code that fits, so
/// the sizes are either tiny or out of range.
unsafe fn use_advice(c: &mut Caller, ctx: Ctx) {
    let mut count = || match c.below(4) & 0xffff_ffff {
        count @ (0..4 | 257..) => count,
        _ => 0,
    };
    let sizes = count() | count() << 32;
    let least_read = c.near(1);
    let len = (1 + c.below(9) % 9).saturating_mul(least_read.max(1));
    let all_unbeaten = c.choices.below(2) as u64 * u64::from(REGROW_ADVICE_ALL_UNBEATEN);
    let (flags, mut advice) = (c.below(2) | all_unbeaten, null_mut());
    let shares = [0.0, -1.0, 0.5, 1.0, 2.0, f64::NAN];
    let (object_len, away) = (
        c.near(0).min(9),
        shares[c.choices.below(shares.len())].to_bits(),
    );
    let (store, patterns) = (c.below(2) & 0xffff_ffff | c.below(2) << 32, c.below(3) % 4);
    let sites = c.below(4);
    let query = c.sized(&[
        sizes, len, least_read, flags, object_len, away, store, patterns, sites,
    ]);
    unsafe {
        succeeded(regrow_advice_recommend(ctx, query, &mut advice));
        CStr::from_ptr(regrow_advice_reason(advice))
            .to_str()
            .unwrap();
        let index = c.below(regrow_advice_count(advice) as u64) as usize;
        let info = c.room();
        if succeeded(regrow_advice_get(ctx, advice, index, info)) {
            let profile = CStr::from_ptr((&raw const (*info).profile).read());
            assert!(!profile.to_str().unwrap().is_empty());
        }
        regrow_advice_free(advice);
    }
}

fuzz_target!(|bytes: &[u8]| {
    let c = &mut Caller {
        choices: Choices(bytes),
        words: Vec::new(),
        bytes: Vec::new(),
    };
    let index = 1 + c.choices.below(PROFILES.len() - 1);
    let profile = CString::new(PROFILES[index]).unwrap();
    let (mut ctx, mut code, mut plan, mut info) = (null_mut(), null_mut(), null_mut(), blank());
    // SAFETY: each pointer is NULL, a live handle, or memory of the stated length that `c` keeps.
    unsafe {
        assert!(c.choices.below(4) == 0 || succeeded(regrow_ctx_new(&mut ctx)));
        let is_fresh = c.choices.byte() >= 240;
        if !is_fresh {
            code = CODES.with(|codes| codes[index].get());
        }
        assert!(!code.is_null() || succeeded(regrow_code_new(ctx, profile.as_ptr(), &mut code)));
        assert!(succeeded(regrow_code_get_info(ctx, code, &mut info)));
        let (k, m, sub_chunks) = (
            info.data_shards.into(),
            info.parity_shards.into(),
            info.sub_chunks,
        );
        if c.choices.byte() == 255 {
            use_advice(c, ctx);
        }
        let mut may_plan = c.choices.byte() >= 240;
        let layout = c.choices.below(2);
        EXPORTS.with(|exports| {
            let bytes = exports[index][layout].get_or_init(|| {
                let code = Code::new(PROFILES[index]).unwrap();
                let requests = [Request::new([1]), dealt(&code, Request::new([1]), 3)];
                code.plan(&requests[layout]).unwrap().export().unwrap()
            });
            let bytes = regrow_in {
                ptr: bytes.as_ptr(),
                len: bytes.len(),
            };
            assert!(succeeded(regrow_plan_import(ctx, bytes, &mut plan)));
        });
        for _ in 0..16 {
            let stripe = Stripe {
                k,
                m,
                sub_chunks,
                len: sub_chunks * u64::from(c.choices.byte()),
            };
            match c.choices.below(6) {
                _ if c.choices.0.is_empty() => break,
                0 | 1 => use_code(c, ctx, code, stripe),
                2 if std::mem::take(&mut may_plan) => {
                    let mut made = null_mut();
                    if succeeded(regrow_plan_new(ctx, code, c.request(stripe), &mut made)) {
                        regrow_plan_free(std::mem::replace(&mut plan, made));
                    }
                }
                3 if std::mem::take(&mut may_plan) => use_read(c, ctx, code, stripe),
                4 if std::mem::take(&mut may_plan) => amend(c, ctx, code, &mut plan, stripe),
                _ => use_plan(c, ctx, &mut plan, stripe),
            }
            CStr::from_ptr(regrow_ctx_error(ctx)).to_str().unwrap();
        }
        match is_fresh {
            true => regrow_code_free(code),
            false => CODES.with(|codes| codes[index].set(code)),
        }
        regrow_plan_free(plan);
        regrow_ctx_free(ctx);
    }
});
