//! Jobs: any task, on operands as a daemon holds them. The other calls that do arithmetic are cases of this.

mod forms;
mod perform;

use super::operand::Operands;
use super::{Code, Context, Input, Output, Plan, Update, Verdict};
use crate::base::Result;
use crate::exec::Caching;
use crate::kernel::Segments;
use crate::plan::Window;
pub(crate) use forms::Checked;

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
    /// The job's window is not used.
    Update(&'a Update),
}

/// A task on a window of one or more stripes.
///
/// ```
/// use regrow::{Code, Context, Input, Job, Output, Task, Window};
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
    caching: Caching,
}

/// What a job found.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outcome {
    /// For [`Task::Verify`] and [`Task::Check`], that of the first stripe that is not consistent.
    /// For any other task it is [`Verdict::Consistent`].
    pub verdict: Verdict,
    /// That stripe, or else 0.
    pub stripe: u64,
}

impl Outcome {
    pub(crate) const CONSISTENT: Self = Self {
        verdict: Verdict::Consistent,
        stripe: 0,
    };
}

impl<'a> Job<'a> {
    /// The task on this window of one stripe.
    pub fn new(task: Task<'a>, window: Window) -> Self {
        Self {
            task,
            window,
            stripes: 1,
            checksum_bytes: 0,
            caching: Caching::Auto,
        }
    }

    /// Sets the number of stripes. Every operand holds its part of each, one after another. Small
    /// stripes are much faster in one job than in a job each.
    #[must_use]
    pub fn stripes(self, stripes: u64) -> Self {
        Self { stripes, ..self }
    }

    /// Sets the length of a block, for the operands that ask for checksums.
    #[must_use]
    pub fn checksum_bytes(self, checksum_bytes: u64) -> Self {
        Self {
            checksum_bytes,
            ..self
        }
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
        self.check(Operands::Typed(inputs, outputs))?
            .perform(context)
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
        let job = self.check(Operands::Typed(inputs, outputs))?;
        Ok(job.scratch(context)?.total_bytes())
    }

    pub(crate) fn check<'b>(&'b self, operands: Operands<'b>) -> Result<Checked<'b>> {
        Checked::new(self, operands)
    }

    /// Does the job on plain buffers.
    pub(super) fn run_plain(
        &self,
        context: &mut Context,
        inputs: &[&[u8]],
        outputs: &mut [&mut [u8]],
    ) -> Result<Verdict> {
        let (inputs, outputs) = (Segments::of(inputs), Segments::of_mut(outputs));
        let job = self.check(Operands::Plain(&inputs, &outputs))?;
        Ok(job.perform(context)?.verdict)
    }
}

impl Task<'_> {
    /// What its inputs and its outputs are called, and how many there are.
    pub(crate) fn operands(self) -> [(&'static str, usize); 2] {
        let none = ("outputs", 0);
        let have = |code: &Code| ("entries for present shards", code.shards());
        let parity = |count| ("parity shards", count);
        let lost = |plan: &Plan| ("outputs", plan.lost().len());
        match self {
            Self::Encode(code) => [
                ("data shards", code.data_shards()),
                parity(code.parity_shards()),
            ],
            Self::EncodeShard(code, _) => [("inputs", 1), parity(code.parity_shards())],
            Self::Decode(code) => [have(code), ("entries for wanted shards", code.shards())],
            Self::Verify(code) => [have(code), none],
            Self::Split(code) => [("inputs", 1), ("entries for shards", code.shards())],
            Self::Join(code) => [have(code), ("outputs", 1)],
            Self::Helper(..) | Self::SumAdd(..) | Self::SumMerge(_) => {
                [("inputs", 1), ("outputs", 1)]
            }
            Self::Rebuild(plan) => [("payloads", plan.payload_count()), lost(plan)],
            Self::Check(plan) => [("payloads", plan.helper_count()), none],
            Self::SumStart(_) => [("inputs", 0), ("outputs", 1)],
            Self::SumFinish(plan) => [("inputs", 1), lost(plan)],
            Self::Update(update) => [("inputs", 2), parity(update.parity_shards())],
        }
    }
}
