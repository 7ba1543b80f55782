//! The C calls on tiny inputs, with every output uninitialised, for a checker to watch.
//!
//!     REGROW_TUNING=kernel=portable MIRIFLAGS=-Zmiri-env-forward=REGROW_TUNING cargo +nightly miri test --test miri
//!
//! Each output is compared afterwards, so Miri or Valgrind sees any byte that was left unwritten or
//! was made from what the buffer held before.

#![allow(unsafe_code)]

use std::ffi::{CStr, c_char, c_void};
use std::mem::MaybeUninit;
use std::ptr::{null, null_mut};

use regrow as _;

type Handle = *mut c_void;

#[repr(C)]
struct In(*const u8, usize);
#[repr(C)]
struct Out(*mut u8, usize);
/// The shard's length, an offset and a width.
#[repr(C)]
struct Window(u64, u64, u64);
#[repr(C)]
#[derive(Clone, Copy)]
struct Range(u64, u64);

#[repr(C)]
struct Request {
    size: usize,
    lost: *const u32,
    lost_count: usize,
    unavailable: *const u32,
    unavailable_count: usize,
    flags: u64,
    strategy: u64,
    costs: *const c_void,
    cost_count: usize,
    cost_shard_len: u64,
    first_sub_chunk: u64,
    sub_chunk_count: u64,
}

#[repr(C)]
#[derive(Default)]
struct HelperInfo {
    size: usize,
    shard: u32,
    must_compute: u32,
    range_count: u64,
    read_bytes: u64,
    send_bytes: u64,
}

#[repr(C)]
#[derive(Default)]
struct PlanInfo {
    size: usize,
    counts: [u32; 4],
    sub_chunks: u64,
    output_bytes: u64,
    sum_bytes: u64,
    cut_set_bytes: u64,
    totals: [u64; 10],
}

#[repr(C)]
struct Verdict {
    size: usize,
    consistent: MaybeUninit<u32>,
    corrupt_count: MaybeUninit<u32>,
    corrupt: [MaybeUninit<u32>; 128],
}

#[rustfmt::skip]
unsafe extern "C" {
    fn regrow_ctx_new(out: *mut Handle) -> i32;
    fn regrow_ctx_free(ctx: Handle);
    fn regrow_code_new(ctx: Handle, profile: *const c_char, out: *mut Handle) -> i32;
    fn regrow_code_free(code: Handle);
    fn regrow_encode(ctx: Handle, code: Handle, data: *const In, k: usize, parity: *const Out, m: usize) -> i32;
    fn regrow_decode(ctx: Handle, code: Handle, have: *const In, want: *const Out, n: usize) -> i32;
    fn regrow_verify(ctx: Handle, code: Handle, have: *const In, n: usize, out: *mut Verdict) -> i32;
    fn regrow_plan_new(ctx: Handle, code: Handle, request: *const Request, out: *mut Handle) -> i32;
    fn regrow_plan_free(plan: Handle);
    fn regrow_plan_helper_count(plan: Handle) -> usize;
    fn regrow_plan_helper(ctx: Handle, plan: Handle, index: usize, window: *const Window, out: *mut HelperInfo) -> i32;
    fn regrow_plan_get_info(ctx: Handle, plan: Handle, window: *const Window, out: *mut PlanInfo) -> i32;
    fn regrow_plan_ranges(ctx: Handle, plan: Handle, shard: u32, window: *const Window, first: usize, out: *mut Range, capacity: usize, total: *mut usize) -> i32;
    fn regrow_helper_compute(ctx: Handle, plan: Handle, shard: u32, window: *const Window, read: In, payload: Out) -> i32;
    fn regrow_rebuild(ctx: Handle, plan: Handle, window: *const Window, payloads: *const In, helpers: usize, lost: *const Out, lost_count: usize) -> i32;
    fn regrow_sum_start(ctx: Handle, plan: Handle, window: *const Window, sum: Out) -> i32;
    fn regrow_sum_add(ctx: Handle, plan: Handle, window: *const Window, shard: u32, payload: In, sum: Out) -> i32;
    fn regrow_sum_merge(ctx: Handle, plan: Handle, window: *const Window, other: In, sum: Out) -> i32;
    fn regrow_sum_finish(ctx: Handle, plan: Handle, window: *const Window, sum: In, lost: *const Out, lost_count: usize) -> i32;
    fn regrow_update_new(ctx: Handle, code: Handle, shard: u32, shard_len: u64, range: Range, out: *mut Handle) -> i32;
    fn regrow_update_free(update: Handle);
    fn regrow_update_apply(ctx: Handle, update: Handle, old: In, new: In, parity: *const Out, m: usize) -> i32;
}

macro_rules! ok {
    ($call:expr) => {
        // SAFETY: the handles are live, and the buffers outlive the call and do not overlap.
        assert_eq!(unsafe { $call }, 0, stringify!($call))
    };
}

fn input(bytes: &[u8]) -> In {
    In(bytes.as_ptr(), bytes.len())
}

fn inputs(buffers: &[Vec<u8>]) -> Vec<In> {
    buffers.iter().map(|bytes| input(bytes)).collect()
}

fn in_place(bytes: &mut [u8]) -> Out {
    Out(bytes.as_mut_ptr(), bytes.len())
}

/// Has `fill` write uninitialised buffers of these lengths.
fn written(lengths: &[usize], fill: impl FnOnce(Vec<Out>)) -> Vec<Vec<u8>> {
    let mut buffers: Vec<Box<[MaybeUninit<u8>]>> = lengths
        .iter()
        .map(|&bytes| Box::new_uninit_slice(bytes))
        .collect();
    let out = |buffer: &mut Box<[MaybeUninit<u8>]>| Out(buffer.as_mut_ptr().cast(), buffer.len());
    fill(buffers.iter_mut().map(out).collect());
    // SAFETY: a call that succeeds has written all of its outputs, which is what is being checked.
    let finish = |buffer: Box<[MaybeUninit<u8>]>| unsafe { buffer.assume_init() }.into_vec();
    buffers.into_iter().map(finish).collect()
}

fn one_written(bytes: usize, fill: impl FnOnce(Out)) -> Vec<u8> {
    written(&[bytes], |mut outputs| fill(outputs.remove(0))).remove(0)
}

struct Stripe {
    ctx: Handle,
    code: Handle,
    k: usize,
    m: usize,
    bytes: usize,
    shards: Vec<Vec<u8>>,
}

impl Drop for Stripe {
    fn drop(&mut self) {
        // SAFETY: each handle is freed once.
        unsafe {
            regrow_code_free(self.code);
            regrow_ctx_free(self.ctx);
        }
    }
}

impl Stripe {
    fn new(profile: &CStr, k: usize, m: usize, bytes: usize) -> Self {
        let (mut ctx, mut code) = (null_mut(), null_mut());
        ok!(regrow_ctx_new(&mut ctx));
        ok!(regrow_code_new(ctx, profile.as_ptr(), &mut code));
        let (mut random, mut shards) = (fastrand::Rng::with_seed(1), vec![vec![0; bytes]; k]);
        shards.iter_mut().for_each(|shard| random.fill(shard));
        let mut stripe = Self {
            ctx,
            code,
            k,
            m,
            bytes,
            shards,
        };
        stripe.shards.extend(stripe.parity());
        stripe
    }

    fn parity(&self) -> Vec<Vec<u8>> {
        let &Self {
            ctx, code, k, m, ..
        } = self;
        let data = inputs(&self.shards[..k]);
        written(&vec![self.bytes; m], |parity| {
            ok!(regrow_encode(
                ctx,
                code,
                data.as_ptr(),
                k,
                parity.as_ptr(),
                m
            ));
        })
    }

    /// Rebuilds shard 0 at once, and again through two sums. Returns the bytes that were sent.
    fn repair(&self, sub_chunks: usize) -> usize {
        let (ctx, mut plan) = (self.ctx, null_mut());
        let request = Request {
            size: size_of::<Request>(),
            lost: &0,
            lost_count: 1,
            unavailable: null(),
            unavailable_count: 0,
            flags: 0,
            strategy: 0,
            costs: null(),
            cost_count: 0,
            cost_shard_len: 0,
            first_sub_chunk: 0,
            sub_chunk_count: 0,
        };
        ok!(regrow_plan_new(ctx, self.code, &request, &mut plan));
        let window = &Window(self.bytes as u64, 0, (self.bytes / sub_chunks) as u64);
        let mut info = PlanInfo {
            size: size_of::<PlanInfo>(),
            ..PlanInfo::default()
        };
        ok!(regrow_plan_get_info(ctx, plan, window, &mut info));
        let start = |sum| ok!(regrow_sum_start(ctx, plan, window, sum));
        let mut sums = [(); 2].map(|()| one_written(info.sum_bytes as usize, start));
        // SAFETY: the plan is live.
        let helpers = unsafe { regrow_plan_helper_count(plan) };
        let mut payloads = Vec::new();
        for index in 0..helpers {
            let mut helper = HelperInfo {
                size: size_of::<HelperInfo>(),
                ..HelperInfo::default()
            };
            ok!(regrow_plan_helper(ctx, plan, index, window, &mut helper));
            let (shard, mut count) = (helper.shard, helper.range_count as usize);
            let mut ranges = Box::<[Range]>::new_uninit_slice(count);
            let room = ranges.as_mut_ptr().cast();
            ok!(regrow_plan_ranges(
                ctx, plan, shard, window, 0, room, count, &mut count
            ));
            let mut read = Vec::new();
            // SAFETY: the call has written as many ranges as the helper has.
            for Range(offset, bytes) in unsafe { ranges.assume_init() } {
                read.extend(&self.shards[shard as usize][offset as usize..][..bytes as usize]);
            }
            let payload = one_written(helper.send_bytes as usize, |payload| {
                ok!(regrow_helper_compute(
                    ctx,
                    plan,
                    shard,
                    window,
                    input(&read),
                    payload
                ));
            });
            let sum = in_place(&mut sums[index % 2]);
            ok!(regrow_sum_add(
                ctx,
                plan,
                window,
                shard,
                input(&payload),
                sum
            ));
            payloads.push(payload);
        }
        let sent = inputs(&payloads);
        let rebuilt = one_written(self.bytes, |lost| {
            ok!(regrow_rebuild(
                ctx,
                plan,
                window,
                sent.as_ptr(),
                helpers,
                &lost,
                1
            ));
        });
        assert_eq!(rebuilt, self.shards[0]);
        let [sum, other] = &mut sums;
        ok!(regrow_sum_merge(
            ctx,
            plan,
            window,
            input(other),
            in_place(sum)
        ));
        let finished = one_written(self.bytes, |lost| {
            ok!(regrow_sum_finish(ctx, plan, window, input(sum), &lost, 1));
        });
        assert_eq!(finished, self.shards[0]);
        // SAFETY: it is freed once.
        unsafe { regrow_plan_free(plan) };
        payloads.iter().map(Vec::len).sum()
    }
}

#[test]
fn decoding_writes_every_byte() {
    for (profile, bytes) in [(c"rs k=2 m=2", 71), (c"clay k=2 m=2", 4 * 9)] {
        let stripe = Stripe::new(profile, 2, 2, bytes);
        let mut have = inputs(&stripe.shards);
        (have[0], have[3]) = (In(null(), 0), In(null(), 0));
        let decoded = written(&[bytes; 4], |want| {
            ok!(regrow_decode(
                stripe.ctx,
                stripe.code,
                have.as_ptr(),
                want.as_ptr(),
                4
            ));
        });
        assert_eq!(decoded, stripe.shards);
    }
}

#[test]
fn trace_repair_writes_a_short_tail() {
    for bytes in [61, 512 + 13] {
        let sent = Stripe::new(c"rs k=6 m=3", 6, 3, bytes).repair(1);
        assert!(sent < 6 * bytes, "{sent} bytes are no trace repair");
    }
}

#[test]
fn repair_by_sub_chunks_writes_every_byte() {
    assert_eq!(Stripe::new(c"clay k=2 m=2", 2, 2, 36).repair(4), 54);
}

#[test]
fn an_update_equals_encoding_again() {
    let mut stripe = Stripe::new(c"rs k=2 m=2", 2, 2, 71);
    let (ctx, mut update, new) = (stripe.ctx, null_mut(), [7; 20]);
    ok!(regrow_update_new(
        ctx,
        stripe.code,
        1,
        71,
        Range(3, 20),
        &mut update
    ));
    let (data, parity) = stripe.shards.split_at_mut(2);
    let parity: Vec<Out> = parity
        .iter_mut()
        .map(|shard| in_place(&mut shard[3..23]))
        .collect();
    let old = &mut data[1][3..23];
    ok!(regrow_update_apply(
        ctx,
        update,
        input(old),
        input(&new),
        parity.as_ptr(),
        2
    ));
    old.copy_from_slice(&new);
    // SAFETY: it is freed once.
    unsafe { regrow_update_free(update) };
    assert_eq!(stripe.shards[2..], stripe.parity());
}

#[test]
fn verify_fills_its_verdict() {
    let mut stripe = Stripe::new(c"rs k=2 m=2", 2, 2, 71);
    stripe.shards[1][70] ^= 1;
    let mut verdict = Verdict {
        size: size_of::<Verdict>(),
        consistent: MaybeUninit::uninit(),
        corrupt_count: MaybeUninit::uninit(),
        corrupt: [MaybeUninit::uninit(); 128],
    };
    let have = inputs(&stripe.shards);
    ok!(regrow_verify(
        stripe.ctx,
        stripe.code,
        have.as_ptr(),
        4,
        &mut verdict
    ));
    let found = [
        verdict.consistent,
        verdict.corrupt_count,
        verdict.corrupt[0],
    ];
    // SAFETY: the call has written these, which is what is being checked.
    assert_eq!(found.map(|field| unsafe { field.assume_init() }), [0, 1, 1]);
}
