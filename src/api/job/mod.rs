//! Jobs: any task, on operands as a daemon holds them. The other calls that do arithmetic are cases of this.

mod check;
mod checksums;
mod ends;
mod forms;
mod lower;
mod operand;
mod perform;
mod plain;

use super::{Code, Context, Plan, Update, Verdict};
use crate::base::memory::StdVec;
use crate::base::{Error, Result};
pub use crate::exec::{Caching, FINGERPRINT_BYTES};
use crate::plan::Window;
pub(crate) use check::CheckedJob;
pub(super) use lower::SITE_INPUTS;
#[cfg(feature = "ffi")]
pub(crate) use operand::Operand;
pub use operand::{Input, Output};
pub(crate) use plain::PerInput;

/// What a [`Job`] does. Each takes the operands of the call that it names, in the same order.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Task<'a> {
    /// [`Code::encode`]: `k` inputs and `m` outputs.
    Encode(&'a Code),
    /// Adds one data shard, the only input, to the `m` outputs. If they start as zeros and each data
    /// shard is added once, in any order, they are the parity shards.
    EncodeShard(&'a Code, usize),
    /// [`Code::decode`]: an input and an output for each shard, any of which may be absent.
    Decode(&'a Code),
    /// [`Code::verify`]: an input for each shard, any of which may be absent.
    Verify(&'a Code),
    /// [`Code::split`]: the object, and an output for each shard. Data shards may be absent.
    Split(&'a Code),
    /// [`Code::join`]: an input for each shard, any of which may be absent, and the object.
    Join(&'a Code),
    /// [`Plan::helper_compute`] for this shard: what it read, and its payload.
    Helper(&'a Plan, usize),
    /// [`Plan::rebuild`]: the payloads, and the lost shards.
    Rebuild(&'a Plan),
    /// [`Plan::check`]: the payloads.
    Check(&'a Plan),
    /// [`Plan::sum_start`]: the sum is the only output.
    SumStart(&'a Plan),
    /// [`Plan::sum_add`] for this shard: its payload, and the sum.
    SumAdd(&'a Plan, usize),
    /// [`Plan::sum_merge`]: the other sum, and the sum.
    SumMerge(&'a Plan),
    /// [`Plan::sum_finish`]: the sum, and the lost shards.
    SumFinish(&'a Plan),
    /// [`Update::apply`]: the old and the new bytes, and `m` outputs, any of which may be absent.
    /// It takes no window: the job's must be that of the whole shard, or of a shard of 0 bytes.
    Update(&'a Update),
    /// [`Update::compute`]: the old and the new bytes and the `m` old parities, and the `m` new ones.
    /// Its window is as for [`Update`](Self::Update).
    UpdateCompute(&'a Update),
    /// Hashes the window of this shard, the only input, with the job's [`seed`](Job::seed). The
    /// output has [`FINGERPRINT_BYTES`](crate::job::FINGERPRINT_BYTES) for each sub-chunk.
    ///
    /// The fingerprints of a stripe's shards are a stripe of the same code, to verify and decode in
    /// their place. Damage escapes with a probability of at most 2^-47, unless it was made by someone
    /// who knew the seed. The XOR of the fingerprints of windows is that of the windows together.
    Fingerprint(&'a Code, usize),
    /// [`Plan::site_compute`] for this site: an input for each shard, which is absent unless it is one
    /// of the site's helpers, and the site's payload for the window, which cannot be whole or short.
    Site(&'a Plan, u32),
}

/// A task on a window of one or more stripes.
///
/// ```
/// use regrow::job::{Input, Job, Output, Task};
/// use regrow::{Code, Context, Window};
///
/// // A stripe whose first shard came in two packets, and whose second ends early.
/// let code = Code::new("rs k=2 m=1")?;
/// let packets: [&[u8]; 2] = [b"reg", b"r"];
/// let (mut parity, mut checksums) = ([0; 4], [0; 2]);
/// Job::new(Task::Encode(&code), Window::whole(4)).checksum_bytes(2).run(
///     &mut Context::new(),
///     &[Input::segments(&packets), Input::new(b"ow").short()],
///     &mut [Output::new(&mut parity).checksums(&mut checksums)],
/// )?;
///
/// let mut expected = [[0; 4]];
/// code.encode(&mut Context::new(), &[b"regr", b"ow\0\0"], &mut expected)?;
/// assert_eq!(parity, expected[0]);
/// # Ok::<(), regrow::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Job<'a> {
    task: Task<'a>,
    window: Window,
    stripes: u64,
    checksum_bytes: u64,
    object_bytes: u64,
    tag: u64,
    seed: u64,
    caching: Caching,
}

/// What a job found.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outcome {
    /// For [`Task::Verify`] and [`Task::Check`], that of the first stripe that is not consistent.
    /// For any other task it is [`Verdict::NotAsked`].
    pub verdict: Verdict,
    /// That stripe, or else 0.
    pub stripe: u64,
}

impl Outcome {
    pub(crate) const fn of(verdict: Verdict) -> Self {
        Self { verdict, stripe: 0 }
    }
}

impl<'a> Job<'a> {
    /// The task on this window of one stripe.
    pub fn new(task: Task<'a>, window: Window) -> Self {
        Self {
            task,
            window,
            stripes: 1,
            checksum_bytes: 0,
            object_bytes: 0,
            tag: 0,
            seed: 0,
            caching: Caching::Auto,
        }
    }

    /// Sets the number of stripes. Every operand holds its part of each, one after another. Small
    /// stripes are much faster in one job than in a job each.
    #[must_use]
    pub fn stripes(self, stripes: u64) -> Self {
        Self { stripes, ..self }
    }

    /// Sets the length of a block, for the operands that have checksums.
    #[must_use]
    pub fn checksum_bytes(self, checksum_bytes: u64) -> Self {
        Self {
            checksum_bytes,
            ..self
        }
    }

    /// Says how many bytes of an object the job's stripes hold, dealt out as by [`Task::Split`].
    ///
    /// That tells a [short](Input::short) operand that holds the object's end from one that is cut
    /// or missing. Decoding does without such a shard, and any other task refuses it. Splitting and
    /// joining take the length from the object itself. 0 is no length.
    #[must_use]
    pub fn object_bytes(self, object_bytes: u64) -> Self {
        Self {
            object_bytes,
            ..self
        }
    }

    /// Sets the [tag](Plan::sum_start_tagged) of the first stripe's sum; later stripes count on from
    /// it. [`Task::SumStart`] writes it, and the other tasks on sums refuse any other. 0 is no tag.
    #[must_use]
    pub fn tag(self, tag: u64) -> Self {
        Self { tag, ..self }
    }

    /// Sets the seed that [`Task::Fingerprint`] needs. Draw a new one at random for each check, and
    /// give it to every shard's host. 0 is no seed.
    #[must_use]
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Says where to leave the outputs. Those that are checksummed stay in the cache.
    #[must_use]
    pub fn caching(self, caching: Caching) -> Self {
        Self { caching, ..self }
    }

    /// Does the job. With a warm context it allocates nothing, unless it finds corrupt shards.
    ///
    /// # Errors
    /// As the task's own call, and if an operand does not fit the job. Nothing is written then.
    pub fn run(
        &self,
        context: &mut Context,
        inputs: &[Input],
        outputs: &mut [Output],
    ) -> Result<Outcome> {
        CheckedJob::new(self, &self.lower()?, inputs, outputs)?.perform(context)
    }

    /// Does a [`Task::Verify`] or [`Task::Check`] in one pass, and gives the verdict on every stripe
    /// that is not consistent, in order.
    ///
    /// # Errors
    /// As [`run`](Self::run), and if the task is another.
    pub fn bad_stripes(&self, context: &mut Context, inputs: &[Input]) -> Result<StdVec<Outcome>> {
        let work = self.lower()?;
        if !work.has_verdict() {
            let reason = "only a job that verifies or checks finds bad stripes";
            return Err(Error::BadArguments { reason });
        }
        let job = CheckedJob::new(self, &work, inputs, &[])?;
        Ok(job.bad_stripes(context)?.into_std())
    }

    /// The scratch memory that [`run`](Self::run) needs for these operands, which are not touched. It
    /// depends on their shape but, from a few KiB for each sub-chunk on, not on their length.
    ///
    /// # Errors
    /// As [`run`](Self::run). A pattern of losses is solved here, and the context remembers it.
    pub fn scratch_bytes(
        &self,
        context: &mut Context,
        inputs: &[Input],
        outputs: &[Output],
    ) -> Result<u64> {
        let scratch = CheckedJob::new(self, &self.lower()?, inputs, outputs)?.scratch(context)?;
        Ok(scratch.total_bytes())
    }
}
