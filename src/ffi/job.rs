//! Jobs: the general form of every call that does arithmetic.

use std::cell::Cell;
use std::mem::offset_of;

use super::code::regrow_code;
use super::context::regrow_ctx;
use super::failure::{Failure, Name, Result, refuse_if};
use super::findings::Findings;
use super::overlap::{self, Stretch, Stretches, Written};
use super::plan::{check_flags, regrow_plan, regrow_window, site_number};
use super::pointer::{Addresses, Array};
use super::sized::{self, Extensible};
use super::status::regrow_status;
use super::update::regrow_update;
use super::verify::regrow_verdict;
use super::{barrier, pointer};
use crate::api::{CheckedJob, Input, Job, Operand, Output, PerInput, Task};
use crate::base::buffers::{PerShard, check_count};
use crate::exec::{Caching, FINGERPRINT_BYTES};
use crate::kernel::{RawSegment, Segments};
use crate::plan::Window;

/// No operand has more segments than this.
pub const REGROW_MAX_SEGMENTS: usize = 16777216;

/// Part of an operand, laid out like a struct iovec. The library never writes to an input's.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct regrow_segment {
    /// May be NULL if `len` is 0.
    pub ptr: *mut u8,
    pub len: usize,
}

/// A flag for regrow_operand: its bytes may end early, even at once. The rest count as zeros in an
/// input, and are dropped from an output. It may end only as early as the job's `object_len` explains.
/// Without that, only data to encode may end early, and an output may be empty if it is not wanted.
/// Sums and the operands of an update cannot be short; an object always can.
pub const REGROW_OPERAND_SHORT: u32 = 1u32;
/// A flag for regrow_operand: it is a whole shard or payload, of which only the job's window is used,
/// in place. What a helper reads is then its shard, and an update's operands are whole shards. A
/// whole payload needs a window that is cut at regrow_plan_info's `window_step`.
pub const REGROW_OPERAND_WHOLE: u32 = 2u32;
/// A flag for an input's regrow_operand: `checksums` holds stored values, which are only read. The
/// job compares the input with them before it writes anything, and fails with REGROW_BAD_CHECKSUM if
/// they differ.
pub const REGROW_OPERAND_COMPARE_CHECKSUMS: u32 = 4u32;
/// A flag for regrow_operand: the job writes `checksums`. An output's are written without it too.
pub const REGROW_OPERAND_WRITE_CHECKSUMS: u32 = 8u32;

/// Where an input's or an output's bytes lie. Zero the struct, then set `size` and the fields that
/// you need. All operands of a job have the same `size`.
///
/// An operand with no bytes that is not short marks a shard as absent, where the task allows that.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct regrow_operand {
    /// The caller sets this to sizeof(regrow_operand).
    pub size: usize,
    /// Buffers of any lengths, which count as one string of bytes. NULL if there are none.
    pub segments: *const regrow_segment,
    pub segment_count: usize,
    /// Any of the REGROW_OPERAND_ flags, joined with `|`.
    pub flags: u64,
    /// From one stripe's start to the next's, or 0 if they follow one another. The bytes between
    /// them are not touched, and may be another operand's. The last stripe needs none after it.
    pub stride: u64,
    /// NULL, or the CRC32C of each block of the job's `checksum_len`, stripe after stripe. For an
    /// input, a flag must say whether to compare or to write them. A stripe's last block may be
    /// shorter, and so may that of a short operand. For a whole one, only the blocks that the window
    /// touches are used, and it must not cut through any that are written.
    pub checksums: *mut u32,
    pub checksum_count: usize,
}

// SAFETY: it is `repr(C)`, starts with its size and holds only integers and raw pointers.
unsafe impl Extensible for regrow_operand {
    const FIRST_BYTES: usize = offset_of!(Self, checksum_count) + size_of::<usize>();
}

/// What a job does. Each takes the buffers of the call that it names as operands, in the same order.
pub type regrow_task = u32;

/// regrow_encode, with `code`.
pub const REGROW_TASK_ENCODE: regrow_task = 1;
/// With `code`: adds data shard `shard`, the only input, to the m outputs. If they start as zeros
/// and each data shard is added once, in any order, they are the parity shards.
pub const REGROW_TASK_ENCODE_SHARD: regrow_task = 2;
/// regrow_decode, with `code`.
pub const REGROW_TASK_DECODE: regrow_task = 3;
/// regrow_verify, with `code` and `verdict`.
pub const REGROW_TASK_VERIFY: regrow_task = 4;
/// regrow_split, with `code`. Over several stripes, this deals an object out as Hadoop does.
pub const REGROW_TASK_SPLIT: regrow_task = 5;
/// regrow_join, with `code`.
pub const REGROW_TASK_JOIN: regrow_task = 6;
/// regrow_helper_compute, with `plan` and `shard`.
pub const REGROW_TASK_HELPER: regrow_task = 7;
/// regrow_rebuild, with `plan`.
pub const REGROW_TASK_REBUILD: regrow_task = 8;
/// regrow_plan_check, with `plan` and `verdict`.
pub const REGROW_TASK_CHECK: regrow_task = 9;
/// regrow_sum_start, with `plan`.
pub const REGROW_TASK_SUM_START: regrow_task = 10;
/// regrow_sum_add, with `plan` and `shard`.
pub const REGROW_TASK_SUM_ADD: regrow_task = 11;
/// regrow_sum_merge, with `plan`.
pub const REGROW_TASK_SUM_MERGE: regrow_task = 12;
/// regrow_sum_finish, with `plan`.
pub const REGROW_TASK_SUM_FINISH: regrow_task = 13;
/// regrow_update_apply, with `update`. The window must be zeroed, or be the whole shard.
pub const REGROW_TASK_UPDATE: regrow_task = 14;
/// regrow_update_compute, likewise. An old parity is whole if the new one is.
pub const REGROW_TASK_UPDATE_COMPUTE: regrow_task = 15;
/// With `code` and `seed`: hashes the window of shard `shard`, the only input. The output has
/// REGROW_FINGERPRINT_LEN bytes for each sub-chunk, and cannot be short.
///
/// The fingerprints of a stripe's shards are a stripe of the same code, to verify and decode in their
/// place. Damage escapes with a probability of at most 2^-47, unless it was made by someone who knew
/// the seed. The XOR of the fingerprints of windows is that of the windows together. Every release
/// gives the same bytes.
pub const REGROW_TASK_FINGERPRINT: regrow_task = 16;
/// With `plan` and `site`: as regrow_site_compute, but the input of any other shard than the site's
/// helpers must be absent. The output is the payload for the window, and cannot be short.
pub const REGROW_TASK_SITE: regrow_task = 17;

/// The length of the fingerprint of one sub-chunk.
pub const REGROW_FINGERPRINT_LEN: usize = 48;
const _: () = assert!(REGROW_FINGERPRINT_LEN == FINGERPRINT_BYTES);

/// Where a job leaves its outputs. The bytes are the same in every case, and outputs that are
/// checksummed stay in the cache.
pub type regrow_caching = u32;

/// In the cache, unless the job is too large for it.
pub const REGROW_CACHING_AUTO: regrow_caching = 0;
/// In the cache, because the caller reads them next.
pub const REGROW_CACHING_KEEP: regrow_caching = 1;
/// In memory, where the processor and their alignment allow, because nothing reads them soon.
pub const REGROW_CACHING_BYPASS: regrow_caching = 2;

/// The first block that differs from its stored checksum.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct regrow_mismatch {
    /// The place of its operand among the job's inputs.
    pub input: u64,
    /// Its place in that operand's `checksums`.
    pub block: u64,
}

/// A task on a window of one or more stripes. Zero the struct, then set `size` and the fields that
/// the task needs. Handles, a `shard`, a `site` and a `checksum_len` that it does not need are ignored. Any
/// other field that it cannot honour is refused.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct regrow_job {
    /// The caller sets this to sizeof(regrow_job).
    pub size: usize,
    pub task: regrow_task,
    pub shard: u32,
    pub code: *const regrow_code,
    pub plan: *const regrow_plan,
    pub update: *const regrow_update,
    pub window: regrow_window,
    /// Every operand holds its part of this many stripes; 0 counts as 1. Small stripes are much
    /// faster in one job than in a job each.
    pub stripe_count: u64,
    pub inputs: *const regrow_operand,
    pub input_count: usize,
    pub outputs: *const regrow_operand,
    pub output_count: usize,
    /// The length of a block, for the operands that have checksums.
    pub checksum_len: u64,
    /// One of the REGROW_CACHING_ values.
    pub caching: u64,
    /// Gets the verdict on the first stripe that is not consistent. The caller sets its `size`.
    /// It must be NULL unless the task is REGROW_TASK_VERIFY or REGROW_TASK_CHECK.
    pub verdict: *mut regrow_verdict,
    /// 0, or the number of stripes: `verdict` is then an array, whose entries have one `size` and get
    /// the verdict on each stripe.
    pub verdict_count: usize,
    /// 0, or how many bytes of an object the stripes hold, dealt out as by REGROW_TASK_SPLIT. That tells
    /// a short operand that holds the object's end from one that is cut or missing. Decoding and
    /// joining do without such a shard, and any other task fails with REGROW_BAD_LENGTH. Splitting and
    /// joining need not set it, since they have the object.
    pub object_len: u64,
    /// 0, or the tag of the first stripe's sum; later stripes count on from it, so make it a hash.
    /// REGROW_TASK_SUM_START writes it, and the other tasks on sums fail with REGROW_BAD_DATA if a sum has another.
    pub tag: u64,
    /// NULL, or set when the job fails with REGROW_BAD_CHECKSUM. Some input must compare checksums.
    pub mismatch: *mut regrow_mismatch,
    /// For REGROW_TASK_FINGERPRINT, which refuses 0, and for no other task. Draw a new one at random
    /// for each check, and give it to every shard's host.
    pub seed: u64,
    /// For REGROW_TASK_SITE.
    pub site: u64,
}

// SAFETY: it is `repr(C)`, starts with its size and holds only integers and raw pointers.
unsafe impl Extensible for regrow_job {
    const FIRST_BYTES: usize = offset_of!(Self, verdict) + size_of::<*mut regrow_verdict>();
}

const INPUTS: &str = "job->inputs";
const OUTPUTS: &str = "job->outputs";
const TABLES: [&str; 2] = [
    "the checksums of job->inputs",
    "the checksums of job->outputs",
];

impl regrow_job {
    /// # Safety
    ///
    /// The handle that the task needs is NULL, misaligned or live.
    unsafe fn task<'a>(&self) -> Result<Task<'a>> {
        // SAFETY: the caller's promise.
        let code = || unsafe { pointer::borrow("job->code", self.code) }.map(|code| &code.0);
        // SAFETY: as above.
        let plan = || unsafe { pointer::borrow("job->plan", self.plan) }.map(|plan| &plan.0);
        // SAFETY: as above.
        let update = || unsafe { pointer::borrow("job->update", self.update) }.map(|it| &it.0);
        let shard = self.shard as usize;
        Ok(match self.task {
            REGROW_TASK_ENCODE => Task::Encode(code()?),
            REGROW_TASK_ENCODE_SHARD => Task::EncodeShard(code()?, shard),
            REGROW_TASK_DECODE => Task::Decode(code()?),
            REGROW_TASK_VERIFY => Task::Verify(code()?),
            REGROW_TASK_SPLIT => Task::Split(code()?),
            REGROW_TASK_JOIN => Task::Join(code()?),
            REGROW_TASK_HELPER => Task::Helper(plan()?, shard),
            REGROW_TASK_REBUILD => Task::Rebuild(plan()?),
            REGROW_TASK_CHECK => Task::Check(plan()?),
            REGROW_TASK_SUM_START => Task::SumStart(plan()?),
            REGROW_TASK_SUM_ADD => Task::SumAdd(plan()?, shard),
            REGROW_TASK_SUM_MERGE => Task::SumMerge(plan()?),
            REGROW_TASK_SUM_FINISH => Task::SumFinish(plan()?),
            REGROW_TASK_UPDATE => Task::Update(update()?),
            REGROW_TASK_UPDATE_COMPUTE => Task::UpdateCompute(update()?),
            REGROW_TASK_FINGERPRINT => Task::Fingerprint(code()?, shard),
            REGROW_TASK_SITE => Task::Site(plan()?, site_number("job->site", self.site)?),
            number => return Err(unknown("job->task", number.into())),
        })
    }

    fn job<'a>(&self, task: Task<'a>) -> Result<Job<'a>> {
        let caching = match u32::try_from(self.caching) {
            Ok(REGROW_CACHING_AUTO) => Caching::Auto,
            Ok(REGROW_CACHING_KEEP) => Caching::Keep,
            Ok(REGROW_CACHING_BYPASS) => Caching::Bypass,
            _ => return Err(unknown("job->caching", self.caching)),
        };
        let regrow_window {
            shard_len,
            offset,
            width,
        } = self.window;
        Ok(Job::new(task, Window::new(shard_len, offset, width))
            .stripes(self.stripe_count.max(1))
            .checksum_bytes(self.checksum_len)
            .object_bytes(self.object_len)
            .tag(self.tag)
            .seed(self.seed)
            .caching(caching))
    }

    /// Refuses a job that writes where it also reads, or twice in one place. `lists` are the
    /// arrays of its operands.
    fn check_overlaps(
        &self,
        checked: &CheckedJob,
        lists: [Stretch; 2],
        findings: &Findings,
        room: &mut Stretches,
    ) -> Result<()> {
        let among = |[inputs, outputs]: [&'static str; 2], index: usize| match index
            .checked_sub(self.input_count)
        {
            None => Name::entry(inputs, index),
            Some(output) => Name::entry(outputs, output),
        };
        let name = |index| among([INPUTS, OUTPUTS], index);
        let table_name = |index| among(TABLES, index);
        let bytes = |index: usize| {
            let operand = checked.get(index);
            let (name, list) = (name(index), operand.segments.raw_list());
            // Only an operand of one segment may lie in another's gaps.
            let stride = if list.len() == 1 { operand.stride } else { 0 };
            let used = if stride > 0 {
                checked.stripe_bytes_of(index)
            } else {
                0
            };
            (list.iter()).map(move |it| {
                Stretch::new(name, Addresses::new(it.start, it.bytes)).strided(stride, used)
            })
        };
        let checksums = |index| {
            let table = checked.get(index).checksums.unwrap_or_default();
            Stretch::new(table_name(index), Addresses::of_slice(table))
        };
        let written = (checked.outputs().flat_map(bytes))
            .chain(checked.all().map(checksums))
            .chain(findings.stretches());
        let written = Written::new(overlap::collect(room, written)?)?;
        for index in checked.all() {
            let operand = checked.get(index);
            let stored = Addresses::of_slice(operand.stored.unwrap_or_default());
            written.keep_from(Stretch::new(table_name(index), stored))?;
            let list = Addresses::of_slice(operand.segments.raw_list());
            written.keep_from(Stretch::new(name(index), list))?;
        }
        let mut read = (0..self.input_count).flat_map(bytes).chain(lists);
        read.try_for_each(|stretch| written.keep_from(stretch))
    }
}

/// Checks an array of operands, hands them to `take` one by one, and returns where the array is.
///
/// # Safety
///
/// As the header's rules have it. They may be used once they are known not to overlap.
unsafe fn take_operands<'a>(
    argument: &'static str,
    first: *const regrow_operand,
    count: usize,
    mut take: impl FnMut(Operand<'a>),
) -> Result<Stretch> {
    let mut size = 0;
    for index in 0..count {
        let name = Name::entry(argument, index);
        // SAFETY: the caller's promise, and each entry so far was as long as the first.
        let operand = unsafe { sized::read(name, first.wrapping_byte_add(index * size)) }?;
        if index > 0 && operand.size != size {
            return Err(Failure::UnequalSizes { name });
        }
        size = operand.size;
        // SAFETY: the caller's promise.
        take(unsafe { operand.convert(name, argument == OUTPUTS) }?);
    }
    Ok(Stretch::new(
        argument,
        Addresses::new(first.cast(), count * size),
    ))
}

fn unknown(name: &'static str, number: u64) -> Failure {
    Failure::UnknownValue { name, number }
}

impl regrow_operand {
    /// # Safety
    ///
    /// Whatever it points to and is not refused is there, as the header's rules have it.
    unsafe fn convert<'a>(self, name: Name, is_output: bool) -> Result<Operand<'a>> {
        const DIRECTIONS: u32 = REGROW_OPERAND_COMPARE_CHECKSUMS | REGROW_OPERAND_WRITE_CHECKSUMS;
        let known = REGROW_OPERAND_SHORT | REGROW_OPERAND_WHOLE | DIRECTIONS;
        check_flags(name, self.flags, known.into())?;
        let has = |flag: u32| self.flags & u64::from(flag) != 0;
        let (has_table, compares) = (
            !self.checksums.is_null(),
            has(REGROW_OPERAND_COMPARE_CHECKSUMS),
        );
        refuse_if(
            !self.segments.is_null() && self.segment_count == 0,
            name,
            "has segments, but its segment_count is 0; for no bytes, make them NULL",
        )?;
        refuse_if(
            self.segments.is_null() && self.segment_count > 0,
            name,
            "has a segment_count, but its segments are NULL",
        )?;
        refuse_if(
            !has_table && (has(DIRECTIONS) || self.checksum_count > 0),
            name,
            "has a flag or a count for checksums, but they are NULL",
        )?;
        refuse_if(
            is_output && compares,
            name,
            "is an output, so its checksums cannot be compared",
        )?;
        refuse_if(
            has_table && !is_output && compares == has(REGROW_OPERAND_WRITE_CHECKSUMS),
            name,
            "has checksums, so it needs one of REGROW_OPERAND_COMPARE_CHECKSUMS and REGROW_OPERAND_WRITE_CHECKSUMS",
        )?;
        if self.segment_count > REGROW_MAX_SEGMENTS {
            return Err(Failure::TooManySegments {
                name,
                count: self.segment_count,
            });
        }
        let list = Array::new(name, self.segments.cast::<RawSegment>(), self.segment_count)?;
        let checksums = Array::new(
            name,
            self.checksums.cast::<Cell<u32>>(),
            self.checksum_count,
        )?;
        let stored = Array::new(name, self.checksums.cast_const(), self.checksum_count)?;
        // SAFETY: the caller's promise. A `RawSegment` is laid out as a `regrow_segment` is.
        unsafe {
            for segment in list.as_slice() {
                Array::new(name, segment.start, segment.bytes)?;
            }
            Ok(Operand {
                segments: Segments::from_raw(list.as_slice(), is_output),
                is_short: has(REGROW_OPERAND_SHORT),
                is_whole: has(REGROW_OPERAND_WHOLE),
                stride: self.stride,
                checksums: (has_table && !compares).then(|| checksums.as_slice()),
                stored: compares.then(|| stored.as_slice()),
            })
        }
    }
}

/// Checks a job but for overlaps, and hands it to `then`, with the arrays of its operands.
///
/// # Safety
///
/// As the header's rules have it.
unsafe fn with_job<T>(
    job: *const regrow_job,
    then: impl FnOnce(&regrow_job, &CheckedJob, [Stretch; 2]) -> Result<T>,
) -> Result<T> {
    // SAFETY: the caller's promise.
    let given = unsafe { sized::read("job", job) }?;
    // SAFETY: the caller's promise.
    let job = given.job(unsafe { given.task() }?)?;
    let work = job.lower()?;
    // A wrong count may well pass the array's end, so it is refused before any entry is read.
    check_count(INPUTS, given.input_count, work.inputs.count)?;
    check_count(OUTPUTS, given.output_count, work.outputs.count)?;
    let (mut inputs, mut outputs) = (PerInput::new(), PerShard::new());
    let (input, output) = (|it| inputs.push(Input(it)), |it| outputs.push(Output(it)));
    // SAFETY: the caller's promise.
    let lists = unsafe {
        [
            take_operands(INPUTS, given.inputs, given.input_count, input)?,
            take_operands(OUTPUTS, given.outputs, given.output_count, output)?,
        ]
    };
    then(
        &given,
        &CheckedJob::new(&job, &work, &inputs, &outputs)?,
        lists,
    )
}

/// Does a job. With a warm context it allocates nothing, unless it finds corrupt shards.
///
/// Inputs and stored checksums may overlap each other. What the job writes may overlap nothing else
/// that it names, segment lists included; but strided operands of one segment each and the same stride
/// may lie in each other's gaps.
///
/// Fails as the task's own call does, with REGROW_BAD_LENGTH if an operand's bytes or checksums do
/// not fit the job, with REGROW_BAD_CHECKSUM, or with REGROW_OVER_LIMIT past REGROW_MAX_SEGMENTS.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_run(ctx: *mut regrow_ctx, job: *const regrow_job) -> regrow_status {
    // SAFETY: the header's rules for pointers are what these conversions require, and nothing is
    // written before the operands are known to be apart.
    unsafe {
        barrier::call_with(ctx, |context, stretches| {
            with_job(job, |given, checked, lists| {
                let findings = Findings::new(given, checked)?;
                given.check_overlaps(checked, lists, &findings, stretches)?;
                findings.perform(checked, context)
            })
        })
    }
}

/// Sets `*bytes` to the scratch memory that regrow_run needs for this job, whose buffers are not
/// touched. It depends on the operands' shape but, from a few KiB for each sub-chunk on, not on
/// their length. Two things come on top: a solved pattern of losses, which this call leaves in the
/// context, and up to 80 bytes for each segment of an output, table of checksums and verdict.
///
/// Fails as regrow_run does.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn regrow_job_scratch(
    ctx: *mut regrow_ctx,
    job: *const regrow_job,
    bytes: *mut u64,
) -> regrow_status {
    // SAFETY: the header's rules for pointers are what these conversions require.
    unsafe {
        barrier::call(ctx, |context| {
            let needed = with_job(job, |_, checked, _| Ok(checked.scratch(context)?))?;
            pointer::out("bytes", bytes)?.write(needed.total_bytes());
            Ok(())
        })
    }
}
