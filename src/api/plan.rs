//! A plan as its users see it: what to read, a helper's work, and the rebuild.

use std::fmt;
use std::sync::Arc;

use super::{Context, Input, Job, Output, Task, Verdict};
use crate::base::buffers::{PerShard, check_shard};
use crate::base::memory::{StdVec, Vec, guarded, shared};
use crate::base::{Error, Result, Strategy};
use crate::exec::Tuning;
use crate::plan::{Blocks, PlanBody, Ranges, Span, Totals, Window};
use crate::program::{PACKED_BLOCK_BYTES, Program};

/// How to rebuild some lost shards: who reads what, who sends what, and the arithmetic.
///
/// A plan serves any stripe of its code, of any length. It never changes: any number of threads
/// may share one, and a clone is a second handle to it. It may outlive its code.
#[derive(Clone)]
pub struct Plan(pub(crate) Arc<PlanBody>);

/// What a plan costs for one window, beside what it might. In an [amended](crate::Code::amend) plan,
/// every figure leaves out the payloads that have arrived.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Summary {
    /// How the plan repairs.
    pub strategy: Strategy,
    /// The plan's own totals.
    pub totals: Totals,
    /// Those of plain decoding from the cheapest shards, with a sum from each site. One helper's part of a plan has zeros here.
    pub plain: Totals,
    /// The least that any code could send with the shards that the request left available. For a
    /// plan for only some sub-chunks, it is the length of the outputs, or of `k` of them. With
    /// sites it is a bound on what crosses them, which may be out of reach, or 0 if none is known.
    pub cut_set_bytes: u64,
}

/// What a plan asks of one helper, for one window.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct HelperInfo {
    /// The shard that the helper holds.
    pub shard: usize,
    /// Whether the bytes read must pass through [`Plan::helper_compute`]. If not, they are the payload.
    /// With a read alignment or a medium, it depends on the window.
    pub must_compute: bool,
    /// The number of ranges that [`Plan::ranges`] gives.
    pub range_count: u64,
    /// The length of those ranges together.
    pub read_bytes: u64,
    /// The length of the payload.
    pub send_bytes: u64,
    /// Whether the plan's check leaves this payload out, so that [`Plan::check`] refuses to run.
    /// Only a plan that an earlier release exported can have such a helper.
    pub unchecked: bool,
    /// The shard's [site](crate::Request::sites). Without sites, it is the shard's number.
    pub site: u32,
    /// Where the payload starts within that of its site. It is empty if others take the shard in.
    pub site_offset: u64,
}

/// A payload that arrived for an earlier plan, and that an [amended](crate::Code::amend) plan takes again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct KeptPayload {
    /// The shard whose helper sent it.
    pub shard: usize,
    /// Its length for the window.
    pub bytes: u64,
}

impl Plan {
    pub(crate) fn new(body: PlanBody) -> Self {
        Self(shared(body))
    }

    /// A hash of the code, the set of lost shards and what each helper sends. Hosts that plan on
    /// their own compare it, since another release may choose another plan.
    pub fn id(&self) -> u64 {
        self.0.id
    }

    /// How the plan repairs, which shows whether it had to fall back.
    pub fn strategy(&self) -> Strategy {
        self.0.strategy
    }

    /// The shards to rebuild, in the order of the request and of the outputs.
    pub fn lost(&self) -> &[usize] {
        &self.0.lost
    }

    /// The code's `k + m`.
    pub fn shards(&self) -> usize {
        self.0.shape.shards()
    }

    /// The code's sub-chunks. A shard's length is any multiple of this.
    pub fn sub_chunks(&self) -> u64 {
        self.0.shape.sub_chunks as u64
    }

    /// The length of each output of [`rebuild`](Self::rebuild).
    ///
    /// # Errors
    /// If the window does not fit the code.
    pub fn output_bytes(&self, window: Window) -> Result<u64> {
        Ok(self.0.output_bytes(self.span(window)?))
    }

    /// The payloads of neighbouring windows are the same bytes as that of one wide window only if
    /// they are cut at a multiple of this. It is 512 for trace repair, whose bits are packed, and else 1.
    pub fn window_step(&self) -> u64 {
        let is_packed = self.0.payloads().any(|payload| payload.is_packed());
        if is_packed {
            PACKED_BLOCK_BYTES as u64
        } else {
            1
        }
    }

    /// The number of shards that send something.
    pub fn helper_count(&self) -> usize {
        self.0.due.len()
    }

    /// What the helper with the given index does. Helpers are in the order of their shards.
    ///
    /// # Errors
    /// If there is no such helper, or the window does not fit the code.
    pub fn helper(&self, index: usize, window: Window) -> Result<HelperInfo> {
        Error::item("helper", &self.0.due, index)?;
        Ok(self.info(index, self.span(window)?))
    }

    /// What every helper does, in the order in which [`rebuild`](Self::rebuild) takes their payloads.
    ///
    /// # Errors
    /// If the window does not fit the code.
    pub fn helpers(&self, window: Window) -> Result<StdVec<HelperInfo>> {
        let span = self.span(window)?;
        let helpers = (0..self.helper_count()).map(|index| self.info(index, span));
        guarded(|| Ok(Vec::from_iter(helpers).into_std()))
    }

    /// The number of payloads of earlier plans that this one keeps: 0 unless it is [amended](crate::Code::amend).
    pub fn kept_count(&self) -> usize {
        self.0.kept.len()
    }

    /// The number of payloads that [`rebuild`](Self::rebuild) takes: the kept ones, and one for each helper.
    pub fn payload_count(&self) -> usize {
        self.kept_count() + self.helper_count()
    }

    /// The kept payload with the given index, which is its place among those of [`rebuild`](Self::rebuild).
    /// They come round by round, and within a round in the order of their shards.
    ///
    /// # Errors
    /// If there is no such payload, or the window does not fit the code.
    pub fn kept(&self, index: usize, window: Window) -> Result<KeptPayload> {
        let payload = Error::item("kept payload", &self.0.kept, index)?;
        Ok(KeptPayload {
            shard: payload.shard,
            bytes: payload.send_bytes(self.span(window)?.width),
        })
    }

    /// The totals of the plan and of plain decoding, and the cut-set bound.
    ///
    /// # Errors
    /// If the window does not fit the code.
    pub fn summary(&self, window: Window) -> Result<Summary> {
        let (span, shape) = (self.span(window)?, self.0.shape);
        let (lost, helpers) = (self.lost().len() as u128, self.0.available as u128);
        let output_bytes = u128::from(self.0.output_bytes(span));
        let mut least = lost * output_bytes;
        if self.0.rebuilt.len() == shape.sub_chunks as u64 {
            let spread = (lost + helpers).saturating_sub(shape.data as u128).max(1);
            least = (least * helpers).div_ceil(spread);
        }
        // More than `k` outputs may follow from `k` of them.
        least = least.min(shape.data as u128 * output_bytes);
        // In a code that is not MDS, they may follow from fewer.
        if self.0.kept.is_empty() && (1..shape.data).contains(&self.0.plain.len()) {
            least = least.min(self.0.plain.len() as u128 * output_bytes);
        }
        if let Some(sites) = &self.0.sites {
            least = sites.least_bytes(self.0.output_bytes(span));
        }
        for payload in &self.0.kept {
            least = least.saturating_sub(payload.send_bytes(span.width).into());
        }
        Ok(Summary {
            strategy: self.strategy(),
            totals: self.0.totals(span),
            plain: self.0.plain_totals(span),
            cut_set_bytes: least.try_into().unwrap_or(u64::MAX),
        })
    }

    /// Byte ranges of a shard, ascending and with neighbours merged: what a helper reads, or where
    /// a lost shard's output belongs. Any other shard has none. Only a helper's are widened to the
    /// [read alignment](crate::plan::Request::read_alignment) and the [medium](crate::plan::Request::medium).
    ///
    /// # Errors
    /// If there is no such shard, or the window does not fit the code.
    pub fn ranges(&self, shard: usize, window: Window) -> Result<Ranges<'_>> {
        check_shard(shard, self.0.shape.shards())?;
        let span = self.span(window)?;
        if let Ok(index) = self.helper_index(shard) {
            return Ok(self.reads(index, span));
        }
        let lost = self.lost().contains(&shard).then_some(&self.0.rebuilt);
        Ok(Ranges::new(lost, span, None))
    }

    /// Computes the payload of the helper that holds `shard` from all of that shard, of which it
    /// touches only the [`ranges`](Self::ranges). To read no more than those from a disk, use
    /// [`helper_compute`](Self::helper_compute).
    ///
    /// # Errors
    /// If the shard is no helper, the window does not fit the code, `whole_shard` is not as long as
    /// the window says, or `payload` does not have the helper's [`send_bytes`](HelperInfo::send_bytes).
    pub fn payload(
        &self,
        context: &mut Context,
        shard: usize,
        window: Window,
        whole_shard: &[u8],
        payload: &mut [u8],
    ) -> Result<()> {
        Job::new(Task::Helper(self, shard), window)
            .run(
                context,
                &[Input::new(whole_shard).whole()],
                &mut [Output::new(payload)],
            )
            .map(drop)
    }

    /// Turns what a helper has read, its ranges joined in order, into its payload. For a helper that
    /// need not compute, this is a copy. A payload serves only this plan and this window.
    ///
    /// # Errors
    /// If the shard is no helper, its site [must combine](crate::SiteInfo::must_combine) it with
    /// others, the window does not fit the code, or a buffer's length is not the one in [`HelperInfo`].
    #[inline]
    pub fn helper_compute(
        &self,
        context: &mut Context,
        shard: usize,
        window: Window,
        read: &[u8],
        payload: &mut [u8],
    ) -> Result<()> {
        Job::new(Task::Helper(self, shard), window)
            .run_plain(context, &[read], &mut [payload])
            .map(drop)
    }

    /// Rebuilds the window of each lost shard from the payloads, given in the order of the helpers.
    /// An amended plan takes its [kept](Self::kept) payloads before those.
    /// Each output has the window's width times the number of sub-chunks rebuilt. The payloads are trusted:
    /// a damaged one gives wrong output.
    ///
    /// # Errors
    /// If a count or a length is wrong, the window does not fit the code, or scratch memory cannot be had.
    pub fn rebuild(
        &self,
        context: &mut Context,
        window: Window,
        payloads: &[impl AsRef<[u8]>],
        lost: &mut [impl AsMut<[u8]>],
    ) -> Result<()> {
        Job::new(Task::Rebuild(self), window)
            .run_plain(context, payloads, lost)
            .map(drop)
    }

    /// Whether the plan has a spare helper, which [`Request::spare_helper`](crate::plan::Request::spare_helper) asks for.
    pub fn can_check(&self) -> bool {
        self.check_program().is_ok()
    }

    /// Whether the payloads give the same shards when the spare helper stands in for others.
    ///
    /// If any one payload is damaged in a way that spoils the rebuild, they do not. That is proved
    /// when the plan is made.
    ///
    /// # Errors
    /// If the plan has no spare helper, and as for [`rebuild`](Self::rebuild).
    pub fn check(
        &self,
        context: &mut Context,
        window: Window,
        payloads: &[impl AsRef<[u8]>],
    ) -> Result<bool> {
        Job::new(Task::Check(self), window)
            .run_plain(context, payloads, &mut [[]; 0])
            .map(|verdict| verdict == Verdict::Consistent)
    }

    /// The plan as bytes that this and every later release can [`import`](Self::import), without the code.
    ///
    /// # Errors
    /// If they would pass 64 MiB.
    pub fn export(&self) -> Result<StdVec<u8>> {
        guarded(|| Ok(self.0.export(None)?.into_std()))
    }

    /// Only what the helper that holds `shard` needs. Imported, it has this plan's id and only the
    /// helpers of that shard's site, and cannot rebuild or sum.
    ///
    /// # Errors
    /// If the shard is no helper, or the bytes would pass 64 MiB.
    pub fn export_helper(&self, shard: usize) -> Result<StdVec<u8>> {
        self.helper_index(shard)?;
        guarded(|| Ok(self.0.export(Some(self.0.site_of(shard)))?.into_std()))
    }

    /// The plan that was exported as these bytes.
    ///
    /// Whatever they are, the plan keeps to the buffers that it is given. The checksum shows damage,
    /// not who wrote them: a forged plan can read any part of its shard, and compute wrong bytes.
    ///
    /// # Errors
    /// If the bytes are damaged or malformed, or in a later release's format, and as
    /// [`Tuning::from_environment`].
    pub fn import(bytes: &[u8]) -> Result<Self> {
        Tuning::check_environment()?;
        Self::open(bytes)
    }

    /// The same, whatever the environment says.
    pub(crate) fn open(bytes: &[u8]) -> Result<Self> {
        guarded(|| PlanBody::import(bytes).map(Self::new))
    }

    pub(crate) fn check_program(&self) -> Result<&Program> {
        let node = self.0.new_node()?;
        if let Some(index) = node.unchecked.iter().position(|&unchecked| unchecked) {
            let shard = self.0.payload(index).shard;
            return Err(Error::PartlyChecked { shard });
        }
        node.check.as_ref().ok_or(Error::NoSpareHelper)
    }

    #[inline]
    pub(crate) fn helper_index(&self, shard: usize) -> Result<usize> {
        check_shard(shard, self.0.shape.shards())?;
        let index = self
            .0
            .due
            .binary_search_by_key(&shard, |payload| payload.shard);
        index.map_err(|_| Error::NotAHelper { shard })
    }

    #[inline]
    pub(crate) fn span(&self, window: Window) -> Result<Span> {
        window.span(self.0.shape.sub_chunks as u64)
    }

    /// What the helper with the given index reads.
    #[inline]
    pub(crate) fn reads(&self, index: usize, span: Span) -> Ranges<'_> {
        Ranges::new(Some(&self.0.due[index].reads), span, self.0.blocks(span))
    }

    /// The blocks in which it reads, if they hold more than it needs.
    #[inline]
    pub(super) fn widened(&self, index: usize, span: Span) -> Option<Blocks> {
        let needed = || self.0.due[index].read_bytes(span.width);
        self.0
            .blocks(span)
            .filter(|_| self.reads(index, span).bytes() > needed())
    }

    pub(super) fn info(&self, index: usize, span: Span) -> HelperInfo {
        let payload = &self.0.due[index];
        let new_node = self.0.new_node.as_ref();
        let ranges = self.reads(index, span);
        let (range_count, read_bytes) = (ranges.len() as u64, ranges.bytes());
        let send_bytes = payload.send_bytes(span.width);
        HelperInfo {
            shard: payload.shard,
            must_compute: payload.is_computed() || read_bytes > send_bytes,
            range_count,
            read_bytes,
            send_bytes,
            unchecked: new_node.is_some_and(|node| node.unchecked.get(index) == Some(&true)),
            site: self.0.site_of(payload.shard),
            site_offset: self.0.offset_of(payload.shard, span.width),
        }
    }
}

impl fmt::Debug for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let helpers: PerShard<usize> = self.0.due.iter().map(|payload| payload.shard).collect();
        let mut plan = f.debug_struct("Plan");
        plan.field("id", &self.id())
            .field("strategy", &self.strategy())
            .field("lost", &self.lost())
            .field("helpers", &helpers);
        if self.kept_count() > 0 {
            let kept: PerShard<usize> = self.0.kept.iter().map(|payload| payload.shard).collect();
            plan.field("kept", &kept);
        }
        plan.finish()
    }
}
