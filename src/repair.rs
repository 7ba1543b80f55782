//! A plan as its users see it: what to read, a helper's work, and the rebuild.

use std::fmt;
use std::sync::Arc;

use crate::buffers::{PerShard, check_count, check_length, check_shard};
use crate::codes::Share;
use crate::plan::{Blueprint, Span};
use crate::{Buffer, Context, Error, Ranges, Result, Strategy, Totals, Window};

/// How to rebuild some lost shards: who reads what, who sends what, and the arithmetic.
///
/// A plan serves any stripe of its code, of any length. It never changes: any number of threads
/// may share one, and a clone is a second handle to it. It may outlive its code.
#[derive(Clone)]
pub struct Plan(pub(crate) Arc<Blueprint>);

/// What a plan costs for one window, beside what it might.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Summary {
    /// How the plan repairs.
    pub strategy: Strategy,
    /// The plan's own totals.
    pub totals: Totals,
    /// Those of plain decoding from the cheapest shards. One helper's part of a plan has zeros here.
    pub plain: Totals,
    /// The least that any code could send with the shards that the request left available. For a
    /// plan for only some sub-chunks, it is the length of the outputs.
    pub cut_set_bytes: u64,
}

/// What a plan asks of one helper, for one window.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct HelperInfo {
    /// The shard that the helper holds.
    pub shard: usize,
    /// Whether the bytes read must pass through [`Plan::helper_compute`]. If not, they are the payload.
    pub must_compute: bool,
    /// The number of ranges that [`Plan::ranges`] gives.
    pub range_count: u64,
    /// The length of those ranges together.
    pub read_bytes: u64,
    /// The length of the payload.
    pub send_bytes: u64,
}

impl Plan {
    pub(crate) fn new(blueprint: Blueprint) -> Self {
        Self(Arc::new(blueprint))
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

    /// The number of shards that send something.
    pub fn helper_count(&self) -> usize {
        self.0.shares.len()
    }

    /// What the helper with the given index does. Helpers are in the order of their shards.
    ///
    /// # Errors
    /// If there is no such helper, or the window does not fit the code.
    pub fn helper(&self, index: usize, window: Window) -> Result<HelperInfo> {
        let share = self.0.shares.get(index).ok_or(Error::NoSuchHelper {
            index,
            helpers: self.helper_count(),
        })?;
        Ok(info(share, self.span(window)?))
    }

    /// What every helper does, in the order in which [`rebuild`](Self::rebuild) takes their payloads.
    ///
    /// # Errors
    /// If the window does not fit the code.
    pub fn helpers(&self, window: Window) -> Result<Vec<HelperInfo>> {
        let span = self.span(window)?;
        Ok(self
            .0
            .shares
            .iter()
            .map(|share| info(share, span))
            .collect())
    }

    /// The totals of the plan and of plain decoding, and the cut-set bound.
    ///
    /// # Errors
    /// If the window does not fit the code.
    pub fn summary(&self, window: Window) -> Result<Summary> {
        let (
            span,
            Blueprint {
                shape,
                shares,
                plain,
                costs,
                ..
            },
        ) = (self.span(window)?, &*self.0);
        let (lost, helpers) = (self.lost().len() as u128, self.0.available as u128);
        let mut least = lost * u128::from(self.0.output_bytes(span));
        if self.0.rebuilt.len() == shape.sub_chunks as u64 {
            // Losing more than `k` shards costs no more than the whole stripe.
            let spread = (lost + helpers).saturating_sub(shape.data as u128).max(1);
            least = (least * helpers)
                .div_ceil(spread)
                .min(shape.data as u128 * u128::from(self.0.output_bytes(span)));
        }
        Ok(Summary {
            strategy: self.strategy(),
            totals: Totals::of(shares, costs, span),
            plain: Totals::of(plain, costs, span),
            cut_set_bytes: least.try_into().unwrap_or(u64::MAX),
        })
    }

    /// Byte ranges of a shard, ascending and with neighbours merged: what a helper reads, or where
    /// a lost shard's output belongs. Any other shard has none.
    ///
    /// # Errors
    /// If there is no such shard, or the window does not fit the code.
    pub fn ranges(&self, shard: usize, window: Window) -> Result<Ranges<'_>> {
        check_shard(shard, self.0.shape.shards())?;
        let lost = self.lost().contains(&shard).then_some(&self.0.rebuilt);
        Ok(Ranges::new(
            lost.or(self
                .helper_index(shard)
                .ok()
                .map(|index| &self.0.shares[index].reads)),
            self.span(window)?,
        ))
    }

    /// Turns what a helper has read, its ranges joined in order, into its payload. For a helper that
    /// need not compute, this is a copy. A payload serves only this plan and this window.
    ///
    /// # Errors
    /// If the shard is no helper, the window does not fit the code, or a buffer's length is not
    /// the one in [`HelperInfo`].
    pub fn helper_compute(
        &self,
        context: &mut Context,
        shard: usize,
        window: Window,
        read: &[u8],
        payload: &mut [u8],
    ) -> Result<()> {
        let share = &self.0.shares[self.helper_index(shard)?];
        let width = self.span(window)?.width;
        check_length(Buffer::Read(shard), read, share.read_bytes(width))?;
        check_length(Buffer::Payload(shard), payload, share.send_bytes(width))?;
        match &share.program {
            Some(program) => context.run(program, width, &[read], &mut [payload])?,
            None => payload.copy_from_slice(read),
        }
        Ok(())
    }

    /// Rebuilds the window of each lost shard from the payloads, given in the order of the helpers.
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
        let program = &self.0.new_node()?.rebuild;
        check_count("outputs", lost.len(), self.lost().len())?;
        let (span, mut inputs) = (self.span(window)?, PerShard::new());
        self.take_payloads(span, payloads, &mut inputs)?;
        let mut outputs = PerShard::new();
        self.take_outputs(span, lost, &mut outputs)?;
        context.run(program, span.width, &inputs, &mut outputs)
    }

    /// Whether the plan has a spare helper, which [`Request::spare_helper`](crate::Request::spare_helper) asks for.
    pub fn can_check(&self) -> bool {
        self.0
            .new_node()
            .is_ok_and(|new_node| new_node.check.is_some())
    }

    /// Whether the payloads give the same shards when the spare helper stands in for another.
    ///
    /// If one payload is damaged in a way that spoils the rebuild, they do not. The exception is a
    /// helper that nothing could stand in for: in `clay`, those of the lost shard's column.
    ///
    /// # Errors
    /// If the plan has no spare helper, and as for [`rebuild`](Self::rebuild).
    pub fn check(
        &self,
        context: &mut Context,
        window: Window,
        payloads: &[impl AsRef<[u8]>],
    ) -> Result<bool> {
        let program = self
            .0
            .new_node()?
            .check
            .as_ref()
            .ok_or(Error::NoSpareHelper)?;
        let (span, mut inputs) = (self.span(window)?, PerShard::new());
        self.take_payloads(span, payloads, &mut inputs)?;
        Ok(!context.watch(program, span.width, &inputs, &mut [])?)
    }

    /// The plan as bytes that this and every later release can [`import`](Self::import), without the code.
    ///
    /// # Errors
    /// If they would pass 64 MiB.
    pub fn export(&self) -> Result<Vec<u8>> {
        self.0.export(None)
    }

    /// Only what the helper that holds `shard` needs. Imported, it has this plan's id and one helper,
    /// and cannot rebuild or sum.
    ///
    /// # Errors
    /// If the shard is no helper, or the bytes would pass 64 MiB.
    pub fn export_helper(&self, shard: usize) -> Result<Vec<u8>> {
        self.0
            .export(Some(&self.0.shares[self.helper_index(shard)?]))
    }

    /// The plan that was exported as these bytes.
    ///
    /// Whatever they are, the plan keeps to the buffers that it is given. The checksum shows damage,
    /// not who wrote them: a forged plan can read any part of its shard, and compute wrong bytes.
    ///
    /// # Errors
    /// If the bytes are damaged or malformed, or in a later release's format.
    pub fn import(bytes: &[u8]) -> Result<Self> {
        Blueprint::import(bytes).map(Self::new)
    }

    #[inline]
    fn take_payloads<'a>(
        &self,
        span: Span,
        payloads: &'a [impl AsRef<[u8]>],
        inputs: &mut PerShard<&'a [u8]>,
    ) -> Result<()> {
        check_count("payloads", payloads.len(), self.helper_count())?;
        for (share, payload) in self.0.shares.iter().zip(payloads.iter().map(AsRef::as_ref)) {
            check_length(
                Buffer::Payload(share.shard),
                payload,
                share.send_bytes(span.width),
            )?;
            inputs.push(payload);
        }
        Ok(())
    }

    /// Lists the outputs, of which there must be one for each lost shard, in the order of their shards.
    /// Like the payloads, they are not returned, since moving the list would cost more than a small rebuild.
    #[inline]
    pub(crate) fn take_outputs<'a>(
        &self,
        span: Span,
        lost: &'a mut [impl AsMut<[u8]>],
        outputs: &mut PerShard<&'a mut [u8]>,
    ) -> Result<()> {
        self.lost().iter().for_each(|_| outputs.push(&mut []));
        for (&shard, output) in self.lost().iter().zip(lost.iter_mut().map(AsMut::as_mut)) {
            check_length(Buffer::Output(shard), output, self.0.output_bytes(span))?;
            outputs[self.0.rank(shard)] = output;
        }
        Ok(())
    }

    pub(crate) fn helper_index(&self, shard: usize) -> Result<usize> {
        check_shard(shard, self.0.shape.shards())?;
        let index = self
            .0
            .shares
            .binary_search_by_key(&shard, |share| share.shard);
        index.map_err(|_| Error::NotAHelper { shard })
    }

    #[inline]
    pub(crate) fn span(&self, window: Window) -> Result<Span> {
        window.span(self.0.shape.sub_chunks as u64)
    }
}

fn info(share: &Share, span: Span) -> HelperInfo {
    HelperInfo {
        shard: share.shard,
        must_compute: share.program.is_some(),
        range_count: Ranges::new(Some(&share.reads), span).len() as u64,
        read_bytes: share.read_bytes(span.width),
        send_bytes: share.send_bytes(span.width),
    }
}

impl fmt::Debug for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let helpers: Vec<usize> = self.0.shares.iter().map(|share| share.shard).collect();
        let mut plan = f.debug_struct("Plan");
        plan.field("id", &self.id())
            .field("strategy", &self.strategy())
            .field("lost", &self.lost())
            .field("helpers", &helpers)
            .finish()
    }
}
