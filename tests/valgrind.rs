//! The C calls on tiny inputs, with every output uninitialised, for Valgrind to watch:
//!
//!     bash .ci/run valgrind
//!
//! Each output is compared afterwards, so Valgrind sees any byte that was left unwritten or was made
//! from what the buffer held before. It cannot see a breach of Rust's aliasing rules.

#![allow(unsafe_code)]

use std::ffi::CStr;
use std::mem::{MaybeUninit, zeroed};
use std::ptr::null_mut;

use regrow::ffi::{regrow_in as In, regrow_out as Out, *};

/// A struct with its `size` and these fields set, and the others zeroed.
macro_rules! sized {
    ($type:ident { $($field:ident: $value:expr),* $(,)? }) => {{
        // SAFETY: the structs of the C interface hold only numbers and raw pointers.
        let mut value: $type = unsafe { zeroed() };
        value.size = size_of::<$type>();
        $(value.$field = $value;)*
        value
    }};
}

macro_rules! ok {
    ($call:expr) => {
        // SAFETY: the handles are live, and the buffers outlive the call and do not overlap.
        assert_eq!(unsafe { $call }, 0, stringify!($call))
    };
}

fn input(bytes: &[u8]) -> In {
    In {
        ptr: bytes.as_ptr(),
        len: bytes.len(),
    }
}

fn inputs(buffers: &[Vec<u8>]) -> Vec<In> {
    buffers.iter().map(|bytes| input(bytes)).collect()
}

fn in_place(bytes: &mut [u8]) -> Out {
    Out {
        ptr: bytes.as_mut_ptr(),
        len: bytes.len(),
    }
}

/// Has `fill` write uninitialised buffers of these lengths.
fn written(lengths: &[usize], fill: impl FnOnce(Vec<Out>)) -> Vec<Vec<u8>> {
    let mut buffers: Vec<Box<[MaybeUninit<u8>]>> = lengths
        .iter()
        .map(|&bytes| Box::new_uninit_slice(bytes))
        .collect();
    let out = |buffer: &mut Box<[MaybeUninit<u8>]>| Out {
        ptr: buffer.as_mut_ptr().cast(),
        len: buffer.len(),
    };
    fill(buffers.iter_mut().map(out).collect());
    // SAFETY: a call that succeeds has written all of its outputs, which is what is being checked.
    let finish = |buffer: Box<[MaybeUninit<u8>]>| unsafe { buffer.assume_init() }.into_vec();
    buffers.into_iter().map(finish).collect()
}

fn one_written(bytes: usize, fill: impl FnOnce(Out)) -> Vec<u8> {
    written(&[bytes], |mut outputs| fill(outputs.remove(0))).remove(0)
}

struct Stripe {
    ctx: *mut regrow_ctx,
    code: *mut regrow_code,
    /// For shard 0.
    plan: *mut regrow_plan,
    k: usize,
    m: usize,
    bytes: usize,
    shards: Vec<Vec<u8>>,
}

impl Drop for Stripe {
    fn drop(&mut self) {
        // SAFETY: each handle is freed once.
        unsafe {
            regrow_plan_free(self.plan);
            regrow_code_free(self.code);
            regrow_ctx_free(self.ctx);
        }
    }
}

impl Stripe {
    fn new(profile: &CStr, k: usize, m: usize, bytes: usize) -> Self {
        let (mut ctx, mut code, mut plan) = (null_mut(), null_mut(), null_mut());
        ok!(regrow_ctx_new(&mut ctx));
        ok!(regrow_code_new(ctx, profile.as_ptr(), &mut code));
        let request = sized!(regrow_request {
            lost: &0,
            lost_count: 1
        });
        ok!(regrow_plan_new(ctx, code, &request, &mut plan));
        let (mut random, mut shards) = (fastrand::Rng::with_seed(1), vec![vec![0; bytes]; k]);
        shards.iter_mut().for_each(|shard| random.fill(shard));
        let mut stripe = Self {
            ctx,
            code,
            plan,
            k,
            m,
            bytes,
            shards,
        };
        stripe.shards.extend(stripe.parity());
        stripe
    }

    fn window(&self) -> regrow_window {
        regrow_window {
            shard_len: self.bytes as u64,
            offset: 0,
            width: REGROW_TO_END,
        }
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

    /// A helper's ranges, joined.
    fn read(&self, plan: *mut regrow_plan, helper: &regrow_helper_info) -> Vec<u8> {
        let (ctx, window) = (self.ctx, &self.window());
        let (shard, mut count) = (helper.shard, helper.range_count as usize);
        let mut ranges = Box::<[regrow_range]>::new_uninit_slice(count);
        let room = ranges.as_mut_ptr().cast();
        ok!(regrow_plan_ranges(
            ctx, plan, shard, window, 0, room, count, &mut count
        ));
        let mut read = Vec::new();
        // SAFETY: the call has written as many ranges as the helper has.
        for regrow_range { offset, len } in unsafe { ranges.assume_init() } {
            read.extend(&self.shards[shard as usize][offset as usize..][..len as usize]);
        }
        read
    }

    /// Rebuilds shard 0 at once, and again through two sums. Returns the payloads.
    fn repair(&self) -> Vec<Vec<u8>> {
        let (ctx, plan, window) = (self.ctx, self.plan, &self.window());
        let mut info = sized!(regrow_plan_info {});
        ok!(regrow_plan_get_info(ctx, plan, window, &mut info));
        let start = |sum| ok!(regrow_sum_start(ctx, plan, window, sum));
        let mut sums = [(); 2].map(|()| one_written(info.sum_bytes as usize, start));
        // SAFETY: the plan is live.
        let helpers = unsafe { regrow_plan_helper_count(plan) };
        let mut payloads = Vec::new();
        for index in 0..helpers {
            let mut helper = sized!(regrow_helper_info {});
            ok!(regrow_plan_helper(ctx, plan, index, window, &mut helper));
            let (shard, read) = (helper.shard, self.read(plan, &helper));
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
        payloads
    }
}

#[test]
fn decoding_writes_every_byte() {
    for (profile, bytes) in [(c"rs k=2 m=2", 71), (c"clay k=2 m=2", 4 * 9)] {
        let stripe = Stripe::new(profile, 2, 2, bytes);
        let mut have = inputs(&stripe.shards);
        (have[0], have[3]) = (input(&[]), input(&[]));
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
        let sent = Stripe::new(c"rs k=6 m=3", 6, 3, bytes)
            .repair()
            .concat()
            .len();
        assert!(sent < 6 * bytes, "{sent} bytes are no trace repair");
    }
}

#[test]
fn repair_by_sub_chunks_writes_every_byte() {
    let payloads = Stripe::new(c"clay k=2 m=2", 2, 2, 36).repair();
    assert_eq!(payloads.concat().len(), 54);
}

#[test]
fn sites_write_every_byte() {
    for (profile, k, m, bytes, site_count) in [
        (c"rs k=6 m=3", 6, 3, 512 + 13, 5),
        (c"clay k=4 m=2", 4, 2, 8 * 9, 3),
    ] {
        let stripe = Stripe::new(profile, k, m, bytes);
        let (ctx, window, mut plan) = (stripe.ctx, &stripe.window(), null_mut());
        let sites = Vec::from_iter((0..(k + m) as u32).map(|shard| shard % site_count));
        let request = sized!(regrow_request {
            lost: &0,
            lost_count: 1,
            sites: sites.as_ptr(),
            site_count: k + m
        });
        ok!(regrow_plan_new(ctx, stripe.code, &request, &mut plan));
        // SAFETY: the plan is live.
        let counts = unsafe { (regrow_plan_site_count(plan), regrow_plan_helper_count(plan)) };
        let mut reads = vec![Vec::new(); k + m];
        let helpers = Vec::from_iter((0..counts.1).map(|index| {
            let mut helper = sized!(regrow_helper_info {});
            ok!(regrow_plan_helper(ctx, plan, index, window, &mut helper));
            reads[helper.shard as usize] = stripe.read(plan, &helper);
            helper
        }));
        let (reads, mut sent) = (inputs(&reads), vec![Vec::new(); site_count as usize]);
        for index in 0..counts.0 {
            let mut site = sized!(regrow_site_info {});
            ok!(regrow_plan_site(ctx, plan, index, window, &mut site));
            sent[site.site as usize] = one_written(site.totals.send_bytes as usize, |payload| {
                ok!(regrow_site_compute(
                    ctx,
                    plan,
                    site.site,
                    window,
                    reads.as_ptr(),
                    k + m,
                    payload
                ));
            });
        }
        // This branches on the bits that pad a packed payload too, which no rebuild uses.
        assert!(sent.concat().iter().filter(|&&byte| byte == 0).count() < bytes * k / 2);
        let payloads = Vec::from_iter(helpers.iter().map(|it| {
            input(&sent[it.site as usize][it.site_offset as usize..][..it.send_bytes as usize])
        }));
        let rebuilt = one_written(bytes, |lost| {
            ok!(regrow_rebuild(
                ctx,
                plan,
                window,
                payloads.as_ptr(),
                counts.1,
                &lost,
                1
            ));
        });
        assert_eq!(rebuilt, stripe.shards[0]);
        // SAFETY: it is freed once.
        unsafe { regrow_plan_free(plan) };
    }
}

#[test]
fn an_update_equals_encoding_again() {
    let mut stripe = Stripe::new(c"rs k=2 m=2", 2, 2, 71);
    let (ctx, mut update, new) = (stripe.ctx, null_mut(), [7; 20]);
    let range = regrow_range { offset: 3, len: 20 };
    ok!(regrow_update_new(
        ctx,
        stripe.code,
        1,
        71,
        range,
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
    let (have, mut room) = (
        inputs(&stripe.shards),
        MaybeUninit::<regrow_verdict>::uninit(),
    );
    let (ctx, verdict) = (stripe.ctx, room.as_mut_ptr());
    // SAFETY: the field lies within `room`.
    unsafe { (&raw mut (*verdict).size).write(size_of::<regrow_verdict>()) };
    ok!(regrow_verify(ctx, stripe.code, have.as_ptr(), 4, verdict));
    // SAFETY: the call has written the verdict, which is what is being checked.
    let found = unsafe { room.assume_init() };
    assert_eq!(
        [found.consistent, found.corrupt_count, found.corrupt[0]],
        [0, 1, 1]
    );
}

const STRIPES: usize = 3;
const CHECKSUM_BYTES: usize = 100;
/// What lies between one stripe of an output and the next.
const GAP: [u8; 5] = *b"a gap";

fn checksums(shard: &[u8]) -> Vec<u32> {
    let of_stripe = shard.chunks(CHECKSUM_BYTES).map(crc32c::crc32c);
    Vec::from_iter(of_stripe).repeat(STRIPES)
}

/// An operand that holds one shard several times, with gaps between. Each of its segments is a heap
/// block, so that Valgrind sees an access past the end of any.
struct Scattered {
    blocks: Vec<Vec<MaybeUninit<u8>>>,
    segments: Vec<regrow_segment>,
    checksums: Vec<MaybeUninit<u32>>,
    stride: usize,
}

impl Scattered {
    /// An input's gaps are uninitialised, and so are an output's stripes and checksums.
    fn new(shard: &[u8], is_input: bool, segment_bytes: usize) -> Self {
        fn known_if<T: Copy>(is_known: bool, values: &[T]) -> Vec<MaybeUninit<T>> {
            let mut room = Box::new_uninit_slice(values.len());
            if is_known {
                room.write_copy_of_slice(values);
            }
            room.into_vec()
        }
        let bytes = vec![known_if(is_input, shard); STRIPES].join(&known_if(!is_input, &GAP)[..]);
        let mut blocks = Vec::from_iter(bytes.chunks(segment_bytes).map(<[_]>::to_vec));
        let segments = blocks.iter_mut().map(|block| regrow_segment {
            ptr: block.as_mut_ptr().cast(),
            len: block.len(),
        });
        Self {
            segments: segments.collect(),
            blocks,
            checksums: known_if(is_input, &checksums(shard)),
            stride: shard.len() + GAP.len(),
        }
    }

    fn operand(&mut self, flags: u32) -> regrow_operand {
        sized!(regrow_operand {
            segments: self.segments.as_ptr(),
            segment_count: self.segments.len(),
            flags: flags.into(),
            stride: self.stride as u64,
            checksums: self.checksums.as_mut_ptr().cast(),
            checksum_count: self.checksums.len(),
        })
    }

    fn assert_holds(&self, shard: &[u8]) {
        let bytes = self.blocks.concat();
        // SAFETY: a job that succeeds has written these, which is what is being checked.
        unsafe {
            assert_eq!(bytes.assume_init_ref(), [shard; STRIPES].join(&GAP[..]));
            assert_eq!(self.checksums.assume_init_ref(), checksums(shard));
        }
    }
}

/// Runs a task that gives `expected` from `given`, in segments that are shorter than a vector, that
/// cut sub-chunks, and that hold everything.
fn run_scattered(stripe: &Stripe, job: regrow_job, given: &[Vec<u8>], expected: &[Vec<u8>]) {
    for segment_bytes in [7, 333, usize::MAX] {
        let scatter = |shards: &[Vec<u8>], is_input| {
            Vec::from_iter(
                shards
                    .iter()
                    .map(|it| Scattered::new(it, is_input, segment_bytes)),
            )
        };
        let (mut read, mut made) = (scatter(given, true), scatter(expected, false));
        let compared = |input: &mut Scattered| input.operand(REGROW_OPERAND_COMPARE_CHECKSUMS);
        let inputs = Vec::from_iter(read.iter_mut().map(compared));
        let outputs = Vec::from_iter(made.iter_mut().map(|output| output.operand(0)));
        let mut mismatch = MaybeUninit::<regrow_mismatch>::uninit();
        let job = regrow_job {
            window: stripe.window(),
            stripe_count: STRIPES as u64,
            inputs: inputs.as_ptr(),
            input_count: inputs.len(),
            outputs: outputs.as_ptr(),
            output_count: outputs.len(),
            checksum_len: CHECKSUM_BYTES as u64,
            mismatch: mismatch.as_mut_ptr(),
            ..job
        };
        ok!(regrow_run(stripe.ctx, &job));
        for (output, shard) in made.iter().zip(expected) {
            output.assert_holds(shard);
        }

        // SAFETY: the table has a checksum for each stripe, and the job is as sound as before.
        let found = unsafe {
            *inputs[1].checksums.add(2) ^= 1;
            assert_eq!(regrow_run(stripe.ctx, &job), REGROW_BAD_CHECKSUM);
            mismatch.assume_init()
        };
        assert_eq!((found.input, found.block), (1, 2));
    }
}

#[test]
fn jobs_keep_to_their_segments_strides_and_checksums() {
    for (profile, k, m, bytes) in [
        (c"rs k=6 m=3", 6, 3, 512 + 13),
        (c"clay k=2 m=2", 2, 2, 4 * 71),
    ] {
        let stripe = Stripe::new(profile, k, m, bytes);
        let (data, parity) = stripe.shards.split_at(k);
        let job = sized!(regrow_job {
            task: REGROW_TASK_ENCODE,
            code: stripe.code
        });
        run_scattered(&stripe, job, data, parity);
        let job = sized!(regrow_job {
            task: REGROW_TASK_REBUILD,
            plan: stripe.plan
        });
        run_scattered(&stripe, job, &stripe.repair(), &data[..1]);
    }
}
